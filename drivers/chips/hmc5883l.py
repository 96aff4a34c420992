"""Honeywell HMC5883L."""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import MICROTESLA_PER_GAUSS, Magnetometer, Waits, saturated
from ahrsd.samples import Vector

CONFIG_A, CONFIG_B, MODE, DATA = range(4)
OVERFLOW = -4096
SCALE = MICROTESLA_PER_GAUSS / 660


class Hmc5883l(Magnetometer):
    addresses = (0x1E,)
    identity_register = 0x0A
    identities: ClassVar = {b"H43": "hmc5883l"}
    critical = (CONFIG_B,)
    age = 0.01
    noise = 0.45

    def reset(self) -> Waits:
        # It has no reset command, and these three registers are all its state.
        self.configuration = {
            CONFIG_A: 0x78,  # the mean of 8, at 75 Hz
            CONFIG_B: 0x60,  # ±250 µT, to leave room for the vehicle's own field
            MODE: 0x00,  # continuous
        }
        yield 0.0

    def start(self) -> Waits:
        yield from super().start()
        # Reading the mode locks the data until that is read, so it is read back only once.
        del self.configuration[MODE]
        self.read(DATA, 6)
        yield 0.02

    def measure(self) -> Vector | None:
        x, z, y = struct.unpack(">3h", self.read(DATA, 6))
        if OVERFLOW in (x, y, z):
            raise saturated()
        return x * SCALE, y * SCALE, z * SCALE
