"""A virtual LSM6DSOX or ISM330DHCX."""

import struct
from typing import ClassVar

from ahrsd.hil.chips.base import VirtualImu, not_acknowledged, quantised, second_order

MILLI_G_PER_COUNT = (0.061, 0.488, 0.122, 0.244)
MILLIDEGREES_PER_COUNT = (8.75, 17.5, 35.0, 70.0)


class Lsm6(VirtualImu):
    address = 0x6A
    defaults: ClassVar = {0x12: 0x04, 0x18: 0xE0}
    reset_bit, reset_time = (0x12, 0x01), 0.01
    fifo_size = 512 * 7
    gyro_density, accel_density = 0.0038, 70e-6
    _slot = 0

    def reset(self) -> None:
        super().reset()
        self.registers[0x0F] = 0x6C if self.name == "lsm6dsox" else 0x6B

    def reset_by_command(self) -> None:
        if self.registers[0x0A] & 7:  # the FIFO is running
            raise not_acknowledged()
        self.reset()

    def following(self, register: int) -> int:
        if not self.registers[0x12] & 0x04:
            return register
        return 0x78 if register == 0x7E else super().following(register)

    def rate(self) -> float | None:
        code = max(self.registers[0x10], self.registers[0x11]) >> 4
        return 6667 / 2 ** (10 - code) if 0 < code <= 10 else None

    def low_pass(self) -> tuple[float, float]:
        return second_order(0.32 * (self.rate() or 104))

    def sensitivity(self) -> tuple[float, float]:
        accel, gyro = self.registers[0x10] >> 2 & 3, self.registers[0x11] >> 2 & 3
        return 1000 / MILLI_G_PER_COUNT[accel], 1000 / MILLIDEGREES_PER_COUNT[gyro]

    def record(self, accel: list[int], gyro: list[int], celsius: float) -> None:
        self.put(0x20, struct.pack("<7h", quantised((celsius - 25) * 256), *gyro, *accel))
        self.registers[0x1E] = 0x07
        self._slot = (self._slot + 1) % 4
        batched = self.registers[0x09] if self.registers[0x0A] & 7 else 0
        for sensor, counts, mask, control in (1, gyro, 0xF0, 0x11), (2, accel, 0x0F, 0x10):
            if batched & mask and self.registers[control] >> 4:
                tag = sensor << 3 | self._slot << 1
                self.push(struct.pack("<B3h", tag | tag.bit_count() & 1, *counts))

    def load(self, register: int) -> int:
        if register == 0x3A:
            self.put(0x3A, (len(self.fifo) // 7 | self.overflowed << 14).to_bytes(2, "little"))
        return self.pop() if 0x78 <= register <= 0x7E else self.registers[register]

    def store(self, register: int, value: int) -> None:
        if register == 0x0A and not value & 7:
            self.empty_fifo()
        if register != 0x0F:
            self.registers[register] = value
