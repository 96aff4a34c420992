"""TDK InvenSense ICM-20948. Its AK09916 is reached through the bypass switch."""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import Waits, estimated_delay
from ahrsd.drivers.chips.invensense import (
    ACCEL_CODES,
    AUXILIARY_MASTER,
    BYPASS,
    FIFO_ON,
    GYRO_CODES,
    SLEEP,
    InvenSenseImu,
)
from ahrsd.drivers.i2c import Device
from ahrsd.drivers.settings import ImuSettings

# The high byte is the bank.
USER_CTRL, PWR_MGMT_1, PWR_MGMT_2, INT_PIN_CFG, TEMP_OUT = 0x03, 0x06, 0x07, 0x0F, 0x39
FIFO_EN_2, FIFO_RST, BANK_SEL = 0x67, 0x68, 0x7F
GYRO_SMPLRT_DIV, GYRO_CONFIG_1, ODR_ALIGN_EN, ACCEL_SMPLRT_DIV_2, ACCEL_CONFIG = 0x200, 0x201, 0x209, 0x211, 0x214

BASE_RATE = 1125.0
LOW_PASS_CODES = {119.5: 2, 51.2: 3, 23.9: 4}


class Icm20948(InvenSenseImu):
    identity_register = 0x00
    identities: ClassVar = {b"\xea": "icm20948"}
    critical = (GYRO_CONFIG_1, ACCEL_CONFIG, FIFO_EN_2)
    bypass: ClassVar = {PWR_MGMT_1: (SLEEP, False), USER_CTRL: (AUXILIARY_MASTER, False), INT_PIN_CFG: (BYPASS, True)}
    count_register, data_register = 0x70, 0x72
    record: ClassVar = struct.Struct(">6h2x")
    padding, left_behind = 2, 0
    noise = 230, 15
    _bank: int | None = None

    @classmethod
    def uncover(cls, device: Device) -> None:
        if device.read(BANK_SEL)[0] in (0x10, 0x20, 0x30):
            device.write(BANK_SEL, 0)

    def plan(self, settings: ImuSettings) -> None:
        divider = round(BASE_RATE / settings.rate - 0.25)  # at 200 Hz, 225 rather than 187.5
        self.period = divider / BASE_RATE
        bandwidth = max(hertz for hertz in LOW_PASS_CODES if hertz < 0.35 / self.period)
        self.delay = estimated_delay(bandwidth)
        low_pass = LOW_PASS_CODES[bandwidth] << 3 | 1
        self.configuration = {
            PWR_MGMT_1: 0x01,  # awake, on the gyro's clock
            PWR_MGMT_2: 0x00,
            ODR_ALIGN_EN: 0x01,
            GYRO_SMPLRT_DIV: divider - 1,
            ACCEL_SMPLRT_DIV_2: divider - 1,
            GYRO_CONFIG_1: low_pass | GYRO_CODES[settings.gyro_range] << 1,
            ACCEL_CONFIG: low_pass | ACCEL_CODES[settings.accel_range] << 1,
            INT_PIN_CFG: BYPASS,
            FIFO_EN_2: 0x1F,  # accelerometer, gyro, and the temperature as padding
            USER_CTRL: FIFO_ON,
        }

    def reset(self) -> Waits:
        yield from self.reset_and_wake(USER_CTRL, PWR_MGMT_1)

    def flush(self) -> None:
        self._padding_left = 0
        self.write(FIFO_RST, 0x1F)
        self.write(FIFO_RST, 0x00)

    def temperature(self) -> float:
        return int.from_bytes(self.read(TEMP_OUT, 2), signed=True) / 333.87 + 21

    def read(self, register: int, length: int = 1) -> bytes:
        return self.device.read(self._select(register), length)

    def write(self, register: int, value: int) -> None:
        self.device.write(self._select(register), value)

    def _select(self, register: int) -> int:
        if register >> 8 != self._bank:
            self._bank = None  # unknown, should the write fail
            self.device.write(BANK_SEL, register >> 8 << 4)
            self._bank = register >> 8
        return register & 0xFF
