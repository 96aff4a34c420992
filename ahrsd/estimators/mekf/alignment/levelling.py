"""Levels the estimate at the start, and again when gravity shows that it has diverged with no GNSS to say so."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

FIRST_SIGMA = 0.35
FASTEST = 150.0
SMOOTHING = 1.0
LEAST_ERROR = 4 * vectors.DEGREE
LONGEST_PUSH = 20.0
"""Seconds for which a steady acceleration in one direction is believed, and twice that in a vehicle."""


class GravityWatch:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._impulse = vectors.ZERO
        self._gyro_sum = vectors.ZERO
        self._accel_sum = vectors.ZERO
        self._may_be_banked = False
        self._last_speed = 0.0
        self._quick = vectors.ZERO
        self._force = vectors.ZERO
        self._age = 0.0
        self._astray = 0.0
        self._tilted = 0.0
        self.push = 0.0
        """The lasting level acceleration that no likely tilt error explains"""

    def level(self) -> None:
        """From the newest sample alone."""
        navigator, strapdown = self._navigator, self._navigator.strapdown
        navigator.begin()
        self._last_speed = navigator.cruising_speed if navigator.t - navigator.cruising_at < 60.0 else 0.0
        turning = vectors.cross(strapdown.rate, vectors.NORTH)
        self._level(vectors.add_scaled(strapdown.force, turning, -self._last_speed), self._last_speed)
        self._gyro_sum, self._accel_sum = strapdown.gyro_sum, strapdown.accel_sum
        self._may_be_banked = navigator.flies

    def _level(self, up_body: Vector, speed: float) -> None:
        navigator = self._navigator
        navigator.align_tilt(vectors.levelling(vectors.times(navigator.ned_from_body(), up_body)), FIRST_SIGMA)
        self._restart(speed)

    def _allow_for_bank(self, airspeed: float) -> None:
        """With no GNSS, only the load tells a turn from level flight. With the rate of turn it also gives the speed."""
        navigator, strapdown = self._navigator, self._navigator.strapdown
        self._may_be_banked = False
        if navigator.over_ground or navigator.at_rest or navigator.has_antennas():
            return
        gyro = vectors.scaled(vectors.subtract(strapdown.gyro_sum, self._gyro_sum), 1 / self._age)
        accel = vectors.scaled(vectors.subtract(strapdown.accel_sum, self._accel_sum), 1 / self._age)
        force = vectors.subtract(accel, strapdown.accel_bias)
        turning = vectors.cross(vectors.subtract(gyro, strapdown.gyro_bias), vectors.NORTH)
        if airspeed == 0:
            airspeed = self._last_speed
        if airspeed == 0 and vectors.norm(force) > 1.02 * navigator.gravity and abs(turning[1]) > 0.01:
            pull = math.sqrt(vectors.dot(force, force) - navigator.gravity * navigator.gravity)
            airspeed = min(FASTEST, pull * navigator.gravity / vectors.norm(force) / abs(turning[1]))
            turning = vectors.vector(0.0, turning[1], -abs(turning[1]) * pull / navigator.gravity)
        if airspeed > 0:
            self._level(vectors.add_scaled(force, turning, -airspeed), airspeed)

    def _restart(self, speed: float) -> None:
        navigator = self._navigator
        forward = vectors.times(navigator.ned_from_body(), vectors.NORTH)
        navigator.over_ground = False
        navigator.reset_velocity(vectors.scaled(forward, speed), 1.0)
        navigator.kalman.widen_along(
            states.VELOCITY, forward, vectors.square(navigator.top_speed / (1.0 if speed == 0 else 3.0))
        )
        navigator.kalman.set_vector(states.EXCURSION, vectors.ZERO)
        navigator.kalman.reset(states.EXCURSION, 3, 0.0 if navigator.travels else 0.3)
        self._impulse = navigator.strapdown.impulse
        self._age = self._astray = self._tilted = 0.0

    def step(self, dt: float, airspeed: float, coasting: bool) -> None:
        navigator = self._navigator
        force = vectors.scaled(vectors.subtract(navigator.strapdown.impulse, self._impulse), 1 / dt)
        self._impulse = navigator.strapdown.impulse
        self._age += dt
        if self._may_be_banked and self._age > 1.0:
            self._allow_for_bank(airspeed)
            return
        share = dt / min(self._age, SMOOTHING + dt)
        self._quick = vectors.towards(self._quick, force, share)
        self._force = vectors.towards(self._force, self._quick, share)
        mean = vectors.times(navigator.frame, self._force)
        self.push = max(0.0, vectors.level_norm(mean) - 3 * navigator.gravity * navigator.tilt_sigma())
        flying = navigator.flies and vectors.norm(navigator.velocity()) > 10
        turn = vectors.levelling(mean)
        if navigator.has_gnss() or flying or vectors.norm(turn) < LEAST_ERROR + 3 * navigator.tilt_sigma():
            self._astray = self._tilted = 0.0
            return
        self._astray += 0.0 if coasting else dt
        self._tilted = (
            self._tilted + dt
            if self._looks_tilted(vectors.times(navigator.frame, self._quick))
            else max(0.0, self._tilted - 2 * dt)
        )
        if self._tilted > 1.0:
            navigator.tilt_doubted_until = navigator.t + 1.0
        if self._tilted > 2.5 or self._astray > LONGEST_PUSH * (2.0 if navigator.travels else 1.0):
            navigator.align_tilt(vectors.levelling(vectors.times(navigator.frame, self._quick)), 0.15)
            navigator.note_divergence()
            self._restart(0.0)

    def _looks_tilted(self, force_ned: Vector) -> bool:
        """A level push adds to gravity. A tilt error only turns it."""
        gravity, kalman = self._navigator.gravity, self._navigator.kalman
        doubt = 0.02 + math.sqrt(kalman.variance_along(states.ACCEL_BIAS, self._navigator.ned_from_body()[2]))
        return abs(vectors.norm(force_ned) - gravity) < 0.6 * abs(force_ned[2] + gravity) - doubt
