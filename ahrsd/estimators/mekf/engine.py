"""Hands each measurement to its source, and runs the sources and monitors in turn. It serves streams and tables."""

import math

import numpy as np
from numpy.typing import NDArray

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.gnss import GnssSource
from ahrsd.estimators.mekf.aiding.gnss_attitude import GnssAttitude
from ahrsd.estimators.mekf.aiding.gnss_position import GnssPosition
from ahrsd.estimators.mekf.aiding.gnss_velocity import GnssVelocity
from ahrsd.estimators.mekf.aiding.magnetometer import Magnetometer
from ahrsd.estimators.mekf.aiding.nonholonomic import Nonholonomic
from ahrsd.estimators.mekf.aiding.position_hold import PositionHold
from ahrsd.estimators.mekf.aiding.source import Situation
from ahrsd.estimators.mekf.aiding.speed import Speed
from ahrsd.estimators.mekf.aiding.zero_velocity import ZeroVelocity
from ahrsd.estimators.mekf.alignment.field import FieldAlignment
from ahrsd.estimators.mekf.alignment.levelling import Levelling
from ahrsd.estimators.mekf.alignment.motion import MotionAlignment
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.core.steadiness import Steadiness
from ahrsd.estimators.mekf.monitors.biases import BiasMonitor
from ahrsd.estimators.mekf.monitors.disturbance import DisturbanceMonitor
from ahrsd.estimators.mekf.monitors.divergence import DivergenceMonitor
from ahrsd.estimators.mekf.monitors.imu import ImuMonitor
from ahrsd.estimators.mekf.monitors.rest import RestMonitor
from ahrsd.estimators.mekf.monitors.validity import Validity
from ahrsd.estimators.mekf.parameters import Parameters
from ahrsd.samples import Array, Vector

Bytes = NDArray[np.uint8]

SOURCES = ("gnss_velocity", "magnetometer", "airspeed", "motion_model", "rest", "gnss_position", "wheel_speed")
SOURCE_COUNT = len(SOURCES)
COMPASS_MEMORY = 180.0
"""s for which a heading counts as the compass's after it was last used."""


