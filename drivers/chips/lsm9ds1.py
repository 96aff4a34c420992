"""ST LSM9DS1. Its gyro and accelerometer have left-handed axes, so y is reversed: x stays, and z points up."""

import math
import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import MICROTESLA_PER_GAUSS, Frame, Imu, Waits, estimated_delay, misaligned, overflow
from ahrsd.drivers.chips.lis3mdl import Lis3mdl
from ahrsd.drivers.i2c import NOT_ACKNOWLEDGED, Device, HeldByKernel
from ahrsd.drivers.settings import ImuSettings
from ahrsd.earth import STANDARD_GRAVITY

CTRL_REG1_G, OUT_TEMP, OUT_X_G, CTRL_REG6_XL, CTRL_REG8, CTRL_REG9 = 0x10, 0x15, 0x18, 0x20, 0x22, 0x23
FIFO_CTRL, FIFO_SRC = 0x2E, 0x2F

RATES = {119: (3, 38, 3), 238: (4, 76, 3), 476: (5, 100, 2)}
"""For each rate its code, the gyro's bandwidth, and the code of the accelerometer's: 50 or 105 Hz"""
GYRO_RANGES = {250: (0, 8.75), 500: (1, 17.5), 1000: (3, 70.0), 2000: (3, 70.0)}
"""The code and the m°/s for one count. It has no range of 1000°/s."""
ACCEL_RANGES = {2: (0, 0.061), 4: (2, 0.122), 8: (3, 0.244), 16: (1, 0.732)}
"""The code and the mg for one count"""
SLOT = struct.Struct("<6h")
SLOTS = 32
CONTINUOUS = 0xC0
MAGNETOMETER_ADDRESSES = {0x6A: 0x1C, 0x6B: 0x1E}
"""By the IMU's address, as boards usually wire the two address pins"""
MAGNETOMETER_SCALE = 0.00014 * MICROTESLA_PER_GAUSS


class Lsm9ds1(Imu):
    addresses = (0x6A, 0x6B)
    identity_register = 0x0F
    identities: ClassVar = {b"\x68": "lsm9ds1"}
    critical = (CTRL_REG1_G, CTRL_REG6_XL, CTRL_REG8)
    noise = 100, 8  # its maker states none, and too low a guess only delays the notice of a freeze

    def plan(self, settings: ImuSettings) -> None:
        rate = min(RATES, key=lambda rate: abs(rate - settings.rate))
        rate_code, bandwidth, accel_filter = RATES[rate]
        gyro_code, millidegrees = GYRO_RANGES[settings.gyro_range]
        accel_code, milli_g = ACCEL_RANGES[settings.accel_range]
        self.period, self.delay = 1 / rate, estimated_delay(bandwidth)
        self.gyro_scale, self.accel_scale = math.radians(millidegrees / 1000), STANDARD_GRAVITY * milli_g / 1000
        self.configuration = {
            CTRL_REG8: 0x44,  # block update, and addresses that advance
            CTRL_REG1_G: rate_code << 5 | gyro_code << 3,
            CTRL_REG6_XL: rate_code << 5 | accel_code << 3 | 0x04 | accel_filter,
            CTRL_REG9: 0x02,  # FIFO on
            FIFO_CTRL: CONTINUOUS,
        }
        self._taken: list[Frame] = []

    def reset(self) -> Waits:
        self.write(FIFO_CTRL, 0x00)
        self.write(CTRL_REG8, 0x05)
        yield 0.05

    def waiting(self) -> int:
        self._counted = self.device.wire.clock()
        slots = self.read(FIFO_SRC)[0] & 0x7F  # the overrun flag is the top bit of these
        if slots >= SLOTS:
            raise overflow()
        return slots * SLOT.size

    def take(self, size: int) -> list[Frame]:
        # A slot carries no mark, so a lost byte cannot be seen. With one transfer for each, it spoils only that one.
        for left in range(size // SLOT.size, 0, -1):
            data = self.read(OUT_X_G, SLOT.size)  # the address runs on from the gyro to the accelerometer
            if self.device.wire.clock() - self._counted > (SLOTS - left) * self.period:
                raise overflow()  # reading clears the flag, so only the time shows it
            if data == b"\xff" * SLOT.size:
                raise misaligned()
            p, q, r, x, y, z = SLOT.unpack(data)
            self._taken.append((x, -y, z, p, -q, r))  # kept for the next poll, should a transfer be missed
        frames, self._taken = self._taken, []
        return frames

    def flush(self) -> None:
        self._taken = []
        self.write(FIFO_CTRL, 0x00)
        self.write(FIFO_CTRL, CONTINUOUS)

    def temperature(self) -> float:
        return int.from_bytes(self.read(OUT_TEMP, 2), "little", signed=True) / 16 + 25


class Lsm9ds1Magnetometer(Lis3mdl):
    """It has a LIS3MDL's registers and identity. The field is turned into the IMU's axes."""

    identities: ClassVar = {b"\x3d": "lsm9ds1-mag"}
    scales = -MAGNETOMETER_SCALE, -MAGNETOMETER_SCALE, MAGNETOMETER_SCALE


class SeparateLis3mdl(Lis3mdl):
    """Passes over one that has an LSM9DS1 beside it, unless that has another at the matching address."""

    @classmethod
    def identify(cls, device: Device) -> str | None:
        name = super().identify(device)
        for imu, usual in MAGNETOMETER_ADDRESSES.items() if name else ():
            if _is(Lsm9ds1, device, imu) and (usual == device.address or not _is(Lis3mdl, device, usual)):
                return None
        return name


def _is(driver: type[Lsm9ds1 | Lis3mdl], neighbour: Device, address: int) -> bool:
    try:
        return driver.identify(Device(neighbour.wire, address)) is not None
    except OSError as error:
        if error.errno not in NOT_ACKNOWLEDGED and not isinstance(error, HeldByKernel):
            raise
        return False
