"""Bosch's barometers. Each gives raw counts, and coefficients from the factory that turn them into pascals."""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import BadData, Barometer, ChipFault, Waits

RESET = 0xB6
PLAUSIBLE = (10_000.0, 125_000.0)


def _coefficients(chip: Barometer, register: int, layout: str) -> tuple[int, ...]:
    """Read twice, since one spoiled bit would shift every pressure."""
    first, second = (chip.read(register, struct.calcsize(layout)) for _ in range(2))
    if first != second or len(set(first)) == 1:
        raise ChipFault("gives no sound calibration: reads are corrupted, or it is faulty or a counterfeit")
    return struct.unpack(layout, first)


def _plausible(pressure: float) -> float:
    if not PLAUSIBLE[0] < pressure < PLAUSIBLE[1]:
        raise BadData("reads a pressure that the air cannot have: it is faulty, or reads are corrupted")
    return pressure


class Bmp280(Barometer):
    """A BME280 is the same, with a hygrometer that stays off."""

    CTRL_MEAS, CONFIG = 0xF4, 0xF5
    identity_register = 0xD0
    identities: ClassVar = {b"\x58": "bmp280", b"\x60": "bme280"}
    critical = (CTRL_MEAS,)
    age = 0.04

    def reset(self) -> Waits:
        self.configuration = {
            self.CONFIG: 0x00,  # no filter and no pause. It may ignore this register once it runs
            self.CTRL_MEAS: 0x57,  # pressure ×16, temperature ×2, continuous: 26 Hz
        }
        self.write(0xE0, RESET)
        yield 0.01
        self._trim = _coefficients(self, 0x88, "<HhhH8h")

    def measure(self) -> float | None:
        data = self.read(0xF7, 6)
        counts, warmth = int.from_bytes(data[:3]) >> 4, int.from_bytes(data[3:]) >> 4
        if counts == warmth == 0x80000:  # as after a reset
            return None
        t1, t2, t3, p1, p2, p3, p4, p5, p6, p7, p8, p9 = self._trim
        x = warmth / 2**17 - t1 / 2**13
        x = (8 * t2 + t3 * x) * x / 2 - 64000  # 2560 to the degree, from 25 °C
        offset = p4 * 16 + (p5 / 2**13 + p6 * x / 2**29) * x
        gain = p1 * (1 + (p2 / 2**34 + p3 * x / 2**53) * x)
        linear = (2**20 - counts - offset) * 6250 / gain if gain else 0.0
        return _plausible(linear + p7 / 16 + (p8 / 2**19 + p9 * linear / 2**35) * linear)


class Bmp388(Barometer):
    PWR_CTRL, OSR, ODR, CONFIG = 0x1B, 0x1C, 0x1D, 0x1F
    identity_register = 0x00
    identities: ClassVar = {b"\x50": "bmp388", b"\x60": "bmp390"}
    critical = (PWR_CTRL,)
    age = 0.03

    def reset(self) -> Waits:
        self.configuration = {
            self.OSR: 0x03,  # pressure ×8 and temperature ×1 take 19 ms
            self.ODR: 0x03,  # 25 Hz
            self.CONFIG: 0x00,  # no filter
            self.PWR_CTRL: 0x33,  # both sensors, continuous
        }
        self.write(0x7E, RESET)
        yield 0.01
        self._trim = _coefficients(self, 0x31, "<HHbhhbbHHbbhbb")

    def measure(self) -> float | None:
        data = self.read(0x04, 6)
        counts, warmth = int.from_bytes(data[:3], "little"), int.from_bytes(data[3:], "little")
        if counts == warmth == 0x800000:  # as after a reset
            return None
        t1, t2, t3, p1, p2, p3, p4, p5, p6, p7, p8, p9, p10, p11 = self._trim
        x = warmth - t1 * 256
        celsius = (t2 / 2**30 + t3 * x / 2**48) * x
        offset = p5 * 8 + (p6 / 2**6 + (p7 / 2**8 + p8 * celsius / 2**15) * celsius) * celsius
        gain = (p1 - 2**14) / 2**20 + ((p2 - 2**14) / 2**29 + (p3 / 2**32 + p4 * celsius / 2**37) * celsius) * celsius
        return _plausible(offset + (gain + ((p9 + p10 * celsius) / 2**48 + p11 * counts / 2**65) * counts) * counts)
