"""QST QMC5883P, which has replaced the QMC5883L on most boards but shares none of its registers."""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import MICROTESLA_PER_GAUSS, Magnetometer, Waits, saturated
from ahrsd.samples import Vector

DATA, STATUS, CONTROL_1, CONTROL_2, AXIS_SIGNS = 0x01, 0x09, 0x0A, 0x0B, 0x29
DATA_READY, OVERFLOW = 0x01, 0x02
SCALE = MICROTESLA_PER_GAUSS / 3750


class Qmc5883p(Magnetometer):
    addresses = (0x2C,)
    identity_register = 0x00
    identities: ClassVar = {b"\x80": "qmc5883p"}
    critical = (CONTROL_2, AXIS_SIGNS)
    age = 0.007

    def reset(self) -> Waits:
        self.configuration = {
            AXIS_SIGNS: 0x06,  # the maker's value, which it does not explain
            CONTROL_2: 0x08,  # ±800 µT, with set and reset pulses
            CONTROL_1: 0x0B,  # continuous, 100 Hz, oversampled 8 times
        }
        self.write(CONTROL_2, 0x80)
        yield 0.05

    def measure(self) -> Vector | None:
        status = self.read(STATUS)[0]
        if not status & DATA_READY:
            return None
        x, y, z = struct.unpack("<3h", self.read(DATA, 6))
        if status & OVERFLOW or max(abs(x), abs(y), abs(z)) > 30000:  # the data may be newer than the flag
            raise saturated()
        return x * SCALE, y * SCALE, z * SCALE
