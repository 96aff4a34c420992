"""A virtual LSM9DS1: an IMU with left-handed axes, and a magnetometer at an address of its own."""

import struct
from typing import ClassVar

from ahrsd.hil.chips.base import VirtualImu, quantised, second_order
from ahrsd.hil.chips.magnetometers import Lis3mdl

RATES = (None, 14.9, 59.5, 119, 238, 476, 952, None)
BANDWIDTHS = (5, 5, 19, 38, 76, 100, 100, 100)
MILLI_G_PER_COUNT = (0.061, 0.732, 0.122, 0.244)
MILLIDEGREES_PER_COUNT = (8.75, 17.5, float("inf"), 70.0)
OUTPUTS = (*range(0x18, 0x1E), *range(0x28, 0x2E))
"""With the FIFO on these show its oldest slot, and reading the last of them moves on to the next"""
JUMPS = {0x16: 0x18, 0x1D: 0x28, 0x2D: 0x18}


class Lsm9ds1(VirtualImu):
    address = 0x6B
    defaults: ClassVar = {0x0F: 0x68, 0x1E: 0x38, 0x1F: 0x38, 0x22: 0x04}
    reset_bit, reset_time = (0x22, 0x01), 0.005
    fifo_size = 32 * 12
    gyro_density, accel_density = 0.015, 200e-6

    def point(self, byte: int) -> int:
        return byte & 0x7F

    def following(self, register: int) -> int:
        return JUMPS.get(register, register + 1) if self.registers[0x22] & 0x04 else register

    def rate(self) -> float | None:
        return RATES[self.registers[0x10] >> 5]

    def low_pass(self) -> tuple[float, float]:
        return second_order(BANDWIDTHS[self.registers[0x10] >> 5])

    def sensitivity(self) -> tuple[float, float]:
        accel, gyro = self.registers[0x20] >> 3 & 3, self.registers[0x10] >> 3 & 3
        return 1000 / MILLI_G_PER_COUNT[accel], 1000 / MILLIDEGREES_PER_COUNT[gyro]

    def record(self, accel: list[int], gyro: list[int], celsius: float) -> None:
        data = b"".join(struct.pack("<3h", x, quantised(-y), z) for x, y, z in (gyro, accel))
        self.put(0x15, struct.pack("<hB", quantised((celsius - 25) * 16), 0x07) + data[:6])
        self.put(0x28, data[6:])
        if self.registers[0x23] & 0x02 and self.registers[0x2E] >> 5 == 6:
            self.push(data)

    def load(self, register: int) -> int:
        if register == 0x2F:
            return len(self.fifo) // 12 | self.overflowed << 6
        if register not in OUTPUTS or not self.fifo:
            return self.registers[register]
        self._bytes_before_drop -= 1
        if self._bytes_before_drop == -1:
            self.load(register)
            self._pointer = self.following(register)
            return self.load(self._pointer)
        value = self.fifo[OUTPUTS.index(register)]
        if register == OUTPUTS[-1]:
            del self.fifo[:12]
            self.overflowed = False
        return value

    def store(self, register: int, value: int) -> None:
        if register == 0x2E and not value >> 5:
            self.empty_fifo()
        if register != 0x0F:
            self.registers[register] = value


class Lsm9ds1Magnetometer(Lis3mdl):
    address = 0x1E
    counts_per_gauss = tuple(1000 / milligauss for milligauss in (0.14, 0.29, 0.43, 0.58))

    def publish(self, values: list[float]) -> None:
        x, y, z = values
        super().publish([-x, -y, z])
