"""ST LSM6DSOX and ISM330DHCX, whose FIFO holds a tagged word for each sensor."""

import math
import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import Frame, Imu, Waits, estimated_delay, misaligned, overflow
from ahrsd.drivers.settings import ImuSettings
from ahrsd.earth import STANDARD_GRAVITY

FIFO_CTRL3, FIFO_CTRL4, CTRL1_XL, CTRL2_G, CTRL3_C, CTRL9_XL = 0x09, 0x0A, 0x10, 0x11, 0x12, 0x18
OUT_TEMP, FIFO_STATUS, FIFO_DATA = 0x20, 0x3A, 0x78

RATE_CODES = {104: 4, 208: 5, 416: 6}
GYRO_CODES = {250: 0, 500: 1, 1000: 2, 2000: 3}
ACCEL_CODES = {2: 0, 16: 1, 4: 2, 8: 3}
WORD = struct.Struct("<B3h")
GYRO_TAG, ACCEL_TAG = 1, 2
CONTINUOUS = 0x06
MOST_WORDS = 400
"""Short of the 3 KB that it holds. Reading more would hold up a slow bus for too long."""


class Lsm6(Imu):
    addresses = (0x6A, 0x6B)
    identity_register = 0x0F
    identities: ClassVar = {b"\x6c": "lsm6dsox", b"\x6b": "ism330dhcx"}
    critical = (CTRL1_XL, CTRL2_G)
    noise = 60, 3.8

    def plan(self, settings: ImuSettings) -> None:
        rate = min(RATE_CODES, key=lambda rate: abs(rate - settings.rate))
        self.period, self.delay = 1 / rate, estimated_delay(0.32 * rate)
        self.gyro_scale = math.radians(0.035 * settings.gyro_range / 1000)
        self.accel_scale = STANDARD_GRAVITY * 0.000061 * settings.accel_range / 2
        code = RATE_CODES[rate]
        self.configuration = {
            CTRL9_XL: 0xE2,  # I3C off; on the ISM330DHCX, DEVICE_CONF
            CTRL3_C: 0x44,  # block update, and addresses that advance
            CTRL1_XL: code << 4 | ACCEL_CODES[settings.accel_range] << 2 | 0x02,  # low-passed at a quarter of the rate
            CTRL2_G: code << 4 | GYRO_CODES[settings.gyro_range] << 2,
            FIFO_CTRL3: code << 4 | code,
            FIFO_CTRL4: CONTINUOUS,
        }
        self._unpaired: tuple[int, Frame] | None = None

    def reset(self) -> Waits:
        self.write(FIFO_CTRL4, 0x00)  # while the FIFO runs, it does not acknowledge a reset
        self.write(CTRL3_C, 0x01)
        yield 0.05

    def waiting(self) -> int:
        status = int.from_bytes(self.read(FIFO_STATUS, 2), "little")
        words, overrun = status & 0x03FF, status & 0x4000
        if overrun or words > MOST_WORDS:
            raise overflow()
        return words * WORD.size

    def take(self, size: int) -> list[Frame]:
        frames = []
        for tag, x, y, z in WORD.iter_unpack(self.read(FIFO_DATA, size)):
            sensor = tag >> 3
            if sensor not in (GYRO_TAG, ACCEL_TAG):
                raise misaligned()
            # The two words of one instant come in either order, with the same count in bits 2 and 1.
            if self._unpaired and (self._unpaired[0] ^ tag) >> 1 == (GYRO_TAG ^ ACCEL_TAG) << 2:
                other = self._unpaired[1]
                frames.append((x, y, z, *other) if sensor == ACCEL_TAG else (*other, x, y, z))
                self._unpaired = None
            else:
                self._unpaired = tag, (x, y, z)
        return frames

    def flush(self) -> None:
        self._unpaired = None
        self.write(FIFO_CTRL4, 0x00)
        self.write(FIFO_CTRL4, CONTINUOUS)

    def temperature(self) -> float:
        return int.from_bytes(self.read(OUT_TEMP, 2), "little", signed=True) / 256 + 25