class Engine:
    def __init__(self, parameters: Parameters, antenna_body: Vector) -> None:
        navigator, situation = Navigator(parameters), Situation()
        self.navigator, self.situation, self._parameters = navigator, situation, parameters
        steadiness = Steadiness(navigator)
        self.velocity = GnssVelocity(navigator, situation)
        self.position = GnssPosition(navigator, situation)
        self.antennas = GnssAttitude(navigator, situation)
        self.magnetometer = Magnetometer(navigator, situation)
        self.speed = Speed(navigator, situation)
        self.zero_velocity = ZeroVelocity(navigator, situation, steadiness)
        self.nonholonomic = Nonholonomic(navigator, situation)
        self.position_hold = PositionHold(navigator, situation)

        self._levelling = Levelling(navigator, situation)
        self.motion = MotionAlignment(navigator, situation)
        self._field_alignment = FieldAlignment(navigator, self.magnetometer, self.motion)

        self.imu = ImuMonitor(navigator)
        self._biases = BiasMonitor(navigator)
        self.validity = Validity(navigator, situation)
        self._rest = RestMonitor(navigator, self.zero_velocity, steadiness)
        self._disturbance = DisturbanceMonitor(navigator, self.magnetometer, self.validity)
        self.divergence = DivergenceMonitor(navigator, situation, self.validity)

        self._antenna_body = antenna_body
        self._stepped_at = vectors.NEVER
        self.sound = True
        self._in_use = 0
        """A bit for each of `SOURCES`"""
        self.heading_source = 0
        """An index into `HEADING_SOURCES`"""

    def take_imu(self, t: float, gyro: Vector, accel: Vector, gyro_clipped: bool, accel_clipped: bool) -> None:
        if not self.imu.take(t, gyro, accel, gyro_clipped, accel_clipped):
            return
        if self.navigator.aligned and t - self._stepped_at >= self._parameters.step:
            self._step()
        elif self.navigator.aligned and self.imu.upset:
            self.judge()
        if not self.navigator.aligned:
            self._begin()

    def take_imu_batch(self, t: Array, gyro: Array, accel: Array, clipped: Bytes | None) -> None:
        for i in range(t.shape[0]):
            gyro_clipped, accel_clipped = clipped is not None and clipped[i, 0], clipped is not None and clipped[i, 1]
            self.take_imu(t[i], _row(gyro, i), _row(accel, i), gyro_clipped, accel_clipped)

    def take_velocity(
        self, t: float, velocity: Vector, sigma: float, vertical_known: bool, antenna_body: Vector
    ) -> None:
        if self._ready_for_gnss() and self.velocity.take(t, velocity, sigma, vertical_known, antenna_body):
            self.position.stop()
            self._use_gnss(self.velocity)

    def take_position(self, t: float, position: Vector, antenna_body: Vector) -> None:
        """Only for a fix that has no velocity."""
        if not self.velocity.is_offered() and self._ready_for_gnss() and self.position.take(t, position, antenna_body):
            self.divergence.check_position(self.position)
            self._use_gnss(self.position)

    def _ready_for_gnss(self) -> bool:
        if self.navigator.aligned:
            self.navigator.kalman.carry(states.WIND)
            self.navigator.propagate()
        return self.navigator.aligned

    def _use_gnss(self, source: GnssSource) -> None:
        navigator, motion, alignments = self.navigator, self.motion, self.navigator.alignments
        measured = motion.take(source)
        if measured:
            self.divergence.check_gnss(source, motion)
        if not navigator.aligned:
            self._begin()
            return
        if measured:
            motion.align(source, self.speed.latest if self.speed.is_offered() else 0.0)
        blind = not navigator.heading_known() and motion.acceleration > self._parameters.blinding
        if blind or not (source.started and navigator.over_ground) or alignments != navigator.alignments:
            source.start(motion.acceleration)
        else:
            source.update(motion.acceleration)
        self.judge()

    def _begin(self) -> None:
        navigator = self.navigator
        self._levelling.begin()
        self._stepped_at, self.situation.at_rest = navigator.t, False
        self.velocity.stop()
        self.position.stop()
        self.antennas.stop()
        self.magnetometer.stop()
        self.speed.stop()
        self.position_hold.stop()
        self.nonholonomic.stop()
        self.magnetometer.samples.clear()
        self.motion.restart()
        self._rest.restart()
        self.divergence.restart()
        self.divergence.keep_copy()
        self.validity.trust_tilt()
        self.validity.trust_heading()
        self.judge()

    def _step(self) -> None:
        navigator, situation, divergence = self.navigator, self.situation, self.divergence
        navigator.propagate()
        dt, self._stepped_at = navigator.t - self._stepped_at, navigator.t
        self._biases.step(self.imu.vibration)
        situation.at_rest = self._rest.step(dt)
        self._levelling.step(self.speed.latest if self.speed.is_offered() else 0.0)
        divergence.check_gravity(dt, self.position_hold.in_use())
        if self._parameters.travels:
            self.nonholonomic.step(dt)
            self.speed.step(self.nonholonomic.started and not self.nonholonomic.is_rejecting())
            divergence.check_model(self.nonholonomic)
        else:
            self.position_hold.step(dt, divergence.push)
        if self.velocity.holds():
            divergence.give_way(self.velocity, dt)
        else:
            divergence.give_way(self.position if self.position.holds() else self.nonholonomic, dt)
        if self.magnetometer.samples.count > 0:
            self._step_compass()
        self.judge()
        divergence.keep_copy()

    def _step_compass(self) -> None:
        compass = self.magnetometer
        dt = compass.offer()
        self._rest.take_field(vectors.scaled(compass.samples.raw, 1 / compass.samples.count))
        if self._field_alignment.step():
            if compass.started:
                compass.check_shape()
                compass.update(dt)
            else:
                compass.reject()
            if self._disturbance.step(dt):
                self._rest.distrust()
        compass.samples.clear()

    def judge(self) -> None:
        """Take stock after any change to the estimate."""
        navigator, situation, compass = self.navigator, self.situation, self.magnetometer
        self.sound = self.sound and navigator.kalman.is_sound() and math.isfinite(navigator.frame[0][0])
        situation.with_gnss = self.velocity.holds() or self.position.holds()
        situation.with_antennas = self.antennas.in_use()
        moved_at = max(self.velocity.moved_at, self.position.moved_at, self.speed.moved_at)
        situation.moving = 0 <= navigator.t - moved_at < self._parameters.timeout
        sure = navigator.heading_verified() and navigator.heading_sigma() < self._parameters.lost_angle / 2
        situation.heading_held = sure and (situation.with_gnss or situation.with_antennas)

        by_compass = navigator.t - compass.fused_at < COMPASS_MEMORY and not compass.is_uncalibrated()
        by_wheels = self._parameters.wind == 0 and situation.with_gnss and navigator.heading_verified()
        speed, flies = self.speed.in_use(), self._parameters.flies
        self._in_use = self.velocity.in_use() + 2 * compass.in_use() + 4 * (speed and flies)
        self._in_use += 8 * (self.nonholonomic.in_use() or self.position_hold.in_use())
        self._in_use += 16 * self.zero_velocity.in_use() + 32 * self.position.in_use() + 64 * (speed and not flies)
        self.validity.update(by_compass, compass.misfit, self.nonholonomic.track_sigma() if by_wheels else vectors.PI)
        if situation.with_antennas:
            self.heading_source = 3
        elif by_compass and compass.in_use():
            self.heading_source = 1
        else:
            self.heading_source = 2 if navigator.heading_known() and navigator.t - self.motion.confirmed_at < 3.0 else 0

    def run(
        self,
        start: int,
        end: int,
        t: Array,
        gyro: Array,
        accel: Array,
        mag: Array | None,
        position: Array | None,
        velocity: Array | None,
        speed: Array | None,
        temperature: Array | None,
        numbers: Array,
        codes: Bytes,
    ) -> int:
        """Fill rows of the two outputs, whose columns `Mekf.run` names. Returns the first row not done."""
        for i in range(start, end):
            if temperature is not None:
                self.navigator.take_temperature(temperature[i])
            self.take_imu(t[i], _row(gyro, i), _row(accel, i), False, False)
            if mag is not None:
                self.magnetometer.take(t[i], _row(mag, i))
            if speed is not None:
                self.speed.take(t[i], speed[i])
            if velocity is not None and math.isfinite(velocity[i, 0] + velocity[i, 1]):
                known = math.isfinite(velocity[i, 2])
                fix = vectors.vector(velocity[i, 0], velocity[i, 1], velocity[i, 2] if known else 0.0)
                self.take_velocity(t[i], fix, 0.0, known, self._antenna_body)
            elif position is not None and math.isfinite(position[i, 0] + position[i, 1]):
                self.take_position(t[i], _row(position, i), self._antenna_body)
            if not self.sound:
                return i
            if self.navigator.aligned:
                self._write(i, numbers, codes)
        return end

    def _write(self, i: int, numbers: Array, codes: Bytes) -> None:
        navigator, strapdown, current = self.navigator, self.navigator.strapdown, self.imu.is_current()
        numbers[i, 0], numbers[i, 1], numbers[i, 2], numbers[i, 3] = navigator.attitude()
        numbers[i, 4], numbers[i, 5], numbers[i, 6] = self.validity.sigma
        numbers[i, 7], numbers[i, 8], numbers[i, 9] = strapdown.gyro_bias
        numbers[i, 10], numbers[i, 11], numbers[i, 12] = strapdown.accel_bias
        numbers[i, 13], numbers[i, 14], numbers[i, 15] = strapdown.force
        numbers[i, 19] = navigator.gnss_delay()[0]
        if self.situation.with_gnss:
            numbers[i, 16], numbers[i, 17], numbers[i, 18] = navigator.newest_velocity()
        codes[i, 0] = self.validity.tilt_valid and current
        codes[i, 1] = self.validity.heading_valid and current
        codes[i, 2] = navigator.true_north
        codes[i, 3] = self.heading_source
        for column in range(SOURCE_COUNT):
            codes[i, 4 + column] = self._in_use >> column & 1


def _row(table: Array, i: int) -> Vector:
    return table[i, 0], table[i, 1], table[i, 2]
