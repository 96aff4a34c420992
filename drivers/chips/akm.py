"""Asahi Kasei's AK09916, AK09918 and AK8963. The field of one inside an IMU is turned into that IMU's axes."""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import ChipFault, Magnetometer, Waits, saturated
from ahrsd.drivers.i2c import Device
from ahrsd.samples import Vector

MICROTESLA_PER_COUNT = 0.15
DATA_READY, OVERFLOW = 0x01, 0x08
OTHER_MODELS = {b"\x48\x04": "ak09912", b"\x48\x05": "ak09911", b"\x48\x08": "ak09913", b"\x48\x10": "ak09915"}


class _Akm(Magnetometer):
    addresses = (0x0C,)
    identity_register = 0x00
    built_in = True
    age = 0.009
    first_status: ClassVar[int]
    layout: ClassVar[struct.Struct]

    def counts(self) -> Vector | None:
        # Reading through to the second status register releases the next measurement.
        ready, x, y, z, status = self.layout.unpack(self.read(self.first_status, self.layout.size))
        if not ready & DATA_READY:
            return None
        if status & OVERFLOW:
            raise saturated()
        return x, y, z


class Ak09916(_Akm):
    """Inside the ICM-20948."""

    CNTL2, CNTL3 = 0x31, 0x32
    identities: ClassVar = {b"\x48\x09": "ak09916"}
    first_status, layout = 0x10, struct.Struct("<B3hxB")

    def reset(self) -> Waits:
        self.configuration = {self.CNTL2: 0x08}  # continuous, 100 Hz
        self.write(self.CNTL3, 0x01)
        yield 0.01

    def measure(self) -> Vector | None:
        if not (counts := self.counts()):
            return None
        x, y, z = counts
        return x * MICROTESLA_PER_COUNT, -y * MICROTESLA_PER_COUNT, -z * MICROTESLA_PER_COUNT


class Ak09918(Ak09916):
    identities: ClassVar = {b"\x48\x0c": "ak09918"}
    built_in = False

    def measure(self) -> Vector | None:
        if not (counts := self.counts()):
            return None
        x, y, z = counts
        return x * MICROTESLA_PER_COUNT, y * MICROTESLA_PER_COUNT, z * MICROTESLA_PER_COUNT


class Ak8963(_Akm):
    """Inside the MPU-9250 and 9255."""

    CNTL1, CNTL2, ASA = 0x0A, 0x0B, 0x10
    FUSE_MODE = 0x0F
    identities: ClassVar = {b"\x48": "ak8963"}
    critical = (CNTL1,)
    first_status, layout = 0x02, struct.Struct("<B3hB")

    @classmethod
    def identify(cls, device: Device) -> str | None:
        # Its second byte has no fixed value. The later models have their own identity there.
        later = device.read(cls.identity_register, 2) in OTHER_MODELS | Ak09916.identities | Ak09918.identities
        return None if later else super().identify(device)

    def reset(self) -> Waits:
        self.write(self.CNTL2, 0x01)
        yield 0.01
        self.configuration = {self.CNTL1: self.FUSE_MODE}
        self.write(self.CNTL1, self.FUSE_MODE)
        yield 0.001
        self.verify(self.configuration, running=False)
        adjustments = self.read(self.ASA, 3)
        if set(adjustments) <= {0x00, 0xFF}:
            raise ChipFault("has no factory sensitivity figures: it may be a counterfeit")
        self._scales = [MICROTESLA_PER_COUNT * (figure + 128) / 256 for figure in adjustments]
        self.write(self.CNTL1, 0x00)  # it changes mode only from power-down
        yield 0.001
        self.configuration = {self.CNTL1: 0x16}  # 16 bits, continuous, 100 Hz

    def measure(self) -> Vector | None:
        if not (counts := self.counts()):
            return None
        x, y, z = (count * scale for count, scale in zip(counts, self._scales, strict=True))
        return y, x, -z
