"""iSentek IST8310, the compass in most GNSS modules for drones. Each measurement must be asked for."""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import ChipFault, Magnetometer, Waits, saturated
from ahrsd.drivers.i2c import Device
from ahrsd.samples import Vector

STAT1, CNTL1, CNTL2, CNTL3, AVGCNTL, PDCNTL = 0x02, 0x0A, 0x0B, 0x0D, 0x41, 0x42
DATA_READY = 0x01
FINE_STEPS = 0x70
MEASURING_TIME = 0.006
MICROTESLA_PER_COUNT = 0.3
RANGE = 1600.0


class Ist8310(Magnetometer):
    addresses = (0x0E, 0x0C, 0x0D, 0x0F)
    identity_register = 0x00
    identities: ClassVar = {b"\x10": "ist8310"}
    critical = (CNTL3,)
    noise = 0.5

    @classmethod
    def uncover(cls, device: Device) -> None:
        # Noise can overwrite its identity. At the other addresses, what answers is more likely another chip.
        if device.address == cls.addresses[0] and not cls.identify(device):
            device.write(CNTL2, 0x01)

    def reset(self) -> Waits:
        self.write(CNTL2, 0x01)
        yield 0.05
        self.configuration = {
            CNTL3: self.read(CNTL3)[0] & ~FINE_STEPS,
            AVGCNTL: 0x24,  # the mean of 16
            PDCNTL: 0xC0,  # set and reset pulses of the normal length
        }

    def start(self) -> Waits:
        yield from super().start()
        self._ask()
        yield 2 * MEASURING_TIME
        if not self.read(STAT1, 7)[0] & DATA_READY:
            raise ChipFault("did not accept the command to measure: it may be faulty or a counterfeit")
        self._asked: float | None = None

    def measure(self) -> Vector | None:
        now, asked, self._asked = self.device.wire.clock(), self._asked, None
        status, *counts = struct.unpack("<B3h", self.read(STAT1, 7))
        self._ask()
        if asked is None or not status & DATA_READY:
            return None
        x, y, z = (count * MICROTESLA_PER_COUNT for count in counts)
        if max(abs(x), abs(y), abs(z)) > RANGE:
            raise saturated()
        self.age = now - asked - MEASURING_TIME / 2
        return x, y, -z  # its own axes are left-handed

    def _ask(self) -> None:
        self._asked = self.timed_write(CNTL1, 0x01)
