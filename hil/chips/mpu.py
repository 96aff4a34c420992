"""A virtual MPU-6050, 6500, 9250 or 9255, an ICM-20689, or one of their clones."""

import struct
from typing import ClassVar

from ahrsd.hil.chips.auxiliary_bus import ImuWithAuxiliaryBus
from ahrsd.hil.chips.base import quantised

MPU_IDENTITIES = {
    "mpu6050": 0x68,
    "mpu6500": 0x70,
    "mpu9250": 0x71,
    "mpu9255": 0x73,
    "mpu6515": 0x74,
    "mpu6880": 0x78,
    "mpu-clone": 0x75,
    "icm20689": 0x98,
}
THERMOMETERS = {"mpu6050": (36.53, 340), "icm20689": (25, 326.8)}
WAKING_TIME = 0.004
RECORD_TIME = 0.0005
"""A guess at how long a record takes to enter the FIFO"""
BANDWIDTHS = (256, 188, 98, 42, 20, 10, 5, 256)
DELAYS_6050 = (0.98, 1.9, 2.8, 4.8, 8.3, 13.4, 18.6, 0.98)
DELAYS_6500 = (0.97, 2.9, 3.9, 5.9, 9.9, 17.85, 33.48, 0.17)


class Mpu(ImuWithAuxiliaryBus):
    address = 0x68
    defaults: ClassVar = {0x6B: 0x01}
    reset_bit, reset_time = (0x6B, 0x80), 0.03
    fifo_register = 0x74
    gyro_density, accel_density = 0.01, 300e-6
    master_register, bypass_register = 0x6A, 0x37
    _awake_at = 0.0
    _torn = False

    def reset(self) -> None:
        super().reset()
        self._oldest_model = self.name == "mpu6050"
        self.fifo_size = 1024 if self._oldest_model else 512
        self.registers[0x75] = MPU_IDENTITIES[self.name]
        if self.name in ("mpu6050", "icm20689"):
            self.registers[0x6B] = 0x40  # asleep

    def following(self, register: int) -> int:
        return register if register == 0x74 else super().following(register)

    def rate(self) -> float | None:
        if self.registers[0x6B] & 0x40:
            return None
        unfiltered = self.registers[0x1A] & 7 in (0, 7)
        return (8000 if unfiltered else 1000) / (1 + self.registers[0x19])

    def low_pass(self) -> tuple[float, float]:
        code = self.registers[0x1A] & 7
        return BANDWIDTHS[code], (DELAYS_6050 if self._oldest_model else DELAYS_6500)[code] / 1000

    def sensitivity(self) -> tuple[float, float]:
        return 16384 >> (self.registers[0x1C] >> 3 & 3), 131.072 / (1 << (self.registers[0x1B] >> 3 & 3))

    def record(self, accel: list[int], gyro: list[int], celsius: float) -> None:
        zero, per_degree = THERMOMETERS.get(self.name, (21, 333.87))
        data = struct.pack(">7h", *accel, quantised((celsius - zero) * per_degree), *gyro)
        self.put(0x3B, data)
        if self.registers[0x6A] & 0x40:
            parts = (0x08, data[:6]), (0x80, data[6:8]), (0x40, data[8:10]), (0x20, data[10:12]), (0x10, data[12:])
            self.push(b"".join(part for bit, part in parts if self.registers[0x23] & bit)[self._torn * 5 :])
        self._torn = False
        self.registers[0x3A] = 0x01 | self.overflowed << 4

    def load(self, register: int) -> int:
        if register == 0x72:
            self.put(0x72, len(self.fifo).to_bytes(2))
        return self.pop() if register == 0x74 else self.registers[register]

    def store(self, register: int, value: int) -> None:
        asleep = self.registers[0x6B] & 0x40
        if register == 0x6B:
            if asleep and not value & 0x40:
                self._awake_at = self.clock() + WAKING_TIME
        elif self._oldest_model and (asleep or self.clock() < self._awake_at):
            return
        if register == 0x6A:
            if value & 0x04 and not (self._oldest_model and value & 0x40):
                self.empty_fifo()
            if value & ~self.registers[0x6A] & 0x40:  # a record that is on its way arrives without its start
                self._torn = bool(self.registers[0x23]) and self._next_sample - self.clock() < RECORD_TIME
            value &= 0xF0
        if register == 0x37 and self.name == "icm20689":
            value &= 0xFC  # it has no auxiliary bus
        if register != 0x75:
            super().store(register, value)
