"""How far the estimate can be trusted: its sigmas, its flags and where its heading comes from."""

import math

from ahrsd.estimators import validity, vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

REGAIN = 0.9
"""A flag rises at this share of the sigma at which it drops, so that it does not flicker."""
WIDEST_TILT = 2.5 * vectors.DEGREE
WIDEST_HEADING = 4.5 * vectors.DEGREE
"""Limits on the whole sigma, with the allowances for errors that the covariance does not hold."""
MISFIT_TIME = 3.5
"""A lasting velocity error passes for the tilt that would build it up in this many seconds."""
HEADING_LEVER = 9.0
"""Heading shows only in level accelerations, so the same error counts this many times as much in its variance."""
SETTLING = 2.0
"""Seconds after which a compass heading need meet only WIDEST_HEADING, which is for an error that has settled."""


class Verdict:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._tilt_limit = validity.TILT_SIGMA_LIMIT
        self._heading_limit = validity.HEADING_SIGMA_LIMIT
        self.sigma = (vectors.PI, vectors.PI, vectors.PI)
        self.tilt_valid = False
        self.heading_valid = False
        self._unsettled_at = vectors.NEVER

    def update(self, by_compass: bool) -> None:
        navigator = self._navigator
        bank = self._unmodelled_bank()
        further_tilt = navigator.velocity_misfit / vectors.square(MISFIT_TIME * navigator.gravity)
        further_heading = 0.0 if navigator.has_antennas() else HEADING_LEVER * further_tilt
        if not navigator.heading_is_held():
            further_heading += navigator.compass_misfit

        tilt = vectors.square(navigator.tilt_sigma()) + bank
        self.tilt_valid = (
            _within(tilt, self._tilt_limit, self.tilt_valid)
            and _within(tilt + further_tilt, WIDEST_TILT, self.tilt_valid)
            and navigator.t > navigator.tilt_doubted_until
        )
        if not (self.tilt_valid and navigator.heading_known):
            self._unsettled_at = navigator.t
        heading = vectors.square(navigator.heading_sigma())
        self.heading_valid = (
            (
                _within(heading, self._heading_limit, self.heading_valid)
                or (by_compass and navigator.t - self._unsettled_at > SETTLING)
            )
            and _within(heading + further_heading, WIDEST_HEADING, self.heading_valid)
            and self.tilt_valid
            and navigator.t > navigator.heading_doubted_until
        )
        navigator.tilt_was_valid = navigator.tilt_was_valid or self.tilt_valid
        navigator.heading_was_valid = navigator.heading_was_valid or self.heading_valid

        nose = vectors.times(navigator.ned_from_body(), vectors.NORTH)
        level = max(vectors.level_norm(nose), 1e-6)
        about_roll = vectors.vector(nose[0] / (level * level), nose[1] / (level * level), 0.0)
        about_pitch = vectors.vector(-nose[1] / level, nose[0] / level, 0.0)
        about_heading = vectors.add_scaled(vectors.DOWN, about_roll, -nose[2])
        self.sigma = (
            self._sigma_about(about_roll, further_tilt + bank),
            self._sigma_about(about_pitch, further_tilt),
            self._sigma_about(about_heading, further_heading) if navigator.heading_known else vectors.PI,
        )

    def _sigma_about(self, slopes: Vector, further_variance: float) -> float:
        variance = self._navigator.kalman.variance_along(states.ATTITUDE, slopes)
        return min(vectors.PI, math.sqrt(variance + further_variance))

    def _unmodelled_bank(self) -> float:
        """An unknown speed times an unknown rate of turn is a bank, which as a product the covariance lacks."""
        navigator = self._navigator
        if not navigator.travels or navigator.has_gnss() or navigator.has_antennas() or navigator.at_rest:
            return 0.0
        body = navigator.ned_from_body()
        speed = navigator.kalman.variance_along(states.VELOCITY, vectors.times(body, vectors.NORTH))
        rate = navigator.kalman.variance_along(states.GYRO_BIAS, body[2])
        return speed * rate / vectors.square(navigator.gravity)


def _within(variance: float, limit: float, was_valid: bool) -> bool:
    return variance < vectors.square(limit if was_valid else REGAIN * limit)
