"""At rest the gyro reads its own bias and the velocity is zero."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

SMOOTHING = 0.2
STEADY_RATE = 0.5 * vectors.DEGREE
STEADY_FORCE = 0.35
"""How far the smoothed gyro and accelerometer may stray from their means, engine vibration included."""
LEAST_NOISE = 5e-5
FIRST_WAIT = 0.4
WAIT = 1.2
BRIEF = 3.0
FASTEST = 250.0
LARGEST_BIAS = 20 * vectors.DEGREE
CLEAR_CHANGE = 1.5
"""µT by which the field must change to show a turn."""


class Rest(Source):
    def __init__(self, navigator: Navigator) -> None:
        Source.__init__(self, navigator)
        self.timeout = 0.3
        self._t = vectors.NEVER
        self._gyro_sum = vectors.ZERO
        self._accel_sum = vectors.ZERO
        self._gyro = vectors.ZERO
        self._accel = vectors.ZERO
        self._mean_gyro = vectors.ZERO
        self._mean_accel = vectors.ZERO
        self._scatter = 0.0
        self._age = 0.0
        self._steady = 0.0
        self._field = vectors.ZERO
        self._first_field = vectors.ZERO
        self._field_at = vectors.NEVER
        self._first_field_at = vectors.NEVER
        self._turning = False
        self._not_turning = False
        self._unconfirmed = False
        self._bias_unknown = False

    def restart(self) -> None:
        strapdown = self.navigator.strapdown
        self.stop()
        self._t, self._gyro_sum, self._accel_sum = strapdown.t, strapdown.gyro_sum, strapdown.accel_sum
        self._age = self._steady = 0.0
        self._bias_unknown = self.navigator.tilt_drift() > vectors.DEGREE
        self._field_at = self._first_field_at = vectors.NEVER
        self._turning = self._not_turning = self._unconfirmed = False

    def witness(self, field_body: Vector) -> None:
        """A steady turn and a gyro bias read alike, but only the turn moves the field."""
        t = self.navigator.t
        self._field = vectors.towards(self._field, field_body, min(1.0, (t - self._field_at) / 0.3))
        self._field_at = t
        if self._steady < 0.3 or self._first_field_at == vectors.NEVER:
            self._first_field, self._first_field_at = self._field, t
            self._turning = self._not_turning = False
        elif not self._turning:
            turn = vectors.scaled(vectors.unit(self._mean_accel), self._vertical_rate(self._mean_gyro))
            turned = vectors.rotate(
                vectors.from_turn(vectors.scaled(turn, self._first_field_at - t)), self._first_field
            )
            expected = vectors.distance(turned, self._first_field)
            if expected > CLEAR_CHANGE and not self._not_turning:
                self._turning = vectors.distance(self._field, turned) < 0.6 * expected
                self._not_turning = vectors.distance(self._field, self._first_field) < 0.4 * expected
                if self._turning and self.in_use():
                    self.navigator.doubt_rest(abs(self._vertical_rate(self._mean_gyro)))

    def step(self) -> None:
        navigator, strapdown = self.navigator, self.navigator.strapdown
        dt = navigator.t - self._t
        gyro = vectors.scaled(vectors.subtract(strapdown.gyro_sum, self._gyro_sum), 1 / dt)
        accel = vectors.scaled(vectors.subtract(strapdown.accel_sum, self._accel_sum), 1 / dt)
        self._t, self._gyro_sum, self._accel_sum = navigator.t, strapdown.gyro_sum, strapdown.accel_sum
        self._follow(dt, gyro, accel)
        wait = 2 * WAIT if navigator.travels and not navigator.has_gnss() else WAIT  # smooth braking is steady too
        still = self._steady >= min(wait, max(FIRST_WAIT, self._age / 2)) and self._may_be_still()
        if still:
            self.offer()
            still = self._fuse_rate(dt, gyro)
        if still:
            self._fuse_velocity(dt)
        elif navigator.at_rest:
            self._leave()
        navigator.at_rest = still

    def _leave(self) -> None:
        navigator = self.navigator
        if self._age < BRIEF and self._bias_unknown:  # it may have been the crest of a swing
            navigator.doubt_gyro_bias(1.0)
        if self._unconfirmed:
            # With no GNSS, steady travel feels like rest, so the speed that follows is unknown.
            forward = vectors.times(navigator.ned_from_body(), vectors.NORTH)
            self.kalman.widen_along(states.VELOCITY, forward, vectors.square(navigator.top_speed))

    def _follow(self, dt: float, gyro: Vector, accel: Vector) -> None:
        self._age += dt
        self._steady += dt
        quick, slow = dt / min(self._age, SMOOTHING + dt), dt / min(self._steady, 2.0 + dt)
        self._gyro, self._accel = vectors.towards(self._gyro, gyro, quick), vectors.towards(self._accel, accel, quick)
        self._mean_gyro = vectors.towards(self._mean_gyro, gyro, slow)
        self._mean_accel = vectors.towards(self._mean_accel, accel, slow)
        self._scatter += (vectors.square(vectors.distance(gyro, self._mean_gyro)) * dt / 3 - self._scatter) * slow
        if (
            vectors.distance(self._gyro, self._mean_gyro) > STEADY_RATE
            or vectors.distance(self._accel, self._mean_accel) > STEADY_FORCE
            or vectors.distance(gyro, self._mean_gyro) > 4 * STEADY_RATE
        ):
            self._steady = 0.0

    def _vertical_rate(self, gyro: Vector) -> float:
        return vectors.dot(gyro, vectors.unit(self._mean_accel))

    def _may_be_still(self) -> bool:
        navigator, kalman = self.navigator, self.kalman
        if navigator.t - navigator.moving_at < 1.5 or navigator.t < navigator.turning_until or self._turning:
            return False
        speed_sigma = math.sqrt(kalman.variance(states.VELOCITY) + kalman.variance(states.VELOCITY + 1))
        if navigator.travels and vectors.level_norm(navigator.velocity()) > min(0.5 + 4 * speed_sigma, 5.0):
            return False
        force = vectors.times(
            navigator.ned_from_body(), vectors.subtract(self._mean_accel, navigator.strapdown.accel_bias)
        )
        if force[2] > 0 or vectors.level_norm(force) > 0.3 + 4 * navigator.gravity * navigator.tilt_sigma():
            return False
        allowed = 2.5 * math.sqrt(kalman.variance(states.ACCEL_BIAS + 2))
        load = vectors.norm(force) - navigator.gravity
        if (
            navigator.flies
            and load > allowed + 0.05
            and not (navigator.has_gnss() or self._not_turning or self.started)
        ):
            # A gentle banked turn differs from rest with a bias only in its load.
            pull = math.sqrt(2 * navigator.gravity * load)
            if abs(self._vertical_rate(self._mean_gyro)) * FASTEST > pull:
                return False
        return abs(load) < allowed + 1.0

    def _fuse_rate(self, dt: float, gyro: Vector) -> bool:
        navigator = self.navigator
        bias = vectors.add(navigator.strapdown.gyro_bias, navigator.earth_rate_body())
        density = self._scatter + LEAST_NOISE**2 + vectors.square(navigator.gyro_noise / (1 + 2 * self._steady))
        up = vectors.unit(self._mean_accel)
        level = vectors.unit(vectors.cross(up, vectors.NORTH if abs(up[0]) < 0.7 else vectors.EAST))
        directions = vectors.matrix(level, vectors.cross(up, level), up)
        mean = vectors.times(directions, vectors.subtract(self._mean_gyro, bias))
        smoothed = vectors.times(directions, vectors.subtract(self._gyro, bias))
        for index in range(3):
            row = self.row(index)
            row.begin(vectors.dot(smoothed, vectors.axis(index)), density / (2 * SMOOTHING))
            row.add_vector(states.GYRO_BIAS, vectors.transposed_times(directions, vectors.axis(index)))
        if not self.passes(3, 4.5, 0.05 * vectors.DEGREE):
            if self.reject() > 3.0 and self._bias_has_jumped(mean):
                navigator.doubt_gyro_bias(2.0)
                self.rejected_since = vectors.NEVER
            return False
        self.started = True
        if navigator.has_antennas():  # they tell a slow turn from a bias, and stillness cannot
            self.accept()
            return True
        residuals = vectors.times(directions, vectors.subtract(gyro, bias))
        for index in range(3):
            row = self.row(index)
            row.residual, row.noise = vectors.dot(residuals, vectors.axis(index)), density / dt
        # A slow tilting is steady too, until it has gone far enough for the accelerometer to show it.
        level_is_bias = (
            self._steady > 2.5 or navigator.tilt_drift() < 0.1 * vectors.DEGREE or self._would_have_tilted(mean)
        )
        for index in range(0 if level_is_bias else 2, 3):
            self.kalman.update(self.row(index))
        self.accept()
        return True

    def _bias_has_jumped(self, rate: Vector) -> bool:
        """`rate` is about two level axes and the vertical. A true turn leaks a little into the level ones."""
        if vectors.norm(rate) > LARGEST_BIAS:
            return False
        return self._not_turning or (self._would_have_tilted(rate) and vectors.level_norm(rate) > 0.2 * abs(rate[2]))

    def _would_have_tilted(self, rate: Vector) -> bool:
        return vectors.level_norm(rate) * self._steady * self.navigator.gravity > 3 * STEADY_FORCE

    def _fuse_velocity(self, dt: float) -> None:
        navigator = self.navigator
        self._unconfirmed = not navigator.has_gnss()
        if not self._unconfirmed and navigator.tilt_sigma() < vectors.DEGREE:
            return  # GNSS is the better judge of a slow creep
        if not navigator.at_rest and self._unconfirmed:
            navigator.reset_velocity(vectors.ZERO, 0.05)
        velocity = navigator.velocity()
        for index in range(3):
            row = self.row(index)
            row.begin(-vectors.dot(velocity, vectors.axis(index)), 1e-4 / dt)
            row.add(states.VELOCITY + index, 1.0)
            self.kalman.update(row)
        navigator.settle()
