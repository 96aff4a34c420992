"""A virtual ICM-20948, with its four banks and the auxiliary I2C master."""

import struct
from typing import ClassVar

from ahrsd.hil.chips.auxiliary_bus import ImuWithAuxiliaryBus
from ahrsd.hil.chips.base import quantised, second_order

BANDWIDTHS = (196.6, 151.8, 119.5, 51.2, 23.9, 11.6, 5.7, 361.4)
SLAVE_0, SLAVE_4 = 0x303, 0x313


class Icm20948(ImuWithAuxiliaryBus):
    address = 0x68
    defaults: ClassVar = {0x00: 0xEA, 0x05: 0x40, 0x06: 0x41, 0x201: 0x01, 0x214: 0x01}
    reset_bit, reset_time = (0x06, 0x80), 0.004
    fifo_size, fifo_register = 512, 0x72
    gyro_density, accel_density = 0.015, 230e-6
    master_register, bypass_register = 0x03, 0x0F

    def banked(self, register: int) -> int:
        return register if register == 0x7F else (self.registers[0x7F] & 0x30) << 4 | register

    def following(self, register: int) -> int:
        return register if self.banked(register) == 0x72 else super().following(register)

    def rate(self) -> float | None:
        return None if self.registers[0x06] & 0x40 else 1125 / (1 + self.registers[0x200])

    def low_pass(self) -> tuple[float, float]:
        return second_order(BANDWIDTHS[self.registers[0x201] >> 3 & 7])

    def sensitivity(self) -> tuple[float, float]:
        return 16384 >> (self.registers[0x214] >> 1 & 3), 131.072 / (1 << (self.registers[0x201] >> 1 & 3))

    def record(self, accel: list[int], gyro: list[int], celsius: float) -> None:
        data = struct.pack(">7h", *accel, *gyro, quantised((celsius - 21) * 333.87))
        self.put(0x2D, data)
        self.registers[0x1A] = 1
        if self.registers[0x03] & 0x40 and not self.registers[0x68]:
            parts = (0x10, data[:6]), (0x02, data[6:8]), (0x04, data[8:10]), (0x08, data[10:12]), (0x01, data[12:])
            self.push(b"".join([part for bit, part in parts if self.registers[0x67] & bit]))
        if self.registers[0x03] & 0x20:
            self._run_slave_0()

    def load(self, register: int) -> int:
        if register == 0x70:
            self.put(0x70, len(self.fifo).to_bytes(2))
        return self.pop() if register == 0x72 else self.registers[register]

    def store(self, register: int, value: int) -> None:
        if register != 0x00:
            super().store(register, value & 0xF1 if register == 0x03 else value)  # its reset bits clear themselves
        if register == 0x68 and value:
            self.empty_fifo()
        if register == SLAVE_4 + 2 and value & 0x80:
            self.put(SLAVE_4 + 4, self._ask_magnetometer(SLAVE_4, 1))
            self.registers[register] &= 0x7F
            self.registers[0x17] |= 0x40

    def _run_slave_0(self) -> None:
        if (control := self.registers[SLAVE_0 + 2]) & 0x80:
            self.put(0x3B, self._ask_magnetometer(SLAVE_0, control & 0x0F))
        elif not self.registers[SLAVE_0] & 0x80:
            self._ask_magnetometer(SLAVE_0, 0)

    def _ask_magnetometer(self, slave: int, length: int) -> bytes:
        address, register, _, value = self.registers[slave : slave + 4]
        if not self.magnetometer or self.magnetometer.absent or address & 0x7F != self.magnetometer.address:
            return b""
        if address & 0x80:
            return self.magnetometer.exchange(bytes([register]), length)
        return self.magnetometer.exchange(bytes([register, value]), 0)
