"""ST LIS3MDL."""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import FULL_SCALE, MICROTESLA_PER_GAUSS, Magnetometer, Waits, saturated
from ahrsd.samples import Vector

CTRL_REG1, CTRL_REG2, CTRL_REG3, CTRL_REG4, CTRL_REG5 = range(0x20, 0x25)
STATUS = 0x27
BURST = 0x80
DATA_READY = 0x08
SCALE = MICROTESLA_PER_GAUSS / 6842


class Lis3mdl(Magnetometer):
    addresses = (0x1C, 0x1E)
    identity_register = 0x0F
    identities: ClassVar = {b"\x3d": "lis3mdl"}
    critical = (CTRL_REG2,)
    age = 0.009
    scales = SCALE, SCALE, SCALE

    def reset(self) -> Waits:
        self.configuration = {
            CTRL_REG1: 0x7C,  # x and y at their quietest, 80 Hz
            CTRL_REG2: 0x00,  # ±400 µT
            CTRL_REG4: 0x0C,  # z at its quietest
            CTRL_REG5: 0x40,  # block update
            CTRL_REG3: 0x00,  # continuous
        }
        self.write(CTRL_REG2, 0x04)
        yield 0.01

    def measure(self) -> Vector | None:
        status, x, y, z = struct.unpack("<B3h", self.read(STATUS | BURST, 7))
        if not status & DATA_READY:
            return None
        if max(abs(x), abs(y), abs(z)) >= FULL_SCALE:
            raise saturated()
        return x * self.scales[0], y * self.scales[1], z * self.scales[2]
