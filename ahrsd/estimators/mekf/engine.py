"""Hands each measurement to its source, and runs the sources' steps. Streams and tables both come through here."""

import math

import numpy as np
from numpy.typing import NDArray

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding.gnss_attitude import Antennas
from ahrsd.estimators.mekf.aiding.gnss_velocity import GnssVelocity
from ahrsd.estimators.mekf.aiding.magnetometer import Magnetometer
from ahrsd.estimators.mekf.aiding.nonholonomic import Travel
from ahrsd.estimators.mekf.aiding.position_hold import BoundedPosition
from ahrsd.estimators.mekf.aiding.speed import AirspeedSource
from ahrsd.estimators.mekf.aiding.zero_velocity import Rest
from ahrsd.estimators.mekf.alignment.levelling import GravityWatch
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.monitors.imu import Intake
from ahrsd.estimators.mekf.monitors.validity import Verdict
from ahrsd.estimators.mekf.parameters import Profile
from ahrsd.samples import Array, Vector

Bytes = NDArray[np.uint8]

STEP = 0.0795
"""The covariance and the aiding sources run this often, whatever the sample rate."""
SILENCE = 0.2
"""Seconds of rows without a usable sample after which the flags drop."""
COMPASS_MEMORY = 180.0
DELAY = 0.1
DELAY_SIGMA = 0.15


