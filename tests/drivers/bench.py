"""The real drivers on virtual chips, in simulated time."""

import numpy as np

from ahrsd.drivers.inertial import InertialSensors
from ahrsd.drivers.settings import AirspeedSettings, BarometerSettings, ImuSettings, MagnetometerSettings
from ahrsd.hil import chips
from ahrsd.hil.chips.bus import VirtualBus
from ahrsd.samples import ImuBatch, MagSample, PitotPressure, StaticPressure


class Swaying:
    """A different sine on each axis, so that a swapped, scaled or late sample shows."""

    def __init__(self, amount=1.0):
        self.amount = amount

    def _waves(self, t):
        return self.amount * np.sin(np.asarray(t)[..., None] * (2.0, 3.1, 1.3) + (0.0, 1.0, 2.0))

    def inertial(self, start, end):
        waves = self._waves((np.asarray(start) + end) / 2)
        return np.add(waves, (0.3, -0.2, 0.1)), np.add(2 * waves, (1.5, -2.5, -9.0))

    def field_body(self, t):
        return np.add(8 * self._waves(t), (18.0, -7.0, 44.0))

    def pressures(self, t):
        return np.add(100 * self._waves(t)[..., :2], (84000.0, 900.0))


class Bench:
    def __init__(self, *names, source=None, imu=None, magnetometer=None, barometer=None, airspeed=None, **options):
        self.now = 0.0
        self.source = source or Swaying()
        self.bus = VirtualBus(self.clock, self.sleep)
        self.chips = [chips.create(name, self.source, self.clock, **options) for name in names]
        for chip in self.chips:
            self.bus.attach(chip)
        settings = ImuSettings(**imu or {}), MagnetometerSettings(**magnetometer or {})
        self.sensors = InertialSensors(
            *settings,
            lambda name: self.bus,
            self.clock,
            barometer=None if barometer is None else BarometerSettings(**barometer),
            airspeed=None if airspeed is None else AirspeedSettings(**airspeed),
        )
        self.batches, self.fields, self.static, self.pitot = [], [], [], []
        self._jitter = np.random.default_rng(0)

    def clock(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def run(self, seconds, interval=0.01):
        end = self.now + seconds
        kept = {ImuBatch: self.batches, MagSample: self.fields, StaticPressure: self.static, PitotPressure: self.pitot}
        while self.now < end:
            self.now = (self.now // interval + 1) * interval + self._jitter.uniform(1e-5, 1e-3)
            for sample in self.sensors.poll():
                assert (max(sample.t.tolist()) if isinstance(sample, ImuBatch) else sample.t) <= self.now
                kept[type(sample)].append(sample)
        return self

    def health(self, sensor="imu"):
        return self.sensors.health()[sensor]

    def column(self, name):
        return np.concatenate([getattr(batch, name) for batch in self.batches])

    def worst_errors(self):
        """Of every gyro and accelerometer sample so far, against the truth at its stamp."""
        t = self.column("t")
        assert (np.diff(t) > 0).all()
        gyro, accel = self.source.inertial(t - np.median(np.diff(t)), t)
        return np.abs(self.column("gyro") - gyro).max(), np.abs(self.column("accel") - accel).max()

    def worst_field_error(self):
        truth = self.source.field_body([sample.t for sample in self.fields])
        return np.abs([sample.field for sample in self.fields] - truth).max()

    def assert_no_garbage(self):
        gyro, accel = self.worst_errors()
        assert gyro < 0.03  # regression bounds, above the noise and rounding of every chip
        assert accel < 0.25
        assert not self.fields or self.worst_field_error() < 3.5

    def assert_running(self):
        assert self.health().state == "ok", self.health().detail
        assert self.now - self.batches[-1].t[-1] < 0.03


class Stranger:
    """A chip without a twin: 128 registers that must not be written to."""

    def __init__(self, address, registers):
        self.address, self.registers, self.pointer = address, registers, 0

    def answers(self):
        return True

    def exchange(self, written, wanted):
        assert len(written) <= 1
        start = written[0] if written else self.pointer
        self.pointer = start + wanted
        return bytes(self.registers.get(register % 128, 0) for register in range(start, start + wanted))


UNSUPPORTED = {
    "bno055": (0x28, {0x00: 0xA0}),
    "bno085": (0x4A, {0: 0x14, 1: 0x01}),
    "bmi160": (0x69, {0x00: 0xD1, 0x76: 0x01}),
    "bmi270": (0x68, {0x00: 0x24, 0x03: 0x10}),
    "icm45686": (0x68, {0x72: 0xE9}),
    "qmi8658": (0x6B, {0x00: 0x05}),
    "lis2mdl": (0x1E, {0x4F: 0x40}),
    "rm3100": (0x20, {0x05: 200, 0x07: 200, 0x09: 200, 0x0B: 0x96, 0x36: 0x22}),
    "ak09911": (0x0C, {0x00: 0x48, 0x01: 0x05}),
}
IMUS = ("icm20948", "mpu6050", "mpu9250", "icm42688p", "lsm6dsox", "ism330dhcx", "icm20689", "lsm9ds1")
MAGNETOMETERS = (
    *("ak09916", "ak8963", "lis3mdl", "mmc5983ma", "qmc5883l", "hmc5883l"),
    *("qmc5883p", "ist8310", "ak09918", "lsm9ds1-mag"),
)
