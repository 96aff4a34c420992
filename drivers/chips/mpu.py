"""InvenSense MPU-6050, 6500, 9250 and 9255, the ICM-20689, and what is sold under those names."""

from typing import ClassVar

from ahrsd.drivers.chips.base import Waits
from ahrsd.drivers.chips.invensense import (
    ACCEL_CODES,
    AUXILIARY_MASTER,
    BYPASS,
    FIFO_ON,
    GYRO_CODES,
    SLEEP,
    InvenSenseImu,
)
from ahrsd.drivers.settings import ImuSettings

SMPLRT_DIV, CONFIG, GYRO_CONFIG, ACCEL_CONFIG, ACCEL_CONFIG_2 = range(0x19, 0x1E)
FIFO_EN, INT_PIN_CFG, TEMP_OUT, USER_CTRL, PWR_MGMT_1, PWR_MGMT_2 = 0x23, 0x37, 0x41, 0x6A, 0x6B, 0x6C

BASE_RATE = 1000.0
LOW_PASSES = ((98, 2, 0.0028), (42, 3, 0.0048), (20, 4, 0.0083))
"""The MPU-6050's bandwidth, its code and its delay"""
LATER_MODELS_DELAY = {2: 0.0039, 3: 0.0059, 4: 0.0099}
THERMOMETERS = {"mpu6050": (340, 36.53), "icm20689": (326.8, 25)}
"""Counts for one degree, and the temperature at zero"""
BOTH_SENSORS = 0x78


class Mpu(InvenSenseImu):
    identity_register = 0x75
    identities: ClassVar = {
        b"\x68": "mpu6050",
        b"\x70": "mpu6500",
        b"\x71": "mpu9250",
        b"\x73": "mpu9255",
        b"\x74": "mpu6515",
        b"\x78": "mpu6880",
        b"\x98": "icm20689",
        b"\x69": "mpu-clone",
        b"\x75": "mpu-clone",
    }
    critical = (GYRO_CONFIG, ACCEL_CONFIG, FIFO_EN)
    bypass: ClassVar = {PWR_MGMT_1: (SLEEP, False), USER_CTRL: (AUXILIARY_MASTER, False), INT_PIN_CFG: (BYPASS, True)}
    count_register, data_register = 0x72, 0x74
    noise = 150, 5

    def plan(self, settings: ImuSettings) -> None:
        divider = round(BASE_RATE / settings.rate)
        self.period = divider / BASE_RATE
        _, low_pass, self.delay = next(row for row in LOW_PASSES if row[0] < 0.35 / self.period)
        self.configuration = {
            PWR_MGMT_1: 0x01,  # awake, on the gyro's clock
            PWR_MGMT_2: 0x00,
            SMPLRT_DIV: divider - 1,
            CONFIG: low_pass,
            GYRO_CONFIG: GYRO_CODES[settings.gyro_range] << 3,
            ACCEL_CONFIG: ACCEL_CODES[settings.accel_range] << 3,
            INT_PIN_CFG: BYPASS,
            FIFO_EN: BOTH_SENSORS,
            USER_CTRL: FIFO_ON,
        }
        if self.name == "mpu6050":
            self.fifo_size = 1024
        else:
            self.configuration[ACCEL_CONFIG_2] = low_pass
            self.delay = LATER_MODELS_DELAY[low_pass]
        if self.name == "icm20689":
            del self.configuration[INT_PIN_CFG]  # it has no auxiliary bus, and the bit is reserved

    def reset(self) -> Waits:
        yield from self.reset_and_wake(USER_CTRL, PWR_MGMT_1)

    def flush(self) -> None:
        self.write(FIFO_EN, 0x00)  # so that no record is half written when the FIFO comes back on
        self.write(USER_CTRL, 0x04)  # the MPU-6050 empties its FIFO only while that is off
        self.write(USER_CTRL, FIFO_ON)
        self.write(FIFO_EN, BOTH_SENSORS)

    def temperature(self) -> float:
        per_degree, zero = THERMOMETERS.get(self.name, (333.87, 21))
        return int.from_bytes(self.read(TEMP_OUT, 2), signed=True) / per_degree + zero
