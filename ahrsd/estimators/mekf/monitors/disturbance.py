"""Decides what a compass's lasting disagreement means: a new place, a new offset, or a heading that was wrong.

A field gathers evidence by staying steady, quickly while the sensor turns and slowly while it does not. A new field
replaces the old one when it has more.
"""

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding import magnetometer
from ahrsd.estimators.mekf.aiding.magnetometer import Magnetometer
from ahrsd.estimators.mekf.alignment import field
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.field_sums import FieldSums
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.monitors.validity import Validity
from ahrsd.samples import Vector

SURVEY_TIME = 12.0
"""s for which the fit of a new field remembers."""
TELLING_RATE = 0.05
"""rad/s from which turning gathers evidence at the full rate."""
DRIFTED = 5 * vectors.DEGREE
AT_REST = 0.1
"""The rate at which a field gathers evidence with no turning."""


class DisturbanceMonitor:
    def __init__(self, navigator: Navigator, compass: Magnetometer, validity: Validity) -> None:
        self._navigator, self._compass, self._validity, self._situation = (
            navigator,
            compass,
            validity,
            compass.situation,
        )
        self._survey = FieldSums()
        self._steady_for = self._old_evidence = self._new_evidence = self._first_error = self._slipped_for = 0.0
        self._trusted_offset = self._former = vectors.ZERO
        self._fused_attitude = vectors.IDENTITY
        self._alignments = 0

    def step(self, dt: float) -> bool:
        """Returns whether the compass shows that the gyro has missed a turn, or made one up."""
        navigator, compass, parameters = self._navigator, self._compass, self._navigator.parameters
        turning = vectors.norm(navigator.rate_at(navigator.t)) / TELLING_RATE
        evidence = dt * (AT_REST if self._situation.at_rest else vectors.clamped(turning * turning, AT_REST, 1.0))
        if not compass.is_rejecting():
            self._old_evidence = min(self._old_evidence + evidence, parameters.field_memory)
            self._fused_attitude, self._steady_for = navigator.strapdown.attitude, 0.0
            if self._old_evidence > SURVEY_TIME or compass.fused == 0:
                self._trusted_offset = navigator.kalman.vector(states.MAG_OFFSET)
            return False
        self._extend(dt, evidence)
        slipped = self._gyro_slipped()
        if slipped:
            self._validity.doubt_heading(3.0, "the compass disagrees with the gyro")
        if compass.rejected_for() > 1.0 and self._may_be_bank():
            self._validity.doubt_tilt(10.0, "the compass disagrees with the gyro")
        self._slipped_for = self._slipped_for + dt if slipped else 0.0
        if self._slipped_for > parameters.field_patience and not compass.is_uncalibrated():
            self._slipped_for = 0.0
            navigator.lose_heading("the compass contradicted the gyro")
            navigator.reopen_gyro_bias(0.25, navigator.cause)
        elif self._steady_for > parameters.field_patience:
            self._consider_new_field()
        return slipped

    def _extend(self, dt: float, evidence: float) -> None:
        navigator, survey = self._navigator, self._survey
        if self._alignments != navigator.alignments:
            self._alignments, self._steady_for = navigator.alignments, 0.0
        survey.merge(self._compass.samples, 1 - dt / SURVEY_TIME if self._steady_for > 0 else 0.0)
        self._new_evidence = evidence + (self._new_evidence if self._steady_for > 0 else 0.0)
        survey.fit(navigator.kalman.vector(states.MAG_OFFSET))
        steady = survey.misfit < 1.5 + 0.6 * navigator.parameters.field_tolerance
        self._steady_for = self._steady_for + dt if steady else 0.0

    def _may_be_bank(self) -> bool:
        """After a start in flight with no GNSS, a gyro bias passes for a turn, and so for a bank."""
        situation, parameters = self._situation, self._navigator.parameters
        aided = situation.with_gnss or situation.with_antennas or situation.at_rest
        calibrated = parameters.mag_offset < parameters.field_tolerance
        return parameters.flies and calibrated and not (aided or self._validity.heading_was_valid)

    def _gyro_slipped(self) -> bool:
        """The field changed its bearing alone, and either goes on doing so or did so as the gyro reported a turn."""
        navigator, compass, measured = self._navigator, self._compass, self._compass.measured()
        same_shape = (
            vectors.distance(magnetometer.shape(measured), compass.reference) < navigator.parameters.field_tolerance
        )
        turned = vectors.angle_between(self._fused_attitude, navigator.strapdown.attitude)
        error = abs(compass.heading_error(measured))
        if compass.rejected_for() <= 2.0:
            self._first_error = error
            return False
        aided = self._situation.with_antennas or (self._situation.with_gnss and self._situation.moving)
        return same_shape and not aided and (turned > error / 2 > 0.05 or error > self._first_error + DRIFTED)

    def _consider_new_field(self) -> None:
        navigator, compass, survey, parameters = (
            self._navigator,
            self._compass,
            self._survey,
            self._navigator.parameters,
        )
        steady = vectors.times(navigator.frame, survey.field)
        plain = vectors.times(navigator.frame, survey.mean_field(self._trusted_offset))
        moved = vectors.distance(survey.offset, navigator.kalman.vector(states.MAG_OFFSET))
        outlasts = self._new_evidence > parameters.field_patience + self._old_evidence
        surveyed = self._steady_for > SURVEY_TIME
        if self._is_better(plain):
            self._adopt(self._trusted_offset, plain, "a disturbance at the start has ended")
        elif self._situation.heading_held:
            if surveyed:
                self._learn_offset_again()
        elif survey.has_turned() and (moved > 2.0 or compass.is_uncalibrated()):
            # Samples that stay fixed in the body fit a field of nothing: then the turn never happened.
            if vectors.norm(steady) > magnetometer.WEAKEST and (outlasts or (surveyed and not self._disagrees(steady))):
                self._adopt(survey.offset, steady, "the compass has a new offset")
                for index in range(3):
                    weight = max(vectors.component(survey.offset_weights, index), 0.01)
                    navigator.kalman.reset(
                        states.MAG_OFFSET + index, 1, min(0.3 * (1 + survey.misfit) / weight, moved + 1)
                    )
        elif compass.is_uncalibrated() or not outlasts:
            return
        elif compass.is_plausible(steady) and field.model_mismatch(navigator, steady) < parameters.field_tolerance:
            if moved < parameters.field_tolerance:
                self._adopt(navigator.kalman.vector(states.MAG_OFFSET), steady, "the field has changed")
        elif surveyed:
            self._learn_offset_again()

    def _is_better(self, field_ned: Vector) -> bool:
        """Whether the field in use came from a disturbance that has now ended."""
        compass, model = self._compass, self._navigator.model_field
        standard = model if model[0] > 0 else self._former
        if standard[0] == 0 or compass.reference[0] == 0 or compass.down_offset_sigma() > magnetometer.WEAKEST:
            return False
        learned = vectors.distance(self._navigator.kalman.vector(states.MAG_OFFSET), self._trusted_offset)
        worse = vectors.distance(compass.reference, standard) + learned
        return worse - 2 * vectors.distance(magnetometer.shape(field_ned), standard) > 2.0

    def _disagrees(self, field_ned: Vector) -> bool:
        unsteady = self._survey.misfit / max(1.0, vectors.level_norm(field_ned))
        return abs(self._compass.heading_error(field_ned)) > 0.1 + unsteady + 2 * self._navigator.heading_sigma()

    def _adopt(self, offset: Vector, field_ned: Vector, cause: str) -> None:
        """Take the field and offset, and the heading from them unless GNSS holds it or the old field agreed."""
        navigator, compass = self._navigator, self._compass
        unproven = self._old_evidence < SURVEY_TIME and not navigator.heading_verified()
        if not self._situation.heading_held and navigator.heading_known() and (unproven or self._disagrees(field_ned)):
            navigator.lose_heading(cause)
            navigator.reopen_gyro_bias(0.25, cause)
            self._old_evidence = self._new_evidence
        self._former, self._trusted_offset, self._steady_for = compass.reference, offset, 0.0
        compass.reset_offset(offset)
        compass.forget_field()

    def _learn_offset_again(self) -> None:
        """Keep the heading, and take whatever is left over as belonging to the vehicle."""
        navigator, compass = self._navigator, self._compass
        north = vectors.from_rotation_vector((0.0, 0.0, magnetometer.magnetic_north(navigator)))
        expected = navigator.model_field if navigator.model_field[0] > 0 else compass.reference
        left_over = vectors.distance(compass.measured(), vectors.rotate(north, expected))
        navigator.kalman.reset(states.MAG_OFFSET, 3, 2.0 + left_over)
        self._steady_for = 0.0
        compass.restart()
