"""The virtual magnetometers that come on boards of their own."""

import struct
from typing import ClassVar

from ahrsd.hil.chips.base import VirtualMagnetometer, quantised


class Lis3mdl(VirtualMagnetometer):
    address = 0x1C
    defaults: ClassVar = {0x0F: 0x3D, 0x20: 0x10, 0x22: 0x03}
    reset_bit, reset_time = (0x21, 0x04), 0.005
    noise, measuring_time = 0.35, 0.006
    counts_per_gauss: tuple[float, ...] = (6842, 3421, 2281, 1711)

    def point(self, byte: int) -> int:
        return byte & 0x7F  # bit 7 asks for a burst, which over I2C it also gives unasked

    def rate(self) -> float | None:
        if self.registers[0x22] & 3:
            return None
        control = self.registers[0x20]
        return (1000, 560, 300, 155)[control >> 5 & 3] if control & 0x02 else 0.625 * (1 << (control >> 2 & 7))

    def publish(self, values: list[float]) -> None:
        per_gauss = self.counts_per_gauss[self.registers[0x21] >> 5 & 3]
        self.put(0x27, struct.pack("<B3h", 0x0F, *(quantised(value / 100 * per_gauss) for value in values)))

    def load(self, register: int) -> int:
        if register == 0x2D:
            self.registers[0x27] = 0
        return self.registers[register]


class Qmc5883l(VirtualMagnetometer):
    address = 0x0D
    defaults: ClassVar = {0x0C: 0x01, 0x0D: 0xFF}
    reset_bit, reset_time = (0x0A, 0x80), 0.005
    noise, measuring_time = 0.2, 0.004

    def rate(self) -> float | None:
        control = self.registers[0x09]
        return (10, 50, 100, 200)[control >> 2 & 3] if control & 3 == 1 else None

    def publish(self, values: list[float]) -> None:
        counts = [value / 100 * (3000 if self.registers[0x09] & 0x10 else 12000) for value in values]
        overflowed, skipped = max(map(abs, counts)) > 32767, self.registers[0x06] & 1
        self.put(0x00, struct.pack("<3hB", *map(quantised, counts), 1 | overflowed << 1 | skipped << 2))

    def load(self, register: int) -> int:
        if register < 0x06:
            self.registers[0x06] &= 0x02
        return self.registers[register]


class Qmc5883p(VirtualMagnetometer):
    """Register 0x29 is said to set the signs of the axes. How is not published, so here it is only stored."""

    address = 0x2C
    defaults: ClassVar = {0x00: 0x80}
    reset_bit, reset_time = (0x0B, 0x80), 0.005
    noise, measuring_time = 0.25, 0.004

    def rate(self) -> float | None:
        control = self.registers[0x0A]
        return (10, 50, 100, 200)[control >> 2 & 3] if control & 1 else None

    def publish(self, values: list[float]) -> None:
        counts = [value / 100 * (1000, 2500, 3750, 15000)[self.registers[0x0B] >> 2 & 3] for value in values]
        self.put(0x01, struct.pack("<3h", *map(quantised, counts)))
        self.registers[0x09] = 1 | (max(map(abs, counts)) > 30000) << 1

    def load(self, register: int) -> int:
        value = self.registers[register]
        if register == 0x09:
            self.registers[0x09] = 0
        return value


class Hmc5883l(VirtualMagnetometer):
    address = 0x1E
    defaults: ClassVar = {0x00: 0x10, 0x01: 0x20, 0x02: 0x01, 0x0A: ord("H"), 0x0B: ord("4"), 0x0C: ord("3")}
    reset_time = 0.0002
    noise, measuring_time = 0.2, 0.006
    _locked = False

    def averaged(self) -> int:
        return 1 << (self.registers[0x00] >> 5 & 3)

    def following(self, register: int) -> int:
        return 0x03 if register == 0x08 else 0x00 if register >= 0x0C else register + 1

    def rate(self) -> float | None:
        return None if self.registers[0x02] & 3 else (0.75, 1.5, 3, 7.5, 15, 30, 75, 75)[self.registers[0x00] >> 2 & 7]

    def publish(self, values: list[float]) -> None:
        per_gauss = (1370, 1090, 820, 660, 440, 390, 330, 230)[self.registers[0x01] >> 5]
        x, y, z = (count if -2048 <= (count := round(value / 100 * per_gauss)) < 2048 else -4096 for value in values)
        if not self._locked:
            self.put(0x03, struct.pack(">3hB", x, z, y, 0x01))

    def load(self, register: int) -> int:
        if 0x02 <= register <= 0x08:
            self._locked = register != 0x08
        return self.registers[register]

    def store(self, register: int, value: int) -> None:
        if register <= 0x02:
            self.registers[register], self._locked = value, False
        if register == 0x02 and value & 3 == 1:
            self.measure_once(self.clock())


class _SingleShot(VirtualMagnetometer):
    _done: float | None = None

    def rate(self) -> float | None:
        return None

    def catch_up(self) -> None:
        if self._done is not None and self.clock() >= self._done:
            self.measure_once(self._done)
            self._done = None


class Ist8310(_SingleShot):
    """Its identity register can be written to, as the real one's can."""

    address = 0x0E
    defaults: ClassVar = {0x00: 0x10, 0x0B: 0x0C}
    reset_bit, reset_time = (0x0B, 0x01), 0.005
    noise, measuring_time = 0.15, 0.006

    def publish(self, values: list[float]) -> None:
        x, y, z = values
        steps = [1 / 13.2 if self.registers[0x0D] & bit else 0.3 for bit in (0x10, 0x20, 0x40)]
        counts = [quantised(field / step) for field, step in zip((x, y, -z), steps, strict=True)]
        self.put(0x02, struct.pack("<B3h", 1, *counts))
        self.registers[0x0A] = 0

    def load(self, register: int) -> int:
        if 0x03 <= register <= 0x08:
            self.registers[0x02] = 0
        return self.registers[register]

    def store(self, register: int, value: int) -> None:
        self.registers[register] = value
        if register == 0x0A and value & 0x0F == 1:
            self._done = self.clock() + self.measuring_time


class Mmc5983ma(_SingleShot):
    """Single measurements only. Its control registers are write-only."""

    address = 0x30
    defaults: ClassVar = {0x08: 0x10, 0x2F: 0x30}
    reset_bit, reset_time = (0x0A, 0x80), 0.01
    noise, measuring_time = 0.04, 0.008
    bridge_offset = (21.0, -34.0, 12.0)
    """µT at 25 °C. It grows by 1 % for each degree."""
    _polarity = 1

    def publish(self, values: list[float]) -> None:
        drift = 1 + 0.01 * (self.physics.celsius(self.clock()) - 25)
        x, y, z = (
            131072 + quantised((self._polarity * field + offset * drift) * 163.84, 131071)
            for field, offset in zip((values[0], values[1], -values[2]), self.bridge_offset, strict=True)
        )
        self.put(0x00, struct.pack(">3HB", x >> 2, y >> 2, z >> 2, (x & 3) << 6 | (y & 3) << 4 | (z & 3) << 2))
        self.registers[0x08] |= 0x01

    def store(self, register: int, value: int) -> None:
        if register == 0x09 and value & 0x18:
            self._polarity = 1 if value & 0x08 else -1
        if register == 0x09 and value & 0x01:
            self.registers[0x08] &= 0xFE
            self._done = self.clock() + self.measuring_time
