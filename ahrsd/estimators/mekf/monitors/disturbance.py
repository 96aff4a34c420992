"""Decides what a magnetometer's lasting disagreement means: a new place, a new offset, or a heading that was wrong.

The methods that return True have changed the expected field or the offset, and the source must start again.
"""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.alignment import field
from ahrsd.estimators.mekf.alignment.field import ExpectedField
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.field_sums import Survey
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.parameters import Profile
from ahrsd.estimators.vectors import Quaternion
from ahrsd.samples import Vector

SHORTEST_WAIT = 3.0
SURVEY_TIME = 12.0
LONGEST_WAIT = 150.0
"""Seconds for which a steady new field is refused when nothing says which is right and the heading holds without it."""
DRIFT_TIME = 4.0
LEAST_DRIFT = 2 * vectors.DEGREE
LEAST_OFFSET = 1.0
LEAST_WOBBLE = 0.002
FIRST_TURN = 0.25
"""rad: a compass that fails once it has turned this far, and has never passed a turn, was not calibrated."""


class Surveyor:
    def __init__(self, navigator: Navigator, expected: ExpectedField, profile: Profile) -> None:
        self._navigator = navigator
        self._kalman = navigator.kalman
        self._expected = expected
        self._tolerance = profile.field_tolerance
        self._offset_prior = profile.mag_offset[0]
        self._survey = Survey()
        self._surveyed = 0.0
        self._alignments = 0
        self._former = vectors.ZERO
        self._first_attitude = vectors.NO_TURN
        self._fused_attitude = vectors.NO_TURN
        self._proven = False
        """The field has stayed steady through a turn, as only a calibrated compass's does"""
        self.failed_turn = False
        self._held_for = 0.0
        self.carried_for = 0.0
        """Seconds of movement through which the field in use has held"""
        self._carried_off = False
        """The disagreement began in movement, as it does when a handheld sensor is taken away from iron"""
        self._rested_at = vectors.NEVER
        self._marked_at = vectors.NEVER
        self._marked_error = 0.0
        self._marked_off_track = 0.0
        self._drift = 0.0
        self._gyro_slipped = False
        self._blamed_offset = False
        self._first_offset = vectors.ZERO

    def start(self, field_ned: Vector) -> None:
        """Until a turn proves the calibration, whatever differs from the model may be an offset."""
        expected = self._expected
        self._first_attitude = self._navigator.strapdown.attitude
        self._gyro_slipped = False
        if self._proven or not expected.has_model or expected.down_offset_sigma() > 5:
            return
        mismatch = expected.model_mismatch(field_ned)
        if mismatch > expected.level_offset_sigma():
            if not self._blamed_offset:
                self._blamed_offset, self._first_offset = True, self._kalman.vector(states.MAG_OFFSET)
            self._kalman.widen(states.MAG_OFFSET, 3, mismatch * mismatch)

    def suspicion(self) -> float:
        """rad: until a turn proves the compass, what parts strength and dip from the model may turn the bearing too."""
        expected = self._expected
        if self._proven or self._navigator.heading_verified or expected.down_offset_sigma() > 5:
            return 0.0
        return expected.model_mismatch(self._kalman.vector(states.FIELD)) / max(1.0, expected.reference[0])

    def after_fusing(self, samples: Survey, dt: float) -> bool:
        """Data that was taken as calibrated may show, as it turns, an offset too large for the states to find."""
        survey = self._survey
        self._fused_attitude = self._navigator.strapdown.attitude
        self._extend(samples, dt)
        self.carried_for += 0.0 if self._navigator.at_rest else dt
        if self._surveyed < SHORTEST_WAIT or not survey.has_turned() or vectors.norm(survey.field) < field.WEAKEST:
            return False
        change = vectors.subtract(survey.offset, self._kalman.vector(states.MAG_OFFSET))
        if (
            vectors.norm(vectors.times(vectors.diagonal(survey.offset_weights), change))
            < LEAST_OFFSET + survey.misfit / 2
        ):
            self._proven, self._blamed_offset = True, False
            self._held_for += dt
            return False
        self._adopt(not self._proven, False)
        return True

    def begin_rejecting(self, started: bool) -> None:
        self._gyro_slipped = False
        self._marked_at = vectors.NEVER
        self.failed_turn = started and not self._proven and self._turned_since(self._first_attitude) > FIRST_TURN
        navigator = self._navigator
        self._carried_off = started and not (navigator.travels or navigator.at_rest or navigator.heading_verified)
        if not self.failed_turn:
            self._surveyed = 0.0

    def after_rejecting(self, samples: Survey, dt: float, lasted: float, uncalibrated: bool) -> bool:
        navigator, expected, survey = self._navigator, self._expected, self._survey
        if 2.0 < lasted < 2.5 and self._looks_like_a_gyro_fault(expected.measured(samples)):
            self._gyro_slipped, self._surveyed, navigator.heading_verified = True, 0.0, False
        left_behind = self._carried_off and self.carried_for < SHORTEST_WAIT and lasted > 1.0
        if (self.failed_turn or self._gyro_slipped or left_behind) and not navigator.heading_verified:
            navigator.heading_doubted_until = navigator.t + 3.0
        if self._keeps_drifting(expected.measured(samples)):
            navigator.lose_heading()
            navigator.doubt_rest(abs(self._drift) / DRIFT_TIME)
            return True
        self._extend(samples, dt)
        steady = vectors.times(navigator.frame, survey.field)
        plausible = expected.is_plausible(steady) and not uncalibrated
        evident = plausible and (self._gyro_slipped or self._is_better(steady) or self._outlasts_the_old_field())
        if self._surveyed < (SHORTEST_WAIT if evident else self._patience(steady)):
            return False

        as_at_first = vectors.times(navigator.frame, survey.mean_field(self._first_offset))
        if self._blamed_offset and expected.model_mismatch(as_at_first) < self._tolerance:
            self._restore_offset()
        elif navigator.heading_is_held():
            self._relearn_offset(samples)
        elif survey.has_turned():
            if vectors.norm(steady) < field.WEAKEST:  # samples that stay fixed in the body: the turn never happened
                return False
            self._adopt(self.failed_turn, uncalibrated)
        elif evident or (plausible and expected.model_mismatch(steady) < self._tolerance):
            self._adopt(self.failed_turn, False)
        elif uncalibrated:
            return False
        else:
            self._relearn_offset(samples)
        self._surveyed = 0.0
        return True

    def _outlasts_the_old_field(self) -> bool:
        """A field that stays the same from place to place is the Earth's. One known from one place may be iron's."""
        moved = vectors.distance(self._survey.offset, self._kalman.vector(states.MAG_OFFSET))
        lasted = min(self._surveyed, self._navigator.t - self._rested_at)
        brief = self.carried_for < SURVEY_TIME and lasted > SHORTEST_WAIT + self.carried_for
        wobbled = vectors.norm(self._survey.offset_weights) > LEAST_WOBBLE  # enough to show an attached magnet
        return self._carried_off and brief and wobbled and moved < self._tolerance

    def _extend(self, samples: Survey, dt: float) -> None:
        survey = self._survey
        if self._alignments != self._navigator.alignments:
            self._alignments, self._surveyed = self._navigator.alignments, 0.0
        survey.merge(samples, 1 - dt / SURVEY_TIME if self._surveyed > 0 else 0.0)
        self._surveyed += dt
        if self._navigator.at_rest:
            self._rested_at = self._navigator.t
        survey.fit(self._kalman.vector(states.MAG_OFFSET))
        if survey.misfit > 1.5 + 0.6 * self._tolerance:
            self._surveyed = 0.0

    def _patience(self, field_ned: Vector) -> float:
        navigator = self._navigator
        would_realign = navigator.heading_known and not navigator.heading_is_held() and self._disagrees(field_ned)
        if self._proven and would_realign and self._survey.has_turned():
            # The longer the old field has held, the likelier that this is iron which will soon be left behind.
            return max(SURVEY_TIME, min(LONGEST_WAIT / 3, 1.5 * self._held_for))
        if self._survey.has_turned() or navigator.has_antennas() or not navigator.heading_known:
            return SURVEY_TIME
        return LONGEST_WAIT if navigator.heading_sigma() < 3 * vectors.DEGREE else LONGEST_WAIT / 3

    def _disagrees(self, field_ned: Vector) -> bool:
        unsteady = self._survey.misfit / max(1.0, vectors.level_norm(field_ned))
        return abs(self._expected.heading_error(field_ned)) > 0.1 + unsteady + 2 * self._navigator.heading_sigma()

    def _turned_since(self, attitude: Quaternion) -> float:
        return vectors.angle_between(attitude, self._navigator.strapdown.attitude)

    def _looks_like_a_gyro_fault(self, field_ned: Vector) -> bool:
        """The field changed its bearing alone, and did so just as the gyro reported a turn."""
        navigator, expected = self._navigator, self._expected
        if not navigator.heading_known or navigator.has_antennas() or navigator.t - navigator.confirmed_at < 5:
            return False
        same_shape = vectors.distance(field.shape(field_ned), expected.reference) < self._tolerance
        return (
            same_shape and self._turned_since(self._fused_attitude) > abs(expected.heading_error(field_ned)) / 2 > 0.1
        )

    def _keeps_drifting(self, field_ned: Vector) -> bool:
        """The field keeps its shape while its bearing moves on and on: it is the gyro's bias that is wrong."""
        navigator, expected = self._navigator, self._expected
        bent = vectors.distance(field.shape(field_ned), expected.reference)
        if not (bent < 1.5 * self._tolerance and navigator.heading_known) or navigator.heading_is_held():
            self._marked_at = vectors.NEVER
            return False
        if navigator.t - self._marked_at < DRIFT_TIME:
            return False
        error, before = expected.heading_error(field_ned), self._drift
        self._drift = (
            vectors.wrapped(error - self._marked_error) if navigator.t - self._marked_at < 2 * DRIFT_TIME else 0.0
        )
        nose = vectors.times(navigator.ned_from_body(), vectors.NORTH)
        off_track = vectors.bearing(navigator.velocity()) - vectors.bearing(nose)
        track_drift = vectors.wrapped(off_track - self._marked_off_track)
        self._marked_at, self._marked_error, self._marked_off_track = navigator.t, error, off_track
        has_track = navigator.travels and navigator.has_gnss() and vectors.level_norm(navigator.velocity()) > 3.0
        if has_track and track_drift * self._drift < 0.4 * self._drift * self._drift:
            return False  # the track sides with the gyro, so it is the field that moves
        by_tilt = 3 * navigator.tilt_sigma() * vectors.norm(field_ned)
        if bent > 1.0 + by_tilt + 0.1 * abs(error) * expected.reference[0]:
            return False  # a disturbance that grows bends strength and dip along with the bearing
        steady = abs(self._drift - before) < 0.6 * max(abs(before), abs(self._drift))
        return steady and abs(self._drift) > LEAST_DRIFT and self._drift * error > 0

    def _is_better(self, field_ned: Vector) -> bool:
        """Whether the reference itself came from a disturbance that has now ended."""
        expected = self._expected
        standard = expected.model if expected.has_model else self._former
        gain = vectors.distance(expected.reference, standard) - 2 * vectors.distance(field.shape(field_ned), standard)
        return standard[0] > 0 and expected.reference[0] > 0 and gain > 2.0

    def _restore_offset(self) -> None:
        """The field that did not match the model at the start was a passing disturbance, and not the vehicle's own."""
        self._kalman.set_vector(states.MAG_OFFSET, self._first_offset)
        self._kalman.reset(states.MAG_OFFSET, 3, self._offset_prior)
        self._blamed_offset, self._expected.reference = False, vectors.ZERO
        if not self._navigator.heading_verified:
            self._navigator.lose_heading()

    def _relearn_offset(self, samples: Survey) -> None:
        """Keep the heading, and take whatever is left over as belonging to the vehicle."""
        expected = self._expected
        if expected.has_model:
            expected.reference = expected.model
        level = vectors.scaled(expected.north(), expected.reference[0])
        left_over = vectors.distance(expected.measured(samples), (level[0], level[1], expected.reference[2]))
        self._kalman.reset(states.MAG_OFFSET, 3, 2.0 + left_over)

    def _adopt(self, never_right: bool, uncalibrated: bool) -> None:
        """Take the surveyed field and offset, and the heading from them if it differs and GNSS does not hold it."""
        navigator, kalman, survey = self._navigator, self._kalman, self._survey
        moved = vectors.distance(survey.offset, kalman.vector(states.MAG_OFFSET))
        if survey.has_turned() and (moved > 2.0 or uncalibrated):
            kalman.set_vector(states.MAG_OFFSET, survey.offset)
            for index in range(3):
                weight = vectors.dot(survey.offset_weights, vectors.axis(index))
                widest = moved + math.sqrt(kalman.variance(states.MAG_OFFSET + index))
                kalman.reset(states.MAG_OFFSET + index, 1, min(0.3 * (1 + survey.misfit) / max(weight, 0.01), widest))
        steady = vectors.times(navigator.frame, survey.field)
        if (self._disagrees(steady) and not navigator.heading_is_held()) or (
            never_right and not navigator.heading_verified
        ):
            navigator.lose_heading()
            navigator.doubt_gyro_bias(0.25)
            self._held_for, self.carried_for = 0.0, self._surveyed
        self._former, self._expected.reference = self._expected.reference, field.shape(steady)
        self._surveyed = 0.0
