"""How far the estimate can be trusted: its sigmas and its flags."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

REGAIN = 0.9
"""A flag rises at this share of the sigma at which it drops, so that it does not flicker."""
SETTLING = 2.0
"""s after which a compass heading need meet only the compass's limit, which is for an error that has settled."""


class Validity:
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        self._navigator, self._situation = navigator, situation
        self.sigma = (vectors.PI, vectors.PI, vectors.PI)
        self.tilt_valid = self.heading_valid = self._tilt_was_valid = self.heading_was_valid = False
        self._tilt_doubted_until = self._heading_doubted_until = self._unsettled_at = vectors.NEVER
        self.cause = ""
        """Of the last doubt"""
        self.resets = 0
        """Of an attitude that had been valid"""
        self.reset_angle = 0.0
        self._realigning = False

    def doubt_tilt(self, seconds: float, cause: str) -> None:
        self._tilt_doubted_until, self.cause = max(self._tilt_doubted_until, self._navigator.t + seconds), cause

    def doubt_heading(self, seconds: float, cause: str) -> None:
        self._heading_doubted_until, self.cause = self._navigator.t + seconds, cause

    def trust_tilt(self) -> None:
        self._tilt_doubted_until = vectors.NEVER

    def trust_heading(self) -> None:
        self._heading_doubted_until = vectors.NEVER

    def doubts_tilt(self) -> bool:
        return self._navigator.t < self._tilt_doubted_until

    def doubts_heading(self) -> bool:
        return self._navigator.t < self._heading_doubted_until

    def update(self, by_compass: bool, compass_misfit: float, track_sigma: float) -> None:
        """`compass_misfit` is a variance that the covariance lacks. `track_sigma` is that of wheels' direction."""
        navigator, parameters = self._navigator, self._navigator.parameters
        jump = navigator.take_jumps(self._tilt_was_valid, self.heading_was_valid)
        if jump > 0:  # the steps of one realignment count as one
            self.reset_angle = max(jump, self.reset_angle if self._realigning else 0.0)
            self.resets += not self._realigning
            self._realigning = True
        tilt, misfit = navigator.tilt_sigma(), 0.0 if self._situation.heading_held else compass_misfit
        self.tilt_valid = tilt < parameters.tilt_limit * (1.0 if self.tilt_valid else REGAIN) and not self.doubts_tilt()
        share, heading = 1.0 if self.heading_valid else REGAIN, navigator.heading_sigma()
        if not (self.tilt_valid and heading < parameters.compass_limit * share):
            self._unsettled_at = navigator.t
        sure = min(heading, track_sigma) < parameters.heading_limit * share
        self.heading_valid = (
            (sure or (by_compass and navigator.t - self._unsettled_at > SETTLING))
            and math.sqrt(heading * heading + misfit) < parameters.compass_limit * share
            and self.tilt_valid
            and not self.doubts_heading()
        )
        self._realigning &= not (self.heading_valid if self.heading_was_valid else self.tilt_valid)
        self._tilt_was_valid |= self.tilt_valid
        self.heading_was_valid |= self.heading_valid

        nose = navigator.forward()
        level = max(vectors.level_norm(nose), 1e-6)
        about_roll = vectors.vector(nose[0] / (level * level), nose[1] / (level * level), 0.0)
        about_pitch = vectors.vector(-nose[1] / level, nose[0] / level, 0.0)
        about_heading = vectors.add_scaled(vectors.DOWN, about_roll, -nose[2])
        self.sigma = (
            self._sigma_about(about_roll, 0.0),
            self._sigma_about(about_pitch, 0.0),
            self._sigma_about(about_heading, misfit) if navigator.heading_known() else vectors.PI,
        )

    def _sigma_about(self, jacobian: Vector, further_variance: float) -> float:
        variance = self._navigator.kalman.variance_along(states.ATTITUDE, jacobian)
        return min(vectors.PI, math.sqrt(variance + further_variance))
