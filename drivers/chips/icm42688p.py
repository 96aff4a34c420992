"""TDK InvenSense ICM-42688-P."""

import contextlib
import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import BadData, Frame, Waits, estimated_delay, misaligned
from ahrsd.drivers.chips.invensense import ACCEL_CODES, GYRO_CODES, InvenSenseImu
from ahrsd.drivers.i2c import Device
from ahrsd.drivers.settings import ImuSettings

DEVICE_CONFIG, FIFO_CONFIG, TEMP_DATA, GYRO_ACCEL_CONFIG0, FIFO_CONFIG1 = 0x11, 0x16, 0x1D, 0x52, 0x5F
SIGNAL_PATH_RESET, INTF_CONFIG0, INTF_CONFIG1, PWR_MGMT0, GYRO_CONFIG0, ACCEL_CONFIG0 = range(0x4B, 0x51)
DRIVE_CONFIG, BANK_SEL = 0x13, 0x76
INTF_CONFIG4, INTF_CONFIG6 = 0x7A, 0x7C  # in bank 1

RATES = {100: (8, 25, 5), 200: (7, 50, 3), 500: (15, 125, 1)}
"""For each rate its code, then the bandwidth that suits it and the code of that"""
BOTH_SENSORS = 0x6
INVALID = -32768


class Icm42688p(InvenSenseImu):
    identity_register = 0x75
    identities: ClassVar = {b"\x47": "icm42688p"}
    critical = (GYRO_CONFIG0, ACCEL_CONFIG0, INTF_CONFIG0)
    count_register, data_register = 0x2E, 0x30
    record: ClassVar = struct.Struct(">B6h3x")
    fifo_size = 2048
    noise = 70, 2.8

    @classmethod
    def uncover(cls, device: Device) -> None:
        if device.read(BANK_SEL)[0] == 1:
            device.write(BANK_SEL, 0)

    def plan(self, settings: ImuSettings) -> None:
        rate = min(RATES, key=lambda rate: abs(rate - settings.rate))
        rate_code, bandwidth, low_pass = RATES[rate]
        self.period, self.delay = 1 / rate, estimated_delay(bandwidth)
        self.configuration = {
            DRIVE_CONFIG: 0x09,  # edges of 12 to 36 ns
            INTF_CONFIG0: 0x32,  # big-endian, the FIFO counted in bytes, and SPI off
            INTF_CONFIG1: 0x51,  # automatic range switching off: it stalls the gyro near 100°/s
            # Unlike its elders, it numbers the ranges from the widest.
            GYRO_CONFIG0: (3 - GYRO_CODES[settings.gyro_range]) << 5 | rate_code,
            ACCEL_CONFIG0: (3 - ACCEL_CODES[settings.accel_range]) << 5 | rate_code,
            GYRO_ACCEL_CONFIG0: low_pass << 4 | low_pass,
            FIFO_CONFIG1: 0x07,
            FIFO_CONFIG: 0x40,  # stream
            PWR_MGMT0: 0x0F,  # last, since the others may be written only while the sensors are off
        }

    def reset(self) -> Waits:
        self.write(DEVICE_CONFIG, 0x01)
        yield 0.01
        self.write(BANK_SEL, 1)
        interface = self.read(INTF_CONFIG6)[0]
        with contextlib.suppress(OSError):  # this turns on the spike filter, which can hide the acknowledgement
            self.write(INTF_CONFIG6, interface & 0xE0 | 0x10)
        self.write(INTF_CONFIG4, self.read(INTF_CONFIG4)[0] & ~0x40)  # the bus is not for I3C alone
        self.write(BANK_SEL, 0)

    def take(self, size: int) -> list[Frame]:
        records = super().take(size)
        if any(record[0] >> 4 != BOTH_SENSORS for record in records):
            raise misaligned()
        if any(INVALID in record for record in records):
            raise BadData("marked its samples as invalid, so there is a gap in them")
        return [record[1:] for record in records]

    def flush(self) -> None:
        self.write(SIGNAL_PATH_RESET, 0x02)

    def temperature(self) -> float:
        return int.from_bytes(self.read(TEMP_DATA, 2), signed=True) / 132.48 + 25
