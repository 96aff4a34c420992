"""The virtual barometers and pitot sensor.

The barometers find their counts by searching the maker's integer formulas, where the drivers use floating point.
"""

import abc
import bisect
import struct
from typing import ClassVar

from ahrsd.hil.chips.base import VirtualChip
from ahrsd.samples import Array


class VirtualBarometer(VirtualChip):
    address = 0x77
    reset_time = 0.002
    noise: ClassVar[float]
    """Pa"""

    def sense(self, t: Array, period: float) -> Array:
        return self.physics.pressures(t - period / 2, self.noise)[:, :1]

    def biases(self) -> list[float]:
        return [0.0]

    def counts(self, pascals: float, top: int) -> tuple[int, int]:
        """Of pressure, which falls as they rise, and of temperature."""
        warmth = bisect.bisect(range(top), self.physics.celsius(self.clock()), key=self.celsius_of)
        pressure = bisect.bisect(range(top - 1), -pascals, key=lambda each: -self.pascals_of(each, warmth))
        return pressure, warmth

    @abc.abstractmethod
    def celsius_of(self, warmth: int) -> float: ...

    @abc.abstractmethod
    def pascals_of(self, counts: int, warmth: int) -> float: ...


class Bmp280(VirtualBarometer):
    """Also the BME280, less its hygrometer. The coefficients are those of the data sheet's worked example."""

    T = (27504, 26435, -1000)
    P = (36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000)
    defaults: ClassVar = {0xF7: 0x80, 0xFA: 0x80, **dict(enumerate(struct.pack("<HhhH8h", *T, *P), 0x88))}
    noise = 1.3

    def reset(self) -> None:
        super().reset()
        self.registers[0xD0] = 0x60 if self.name == "bme280" else 0x58

    def rate(self) -> float | None:
        control, standby = self.registers[0xF4], self.registers[0xF5] >> 5
        if control & 3 != 3:
            return None
        conversions = sum(1 << min(code, 5) >> 1 for code in (control >> 5, control >> 2 & 7))
        return 1000 / (1.5 + 2 * conversions + (0.5, 62.5, 125, 250, 500, 1000, 2000, 4000)[standby])

    def store(self, register: int, value: int) -> None:
        if (register, value) == (0xE0, 0xB6):
            self.reset()
        elif register == 0xF4 and value & 3 in (1, 2):  # one measurement, and back to sleep
            self.registers[register] = value & ~3
            self.measure_once(self.clock())
        elif register in (0xF2, 0xF4) or (register == 0xF5 and not self.rate()):
            self.registers[register] = value

    def publish(self, values: list[float]) -> None:
        self.put(0xF7, b"".join((each << 4).to_bytes(3) for each in self.counts(values[0], 1 << 20)))

    def _fine(self, warmth: int) -> int:
        first, second, third = self.T
        return (((warmth >> 3) - 2 * first) * second >> 11) + (((warmth >> 4) - first) ** 2 >> 12) * third // 2**14

    def celsius_of(self, warmth: int) -> float:
        return self._fine(warmth) / 5120

    def pascals_of(self, counts: int, warmth: int) -> float:
        p, x = (0, *self.P), self._fine(warmth) - 128000
        offset = x * x * p[6] + (x * p[5] << 17) + (p[4] << 35)
        gain = ((1 << 47) + (x * x * p[3] >> 8) + (x * p[2] << 12)) * p[1] >> 33
        linear = ((1048576 - counts << 31) - offset) * 3125 // gain
        return ((linear + (p[9] * (linear >> 13) ** 2 >> 25) + (p[8] * linear >> 19) >> 8) + (p[7] << 4)) / 256


class Bmp388(VirtualBarometer):
    """Also the BMP390."""

    T = (27500, 18900, -10)
    P = (1200, -2100, 35, 1, 25300, 30400, -13, -10, 16800, 20, -60)
    defaults: ClassVar = {
        0x03: 0x10,
        0x06: 0x80,
        0x09: 0x80,
        0x1C: 0x02,
        **dict(enumerate(struct.pack("<HHbhhbbHHbbhbb", *T, *P), 0x31)),
    }
    noise = 1.6

    def reset(self) -> None:
        super().reset()
        self.registers[0x00] = 0x60 if self.name == "bmp390" else 0x50

    def rate(self) -> float | None:
        """It refuses to run at a rate that leaves no time for the conversions."""
        rate, oversampling = 200 / (1 << (self.registers[0x1D] & 31)), self.registers[0x1C]
        seconds = 789e-6 + 2020e-6 * ((1 << (oversampling & 7)) + (1 << (oversampling >> 3 & 7)))
        return rate if self.registers[0x1B] == 0x33 and seconds * rate < 1 else None

    def store(self, register: int, value: int) -> None:
        if (register, value) == (0x7E, 0xB6):
            self.reset()
        elif register == 0x1B and value >> 4 in (1, 2):  # one measurement, and back to sleep
            self.registers[register] = value & 3
            self.measure_once(self.clock())
        elif 0x15 <= register <= 0x1F:
            self.registers[register] = value

    def publish(self, values: list[float]) -> None:
        self.put(0x03, b"\x70" + b"".join(each.to_bytes(3, "little") for each in self.counts(values[0], 1 << 24)))

    def _fine(self, warmth: int) -> int:
        x = warmth - (self.T[0] << 8)
        return (x * self.T[1] << 18) + x * x * self.T[2] >> 32

    def celsius_of(self, warmth: int) -> float:
        return self._fine(warmth) / 65536

    def pascals_of(self, counts: int, warmth: int) -> float:
        p, x = (0, *self.P), self._fine(warmth)
        square, cube = x * x, x**3 >> 14
        offset = (p[5] << 47) + (p[8] * cube >> 5) + (p[7] * square << 4) + (p[6] * x << 22)
        gain = (p[1] - 16384 << 46) + (p[4] * cube >> 5) + (p[3] * square << 2) + ((p[2] - 16384) * x << 21)
        bend = ((p[10] * x + (p[9] << 16)) * counts**2 >> 22) + (p[11] * counts**3 >> 23)
        return ((offset >> 2) + (gain >> 24) * counts + bend) / 2**42


class Ms4525do(VirtualChip):
    """Of 1 psi, and of the low-power kind, which measures only when it is written to."""

    address = 0x28
    defaults: ClassVar = {}
    reset_time = 0.0
    offset = -45.0
    """Pa"""
    faulty = False
    """It finds its bridge broken"""

    def reset(self) -> None:
        super().reset()
        self.publish([0.0])

    def exchange(self, written: bytes, wanted: int) -> bytes:
        if written:
            self.measure_once(self.clock())
        answer = bytes([self.registers[0] | 0xC0 * self.faulty, *self.registers[1:4]]).ljust(wanted, b"\xff")
        if wanted:
            self.registers[0] |= 0x80  # stale
        return answer[:wanted]

    def rate(self) -> None:
        return None

    def sense(self, t: Array, period: float) -> Array:
        return self.physics.pressures(t, 2.0)[:, 1:]

    def biases(self) -> list[float]:
        return [self.offset]

    def publish(self, values: list[float]) -> None:
        counts = round(1638.3 + 13106.4 * (values[0] / 6894.757 + 1) / 2)
        warmth = round((self.physics.celsius(self.clock()) + 50) * 2047 / 200)
        self.put(0, struct.pack(">HH", min(max(counts, 0), 16383), warmth << 5))
