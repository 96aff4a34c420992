"""Decides when the vehicle is at rest, and undoes what was learned from a rest that was none."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.zero_velocity import ZeroVelocity
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.core.steadiness import Steadiness
from ahrsd.samples import Vector

FIRST_WAIT = 0.4
TURN_MEMORY = 60.0
FASTEST = 250.0
CLEAR_CHANGE = 1.5
"""µT by which the field must change to show a turn."""


class RestMonitor:
    def __init__(self, navigator: Navigator, source: ZeroVelocity, steadiness: Steadiness) -> None:
        self._navigator, self._source, self._steadiness, self._situation = (
            navigator,
            source,
            steadiness,
            source.situation,
        )
        self._field = self._first_field = vectors.ZERO
        self.restart()

    def restart(self) -> None:
        self._steadiness.restart()
        self._source.stop()
        self._bias_unknown = self._navigator.level_bias_sigma() > vectors.DEGREE
        self._field_at = self._first_field_at = self._turning_until = vectors.NEVER
        self._turning = self._not_turning = False

    def distrust(self) -> None:
        """The compass has shown a turn that the gyro missed, so what looks like rest may be that turn."""
        self._turning_until = self._navigator.t + TURN_MEMORY

    def step(self, dt: float) -> bool:
        """Returns whether it is at rest."""
        parameters, steadiness, situation = self._navigator.parameters, self._steadiness, self._situation
        steadiness.step(dt)
        wait = parameters.rest_wait * (2 if parameters.travels and not situation.with_gnss else 1)  # braking is steady
        steady = steadiness.steady_for >= vectors.clamped(steadiness.age / 2, FIRST_WAIT, wait)
        doubted = situation.moving or self._turning or self._navigator.t < self._turning_until
        if steady and parameters.travels and not situation.with_gnss and self._bias_has_jumped():
            self._navigator.reopen_gyro_bias(2.0, "the gyro's bias jumped")
            self._navigator.lose_attitude(self._navigator.cause)
        elif steady and not doubted and self._may_be_still() and self._source.update(dt):
            return True
        if situation.at_rest:
            self._leave()
        return False

    def take_field(self, field_body: Vector) -> None:
        """A steady turn and a gyro bias read alike, but only the turn moves the field."""
        navigator, steadiness = self._navigator, self._steadiness
        self._field = vectors.towards(self._field, field_body, min(1.0, (navigator.t - self._field_at) / 0.3))
        self._field_at = navigator.t
        if steadiness.steady_for < FIRST_WAIT or self._first_field_at == vectors.NEVER:
            self._first_field, self._first_field_at = self._field, navigator.t
            self._turning = self._not_turning = False
        if self._turning or self._not_turning:
            return
        angle = steadiness.vertical_rate() * (self._first_field_at - navigator.t)
        turn = vectors.from_rotation_vector(vectors.scaled(vectors.unit(steadiness.mean_accel), angle))
        turned = vectors.rotate(turn, self._first_field)
        expected = vectors.distance(turned, self._first_field)
        if expected > CLEAR_CHANGE:
            self._turning = vectors.distance(self._field, turned) < 0.6 * expected
            self._not_turning = vectors.distance(self._field, self._first_field) < 0.4 * expected
        if self._turning and self._situation.at_rest:
            self.distrust()
            navigator.reopen_gyro_bias(1.0, "the compass shows a turn that was learned as bias")
            bank = 2 * steadiness.vertical_rate() * navigator.parameters.top_speed / navigator.gravity
            navigator.kalman.add_noise(states.ATTITUDE, 2, 0.0 if self._situation.with_gnss else min(0.1, bank * bank))

    def _may_be_still(self) -> bool:
        navigator, kalman, steadiness = self._navigator, self._navigator.kalman, self._steadiness
        speed_sigma = math.sqrt(kalman.variance(states.VELOCITY) + kalman.variance(states.VELOCITY + 1))
        if navigator.parameters.travels and vectors.level_norm(navigator.velocity()) > min(0.5 + 4 * speed_sigma, 5.0):
            return False
        force = vectors.times(
            navigator.ned_from_body(), vectors.subtract(steadiness.mean_accel, navigator.strapdown.accel_bias)
        )
        if force[2] > 0 or vectors.level_norm(force) > 0.3 + 4 * navigator.gravity * navigator.tilt_sigma():
            return False
        allowed, load = 2.5 * math.sqrt(kalman.variance(states.ACCEL_BIAS + 2)), vectors.norm(force) - navigator.gravity
        unproven = not (self._situation.with_gnss or self._not_turning or self._source.started)
        if navigator.parameters.flies and unproven and load > allowed + 0.05:
            # A gentle banked turn differs from rest with a bias only in its load.
            return abs(steadiness.vertical_rate()) * FASTEST < math.sqrt(2 * navigator.gravity * load) and load < 1.0
        return abs(load) < allowed + 1.0

    def _bias_has_jumped(self) -> bool:
        """The gyro reports a tilting that would by now have shown in the force, and that is no banked turn."""
        navigator, steadiness = self._navigator, self._steadiness
        rate = vectors.subtract(steadiness.mean_gyro, navigator.strapdown.gyro_bias)
        level = vectors.norm(vectors.cross(rate, vectors.unit(steadiness.mean_accel)))
        unseen = (
            (level - 4 * navigator.level_bias_sigma() - navigator.parameters.rest_rate)
            * steadiness.steady_for
            * navigator.gravity
        )
        bank, load = level / (vectors.norm(rate) + 1e-9), vectors.norm(steadiness.mean_accel) / navigator.gravity - 1
        return unseen > 3 * navigator.parameters.rest_force and bank > 0.3 and abs(load) < bank * bank / 4

    def _leave(self) -> None:
        navigator, situation = self._navigator, self._situation
        brief = self._bias_unknown and self._steadiness.age < navigator.parameters.rest_brief
        if brief or (situation.moving and vectors.norm(navigator.velocity()) > 2.0):
            navigator.reopen_gyro_bias(1.0, "what passed for rest was motion")
            if navigator.parameters.travels and not situation.with_antennas:
                navigator.kalman.add_noise(states.ATTITUDE, 2, 0.02)
        if not situation.with_gnss:  # steady travel feels like rest, so the speed that follows is unknown
            top_speed = navigator.parameters.top_speed
            navigator.kalman.add_noise_along(states.VELOCITY, navigator.forward(), top_speed * top_speed)
