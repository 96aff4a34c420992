"""A first tilt from the accelerometer."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

FIRST_SIGMA = 0.35
"""rad: the acceleration may be a third of gravity."""
FASTEST = 150.0


class Levelling:
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        self._navigator, self._situation = navigator, situation
        self._began_at = vectors.NEVER
        self._gyro_sum = self._accel_sum = vectors.ZERO

    def begin(self) -> None:
        """From the newest sample alone."""
        navigator, strapdown = self._navigator, self._navigator.strapdown
        navigator.begin()
        self._level(strapdown.force, 0.0)
        self._gyro_sum, self._accel_sum = strapdown.gyro_sum, strapdown.accel_sum
        self._began_at = navigator.t if navigator.parameters.flies else vectors.NEVER

    def step(self, airspeed: float) -> None:
        """With no GNSS, only the load tells a turn from level flight. With the rate of turn it also gives the speed."""
        navigator, strapdown = self._navigator, self._navigator.strapdown
        age, gravity = navigator.t - self._began_at, navigator.gravity
        if self._began_at == vectors.NEVER or age < 1.0:
            return
        self._began_at = vectors.NEVER
        if navigator.over_ground or self._situation.at_rest or self._situation.with_antennas:
            return
        gyro = vectors.scaled(vectors.subtract(strapdown.gyro_sum, self._gyro_sum), 1 / age)
        accel = vectors.scaled(vectors.subtract(strapdown.accel_sum, self._accel_sum), 1 / age)
        force = vectors.subtract(accel, strapdown.accel_bias)
        turning = vectors.cross(vectors.subtract(gyro, strapdown.gyro_bias), vectors.NORTH)
        speed = airspeed
        if speed == 0 and vectors.norm(force) > 1.02 * gravity and abs(turning[1]) > 0.01:
            pull = math.sqrt(vectors.dot(force, force) - gravity * gravity)
            speed = min(FASTEST, pull * gravity / vectors.norm(force) / abs(turning[1]))
            turning = vectors.vector(0.0, turning[1], -abs(turning[1]) * pull / gravity)
        if speed > 0:
            self._level(vectors.add_scaled(force, turning, -speed), speed)

    def _level(self, up_body: Vector, speed: float) -> None:
        navigator = self._navigator
        turn = vectors.levelling(vectors.times(navigator.ned_from_body(), up_body))
        navigator.align_tilt(turn, FIRST_SIGMA, navigator.cause)
        navigator.reset_velocity(vectors.scaled(navigator.forward(), speed), 1.0, False)
        navigator.reset_position(vectors.ZERO, 0.0)
        unsure = navigator.parameters.top_speed / (1.0 if speed == 0 else 3.0)
        navigator.kalman.add_noise_along(states.VELOCITY, navigator.forward(), unsure * unsure)