class Engine:
    def __init__(self, profile: Profile, gnss_delay: float, antenna_body: Vector) -> None:
        """A `gnss_delay` of NaN is learned."""
        self.navigator = Navigator(profile)
        self.intake = Intake(self.navigator, profile)
        self.verdict = Verdict(self.navigator)
        self.rest = Rest(self.navigator)
        self.bounded = BoundedPosition(self.navigator)
        self.travel = Travel(self.navigator, profile)
        self.airspeed = AirspeedSource(self.navigator)
        self.velocity = GnssVelocity(self.navigator)
        self.magnetometer = Magnetometer(self.navigator, self.velocity.course, profile)
        self.antennas = Antennas(self.navigator)
        self._gravity = GravityWatch(self.navigator)
        self._antenna_body = antenna_body
        self._stepped_at = vectors.NEVER
        self._heard_at = vectors.NEVER
        self._unusable = 0
        self.sound = True
        self.heading_source = 0
        """An index into `HEADING_SOURCES`"""
        self.navigator.kalman.value[states.GNSS_DELAY] = DELAY if math.isnan(gnss_delay) else gnss_delay
        self.navigator.kalman.reset(states.GNSS_DELAY, 1, DELAY_SIGMA if math.isnan(gnss_delay) else 0.0)

    def imu(self, t: float, gyro: Vector, accel: Vector, gyro_clipped: bool, accel_clipped: bool) -> None:
        if not self.intake.take(t, gyro, accel, gyro_clipped, accel_clipped):
            self._unusable += 1
            if math.isfinite(t):
                self._heard_at = t
            return
        self._heard_at, self._unusable = t, 0
        if not self.navigator.aligned:
            self._begin()
        elif t - self._stepped_at >= STEP:
            self._step()
            if not self.navigator.aligned:
                self._begin()
        elif self.intake.upset:
            self.judge()

    def imu_batch(self, t: Array, gyro: Array, accel: Array, clipped: Bytes | None) -> None:
        for i in range(t.shape[0]):
            self.imu(
                t[i],
                _row(gyro, i),
                _row(accel, i),
                clipped is not None and clipped[i, 0] != 0,
                clipped is not None and clipped[i, 1] != 0,
            )

    def fix(self, t: float, velocity: Vector, sigma: float, vertical_known: bool, antenna_body: Vector) -> None:
        if self.navigator.aligned:
            self.navigator.kalman.size = states.COUNT
            self.navigator.propagate()
            self.velocity.take(t, velocity, sigma, vertical_known, antenna_body)
            self.judge()

    def lasting_states(self) -> dict[str, tuple[int, int]]:
        """The index and length of each state that is worth keeping across a restart."""
        return {
            "gyro_bias": (states.GYRO_BIAS, 3),
            "mag_offset": (states.MAG_OFFSET, 3),
            "gnss_delay": (states.GNSS_DELAY, 1),
            "mounting": (states.MOUNTING, 2),
        }

    def is_current(self) -> bool:
        """False while what arrives from the IMU cannot be used."""
        return self._heard_at - self.navigator.strapdown.t < SILENCE and self._unusable * self.intake.period < SILENCE

    def judge(self) -> None:
        navigator = self.navigator
        self.sound = self.sound and navigator.kalman.is_sound() and math.isfinite(navigator.ned_from_gyro[0])
        compass = self.magnetometer.in_use() and not self.magnetometer.uncalibrated
        self.verdict.update(
            navigator.t - self.magnetometer.fused_at < COMPASS_MEMORY and not self.magnetometer.uncalibrated
        )
        if self.antennas.in_use():
            self.heading_source = 3
        elif compass:
            self.heading_source = 1
        else:
            self.heading_source = 2 if navigator.heading_known and navigator.t - navigator.confirmed_at < 3.0 else 0

    def _begin(self) -> None:
        self._gravity.level()
        self._stepped_at = self.navigator.t
        self.rest.restart()
        self.magnetometer.samples.clear()
        self.magnetometer.stop()
        self.bounded.stop()
        self.travel.stop()
        self.airspeed.stop()
        self.velocity.stop()
        self.antennas.stop()
        self.judge()

    def _step(self) -> None:
        navigator, samples = self.navigator, self.magnetometer.samples
        navigator.propagate()
        dt, self._stepped_at = navigator.t - self._stepped_at, navigator.t
        self.rest.step()
        self._gravity.step(dt, self.airspeed.latest if self.airspeed.is_offered() else 0.0, self.bounded.coasting)
        if navigator.travels:
            self.travel.step(dt)
            self.airspeed.step(self.travel.started)
        else:
            self.bounded.step(dt, self._gravity.push)
        if samples.count > 0:
            self.rest.witness(vectors.scaled(samples.raw, 1 / samples.count))
            self.magnetometer.step()
        self.judge()

    def run(
        self,
        start: int,
        end: int,
        t: Array,
        gyro: Array,
        accel: Array,
        mag: Array | None,
        velocity: Array | None,
        airspeed: Array | None,
        numbers: Array,
        codes: Bytes,
    ) -> int:
        """Fill rows of the two outputs, whose columns `Mekf.run` names. Returns the first row not done."""
        for i in range(start, end):
            self.imu(t[i], _row(gyro, i), _row(accel, i), False, False)
            if mag is not None:
                self.magnetometer.take(t[i], _row(mag, i))
            if airspeed is not None:
                self.airspeed.take(airspeed[i])
            if velocity is not None and math.isfinite(velocity[i, 0] + velocity[i, 1] + velocity[i, 2]):
                self.fix(t[i], _row(velocity, i), 0.0, True, self._antenna_body)
            if not self.sound:
                return i
            if self.navigator.aligned:
                self._write(i, numbers, codes)
        return end

    def _write(self, i: int, numbers: Array, codes: Bytes) -> None:
        navigator, verdict, current = self.navigator, self.verdict, self.is_current()
        numbers[i, 0], numbers[i, 1], numbers[i, 2], numbers[i, 3] = navigator.attitude()
        numbers[i, 4], numbers[i, 5], numbers[i, 6] = verdict.sigma
        numbers[i, 7], numbers[i, 8], numbers[i, 9] = navigator.strapdown.gyro_bias
        numbers[i, 10], numbers[i, 11], numbers[i, 12] = navigator.strapdown.accel_bias
        codes[i, 0] = verdict.tilt_valid and current
        codes[i, 1] = verdict.heading_valid and current
        codes[i, 2] = navigator.true_north
        codes[i, 3] = self.heading_source
        codes[i, 4] = self.velocity.in_use()
        codes[i, 5] = self.magnetometer.in_use()
        codes[i, 6] = self.airspeed.in_use()
        codes[i, 7] = self.travel.in_use() or self.bounded.in_use()
        codes[i, 8] = self.rest.in_use()


def _row(table: Array, i: int) -> Vector:
    return table[i, 0], table[i, 1], table[i, 2]
