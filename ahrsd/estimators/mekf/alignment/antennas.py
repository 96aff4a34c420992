"""Hands the antennas' epochs to their source, and decides whom to believe when they and the estimate disagree."""

import math

from ahrsd import rotation
from ahrsd.estimators.mekf.aiding.baselines import Angle, Ranges, bearing_angle
from ahrsd.estimators.mekf.engine import Engine
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import Vector
from ahrsd.vectors import Quaternion

_SURE = math.radians(4)
"""With a wider sigma the estimate has no case against the antennas."""
_NOTABLE = math.radians(3)
_REALIGNED_SIGMA = math.radians(5)
_LEAP = 0.6
_DOUBT = 3.0
_DISAGREES = "the antennas disagreed with the gyro"


class AntennaAlignment:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._navigator, self._source = engine, engine.navigator, engine.antennas
        self._continuity = 0
        self._jumped = False
        self.contradicted = False
        """The vehicle's motion says that the antennas are wrong"""

    def take_baselines(self, observation: BaselineObservation) -> None:
        ranges, stamp, whole = Ranges.of(observation), observation.t, observation.quaternion
        if ranges is None or not self._source.begin(stamp, observation.correlated_share, observation.correlation_time):
            return
        estimate = self._estimate(stamp)
        angles, explained = ranges.angles(estimate)
        if not angles or (explained and self._fuse(angles)):
            return
        best = ranges.best_attitude(estimate, whole)
        if best is None:
            self._source.reject()
            return
        x, y, z = rotation.to_rotation_vector(rotation.multiply(best, rotation.conjugate(estimate))).tolist()
        if self._should_realign((x, y, z), observation.independent):
            tilt_error, heading_error = rotation.attitude_errors(best, estimate)
            tilt_sigma = self._navigator.tilt_sigma()
            if tilt_error > (0.05 if whole is not None else 0.1 + 3 * tilt_sigma):
                self._realign((x, y, z), 0.0, _REALIGNED_SIGMA if whole is not None else max(0.2, tilt_sigma))
            else:
                self._realign(None, float(heading_error), _REALIGNED_SIGMA + tilt_sigma)
            self._fuse(ranges.angles(self._estimate(stamp))[0])

    def take_heading(self, observation: HeadingObservation) -> None:
        usable = math.isfinite(observation.heading + sum(observation.baseline_body)) and 0 < observation.sigma < 0.5
        if not (usable and self._source.begin(observation.t, 0.5, 30.0)):
            return
        angle = bearing_angle(observation, self._estimate(observation.t))
        if angle is None or self._fuse([angle]):
            return
        error = angle.angle / angle.axis_ned[2]
        if self._should_realign((0.0, 0.0, error), True):
            self._realign(None, error, _REALIGNED_SIGMA + observation.sigma + self._navigator.tilt_sigma())
            if angle := bearing_angle(observation, self._estimate(observation.t)):
                self._fuse([angle])

    def _estimate(self, stamp: float) -> Quaternion:
        return self._navigator.attitude_at(self._navigator.true_time(stamp))

    def _fuse(self, angles: list[Angle]) -> bool:
        source, navigator, was_in_use = self._source, self._navigator, self._source.in_use()
        if source.fused == 0 and self._engine.situation.at_rest and navigator.heading_known():
            navigator.reopen_gyro_bias(0.5, "what passed for rest may have been a slow turn")
        for angle in angles:
            source.add_angle(*angle)
        if not source.update():
            return False
        if not was_in_use and source.largest > _NOTABLE:
            navigator.note_jump(source.largest, "the antennas corrected the heading")
        navigator.verify_heading()
        self._engine.validity.trust_heading()
        self.contradicted, self._continuity = False, navigator.alignments + self._engine.imu.breaks
        return True

    def _should_realign(self, turn: Vector, independent: bool) -> bool:
        """Count a disagreement by `turn`, and say whether to believe the antennas over the estimate."""
        source, navigator, validity = self._source, self._navigator, self._engine.validity
        parameters = navigator.parameters
        if not source.is_rejecting():  # with no gap or outage to explain it, it is the antennas that jumped
            self._jumped = source.in_use() and self._continuity == navigator.alignments + self._engine.imu.breaks
        source.reject()
        lasted, verified = source.rejected_for(), navigator.heading_verified()
        if not navigator.heading_known():
            return True
        confirmed = navigator.t - self._engine.motion.confirmed_at < 10.0 or (self.contradicted and verified)
        self.contradicted = confirmed and abs(turn[2]) > (_LEAP if verified else 1.0)
        if self.contradicted:
            return False
        if not independent:
            if lasted > parameters.antenna_jump_patience:
                validity.doubt_heading(_DOUBT, _DISAGREES)  # which also frees the search from our prior
            return False
        if max(navigator.heading_sigma(), navigator.tilt_sigma()) > _SURE:
            return True
        if lasted > 0 or not self._jumped:
            validity.doubt_heading(_DOUBT, _DISAGREES)
            if math.hypot(*turn[:2]) > _NOTABLE:
                validity.doubt_tilt(_DOUBT / 2, _DISAGREES)
        if not self._jumped:
            return lasted > parameters.antenna_patience
        return lasted > parameters.antenna_jump_patience * (4 if math.hypot(*turn) > _LEAP else 1)

    def _realign(self, whole_turn: Vector | None, heading_turn: float, sigma: float) -> None:
        navigator, cause = self._navigator, "attitude from the antennas"
        if whole_turn:
            navigator.align_tilt(whole_turn, sigma, cause)
            self._engine.validity.trust_tilt()
        navigator.align_heading(heading_turn, sigma, cause)
        navigator.verify_heading()
