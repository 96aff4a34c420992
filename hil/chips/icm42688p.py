"""A virtual ICM-42688-P."""

import struct
from typing import ClassVar

from ahrsd.hil.chips.base import VirtualImu, not_acknowledged, quantised, second_order

RATES = {3: 8000, 4: 4000, 5: 2000, 6: 1000, 7: 200, 8: 100, 9: 50, 10: 25, 11: 12.5, 15: 500}
FILTER_DIVISORS = {1: 4, 2: 5, 3: 8, 4: 10, 5: 16, 6: 20, 7: 40}
GYRO_START_TIME = 0.045


class Icm42688p(VirtualImu):
    address = 0x68
    defaults: ClassVar = {0x13: 0x05, 0x4C: 0x30, 0x4D: 0x91, 0x4F: 0x06, 0x50: 0x06, 0x52: 0x11, 0x75: 0x47} | {
        0x17A: 0x83,
        0x17C: 0x5F,
    }
    reset_bit, reset_time = (0x11, 0x01), 0.001
    fifo_size, fifo_register = 2048, 0x30
    gyro_density, accel_density = 0.0028, 70e-6
    _gyro_ready = 0.0

    def banked(self, register: int) -> int:
        return register if register == 0x76 else min(self.registers[0x76] & 7, 4) << 8 | register

    def following(self, register: int) -> int:
        return register if register == 0x30 else super().following(register)

    def rate(self) -> float | None:
        return RATES.get(self.registers[0x4F] & 0x0F) if self.registers[0x4E] & 0x0F == 0x0F else None

    def low_pass(self) -> tuple[float, float]:
        rate, divisor = self.rate() or 1000, FILTER_DIVISORS.get(self.registers[0x52] & 0x0F)
        return second_order(max(400, rate) / divisor if divisor else rate / 2)

    def sensitivity(self) -> tuple[float, float]:
        return 2048 << (self.registers[0x50] >> 5 & 3), 16.384 * (1 << (self.registers[0x4F] >> 5))

    def record(self, accel: list[int], gyro: list[int], celsius: float) -> None:
        counts = [max(count, -32766) for count in accel + gyro]  # the lowest value means "invalid"
        if self._next_sample < self._gyro_ready:
            counts[3:] = [-32768] * 3
        order = ">" if self.registers[0x4C] & 0x10 else "<"
        self.put(0x1D, struct.pack(order + "7h", quantised((celsius - 25) * 132.48), *counts))
        if self.registers[0x16] & 0xC0 and self.registers[0x5F] & 0x03 == 0x03:
            warmth, stamp = quantised((celsius - 25) * 2.07, 127), round(self._next_sample * 1e6) & 0xFFFF
            self.push(struct.pack(order + "B6hbH", 0x68, *counts, warmth, stamp))

    def load(self, register: int) -> int:
        if register == 0x2E:
            count = len(self.fifo) // 16 if self.registers[0x4C] & 0x40 else len(self.fifo)
            self.put(0x2E, count.to_bytes(2, "big" if self.registers[0x4C] & 0x20 else "little"))
        return self.pop() if register == 0x30 else self.registers[register]

    def store(self, register: int, value: int) -> None:
        if register == 0x17C and value != self.registers[register]:
            self.registers[register] = value
            raise not_acknowledged()  # the spike filter that this turns on hides the acknowledgement
        if register == 0x4C and value & 3 == 3:
            self.hung = True  # its I2C interface is off
        if register == 0x4E:
            self._gyro_ready = self.clock() + GYRO_START_TIME
        if register == 0x4B and value & 0x02:
            self.empty_fifo()
        elif register != 0x75:
            self.registers[register] = value
