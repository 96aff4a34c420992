"""The compass. It corrects the heading and its own states, and never the tilt.

Samples are averaged in the gyro frame. The field's three components and the offset are states, so a hard iron error
is learned as the vehicle turns.
"""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.alignment import field
from ahrsd.estimators.mekf.alignment.field import ExpectedField
from ahrsd.estimators.mekf.alignment.motion import Course
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.field_sums import Survey
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.monitors.disturbance import Surveyor
from ahrsd.estimators.mekf.parameters import Profile
from ahrsd.samples import Vector

UNKNOWN_DECLINATION = 0.25
DEVIATION_TIME = 1200.0
"""Seconds in which a learned deviation fades back to the model's declination."""
LEVEL_ENOUGH = 4 * vectors.DEGREE
WIDE_OFFSET = 0.3
"""As a share of the level field: beyond this sigma the offset leaves the compass useless."""
CLEAN_TIME = 0.8
"""Seconds of good samples that end a disturbance."""
SCATTER_TIME = 1.0
SHOWING_TURN = 0.45
SHOWING_TIME = 15.0
LEAST_SPREAD = 0.25
"""The sine of the angle between force and field below which the two do not fix an attitude."""
GENTLE = 1.0
"""m/s²: less level acceleration leaves the tilt near enough for a first bearing."""
DOUBT = 10.0
LEAN_TIME = 3.0
LEAST_LEAN = 0.5
"""µT by which the field may stay to one side, as it does from place to place in any room."""


class Magnetometer(Source):
    def __init__(self, navigator: Navigator, course: Course, profile: Profile) -> None:
        Source.__init__(self, navigator)
        self._course = course
        self._noise = profile.mag_noise
        self._wander = profile.field_wander
        self._strength_wander = profile.strength_wander
        self._wander_time = profile.field_time
        self._tolerance = profile.field_tolerance
        self._deviation = profile.deviation
        self._expected = ExpectedField(navigator)
        self._surveyor = Surveyor(navigator, self._expected, profile)
        self.samples = Survey()
        """Since the last step"""
        self.disturbed = False
        self.uncalibrated = False
        self._disturbed_at = vectors.NEVER
        self._scatter = vectors.ZERO
        self._shown_attitude = vectors.NO_TURN
        self._shown_verified = False
        self._shown_at = vectors.NEVER
        self._misfit = 0.0
        self._lean = 0.0
        self._only_witness = profile.flies and profile.mag_offset[0] < self._tolerance
        self._guessed = False
        self._true_north = False
        for index in range(3):
            self.kalman.reset(states.MAG_OFFSET + index, 1, profile.mag_offset[index])
        self.kalman.reset(states.MAG_DELAY, 1, profile.mag_delay)
        self.kalman.reset(states.DECLINATION, 1, self._deviation)

    def set_model(self, field_ned: Vector) -> None:
        """The first model turns a magnetic heading into a true one. Later ones follow the vehicle's travels."""
        navigator, kalman, expected = self.navigator, self.kalman, self._expected
        declination = vectors.bearing(field_ned)
        if expected.has_model:
            kalman.value[states.DECLINATION] += vectors.wrapped(declination - expected.declination)
        else:
            if navigator.true_north:
                self.started = False
            elif navigator.aligned:
                navigator.turn_north(declination)
            kalman.value[states.DECLINATION] = declination
            kalman.reset(states.DECLINATION, 1, self._deviation)
        expected.model, expected.declination = field.shape(field_ned), declination
        expected.has_model = self._true_north = navigator.true_north = True

    def take(self, stamp: float, field_body: Vector) -> None:
        strapdown = self.navigator.strapdown
        t = stamp - self.kalman.value[states.MAG_DELAY]
        if 0 < vectors.dot(field_body, field_body) < 1e10 and strapdown.history.covers(t):
            self.samples.add(vectors.to_matrix(strapdown.history.attitude(t)), field_body, strapdown.rate)

    def step(self) -> None:
        navigator = self.navigator
        dt = min(1.0, navigator.t - self.offered_at)
        self.offer()
        if navigator.true_north and not self._true_north:  # GNSS has come with no position to give the declination
            self._true_north = True
            self.started = False
            self.kalman.reset(states.DECLINATION, 1, UNKNOWN_DECLINATION)
            if not navigator.heading_verified:
                navigator.lose_heading()
        if not (self.started and navigator.heading_known):
            self._try_to_start(dt)
        if self.started:
            self._fuse(dt)
        self._question_the_turn()
        self.samples.clear()

    def _question_the_turn(self) -> None:
        """In flight a gyro bias passes for a turn, and so for a bank. At first only the compass can tell."""
        navigator = self.navigator
        if navigator.at_rest or navigator.has_gnss() or navigator.has_antennas() or navigator.heading_was_valid:
            self._only_witness = False
        if self._only_witness and self.is_rejecting() and navigator.t - self.rejected_since > 1.0:
            navigator.tilt_doubted_until = max(navigator.tilt_doubted_until, navigator.t + DOUBT)

    def _try_to_start(self, dt: float) -> None:
        navigator, expected = self.navigator, self._expected
        self.started = False
        doubtful = self.uncalibrated or self.disturbed or navigator.has_gnss()
        if not navigator.heading_known and not (self._guessed and doubtful):
            navigator.turn_north(expected.heading_error(expected.measured(self.samples)))  # to be going on with
            self._guessed = True
        # With GNSS velocity, the tilt of an accelerating sensor is only found once there is a heading.
        waiting_on_us = navigator.has_gnss() and not navigator.travels and navigator.t - navigator.moving_at < 1.5
        if navigator.tilt_sigma() > (0.4 if waiting_on_us else LEVEL_ENOUGH):
            return
        if waiting_on_us and expected.has_model and not navigator.heading_known and not self._align_in_motion():
            return
        measured = expected.measured(self.samples)
        self.disturbed = expected.is_disturbed(measured) or not expected.is_plausible(measured)
        level = max(expected.model[0], min(vectors.level_norm(measured), field.WEAKEST))
        self.uncalibrated = expected.level_offset_sigma() > WIDE_OFFSET * level
        if self.disturbed or (self.uncalibrated and not navigator.heading_verified):
            self._reject(dt)
        else:
            self._start(measured)

    def _align_in_motion(self) -> bool:
        """Under acceleration a bearing needs the tilt and the tilt a bearing, so find both from force and field.

        Returns whether the compass may start.
        """
        navigator, expected, course = self.navigator, self._expected, self._course
        if vectors.norm(course.seen) == 0:
            return False
        measured, model = expected.measured(self.samples), expected.model_ned()
        felt = vectors.norm(vectors.turn_between(vectors.times(navigator.frame, course.felt), measured))
        seen = vectors.norm(vectors.turn_between(course.seen, model))
        if navigator.tilt_sigma() < LEVEL_ENOUGH or course.acceleration == 0:
            return True
        calibrated = expected.level_offset_sigma() < WIDE_OFFSET * expected.model[0]
        if not (calibrated and abs(felt - seen) < 0.15 and math.sin(seen) > LEAST_SPREAD):
            return course.acceleration < GENTLE
        course.align_on_force(measured, model, 0.05 / math.sin(seen))
        return True

    def _start(self, measured: Vector) -> None:
        navigator, kalman, expected = self.navigator, self.kalman, self._expected
        self._surveyor.start(measured)
        if not navigator.heading_known:
            navigator.align_heading(expected.heading_error(measured), 0.4, False)
        if expected.reference[0] == 0:
            by_model = expected.has_model and (self.uncalibrated or expected.down_offset_sigma() > 5)
            expected.reference = expected.model if by_model else field.shape(measured)
        sigma = 0.1 * vectors.norm(expected.reference) + (0.0 if expected.has_model else expected.down_offset_sigma())
        kalman.set_vector(states.FIELD, expected.reference)
        kalman.reset(states.FIELD, 3, sigma)
        kalman.reset(states.FIELD + 1, 1, self._wander)
        self._disturbed_at, self._shown_at = vectors.NEVER, navigator.t
        self._lean = 0.0
        self.started = True

    def _fuse(self, dt: float) -> None:
        navigator, kalman, expected = self.navigator, self.kalman, self._expected
        self._let_field_wander(dt)
        measured = expected.measured(self.samples)
        self.uncalibrated = expected.level_offset_sigma() > WIDE_OFFSET * expected.reference[0]
        self.disturbed = expected.is_disturbed(measured)
        self._measure(measured)
        if not self.passes(3, 3.0, self._tolerance) or self.disturbed:
            self._disturbed_at = navigator.t
        lasting = self.is_rejecting() and navigator.t - self.rejected_since > 0.25
        if navigator.t - self._disturbed_at <= (CLEAN_TIME if lasting else 0.0):
            self._reject(dt)
            return
        self._weigh(dt, measured)
        if not (navigator.travels or navigator.at_rest or navigator.heading_verified):
            self._give_way(dt)
        # A wide offset makes the heading's slope a guess, so then the compass only learns.
        down_body = vectors.ZERO if self.uncalibrated else navigator.ned_from_body()[2]
        first = states.MAG_OFFSET if self._offset_shows() else states.MAG_DELAY
        for index in range(3):
            kalman.update_only(self.row(index), first, states.GNSS_DELAY + 1, down_body)
        self.accept()
        estimate = vectors.vector(kalman.value[states.FIELD], 0.0, kalman.value[states.FIELD + 2])
        unsettled = expected.level_offset_sigma() + expected.down_offset_sigma() > 4.0
        share = 1.0 if unsettled else dt / max(5.0, min(60.0, self.fused * dt))
        expected.reference = vectors.towards(expected.reference, estimate, share)
        if self._surveyor.after_fusing(self.samples, dt):
            self.started = False

    def _reject(self, dt: float) -> None:
        if not self.is_rejecting():
            self._surveyor.begin_rejecting(self.started)
        if self._surveyor.failed_turn and not self.navigator.heading_verified:
            self._scatter = vectors.scaled((1.0, 1.0, 1.0), self._tolerance * self._tolerance)
        if self._surveyor.after_rejecting(self.samples, dt, self.reject(), self.uncalibrated):
            self.started = self.uncalibrated = False
            self.rejected_since = vectors.NEVER

    def _offset_shows(self) -> bool:
        """Only for a while after a turn or a new heading. In between, the noise alone would walk the offset away."""
        navigator = self.navigator
        turned = vectors.angle_between(self._shown_attitude, navigator.strapdown.attitude) > SHOWING_TURN
        if turned or self._shown_verified != navigator.heading_verified:
            self._shown_attitude, self._shown_verified = navigator.strapdown.attitude, navigator.heading_verified
            self._shown_at = navigator.t
        return navigator.t - self._shown_at < SHOWING_TIME

    def _let_field_wander(self, dt: float) -> None:
        kalman = self.kalman
        moved = dt / self._wander_time * (0.02 if self.navigator.at_rest else 1.0)
        kalman.decay(states.FIELD + 1, moved, self._wander)
        kalman.widen(states.FIELD, 1, 2 * vectors.square(self._strength_wander) * moved)
        kalman.widen(states.FIELD + 2, 1, 2 * vectors.square(self._strength_wander) * moved)
        kalman.widen(states.MAG_OFFSET, 3, 1e-6 * dt)
        if self._expected.has_model:
            deviation = vectors.wrapped(kalman.value[states.DECLINATION] - self._expected.declination)
            kalman.value[states.DECLINATION] -= deviation * dt / DEVIATION_TIME

    def _measure(self, field_ned: Vector) -> None:
        """Level strength, bearing and downward strength. The bearing is linear in the heading at any error."""
        navigator, samples = self.navigator, self.samples
        estimate, along = self.kalman.vector(states.FIELD), self._expected.north()
        level, error = max(1.0, estimate[0]), self._expected.heading_error(field_ned)
        measured = vectors.vector(vectors.level_norm(field_ned), -error * level, field_ned[2])
        if self.uncalibrated:  # but with a wide offset it is the components that are linear
            measured = vectors.vector(vectors.dot(field_ned, along), vectors.cross(along, field_ned)[2], field_ned[2])
        elif abs(error) > 0.2:
            along = vectors.unit((field_ned[0], field_ned[1], 0.0))
        axes = vectors.matrix(along, vectors.cross(vectors.DOWN, along), vectors.DOWN)
        residual, whole = (
            vectors.subtract(measured, estimate),
            vectors.transposed_times(axes, (level, 0.0, estimate[2])),
        )
        for index in range(3):
            direction = vectors.transposed_times(axes, vectors.axis(index))
            in_gyro_frame = vectors.scaled(vectors.transposed_times(navigator.frame, direction), 1 / samples.count)
            row = self.row(index)
            row.begin(vectors.dot(residual, vectors.axis(index)), 0.25 / samples.count)
            row.add(states.FIELD + index, 1.0)
            row.add_vector(states.ATTITUDE, vectors.cross(direction, whole))
            row.add_vector(states.MAG_OFFSET, vectors.transposed_times(samples.rotation, in_gyro_frame))
            row.add(states.MAG_DELAY, vectors.dot(samples.swept, in_gyro_frame))
        self.row(1).add(states.DECLINATION, level)

    def _weigh(self, dt: float, field_ned: Vector) -> None:
        """Errors that the states do not explain last a while, so they count for more than their size."""
        navigator = self.navigator
        excess = vectors.vector(self._excess(0), self._excess(1), self._excess(2))
        # What bends the field's strength and dip most likely bends its bearing as much.
        bent = vectors.distance(field.shape(field_ned), self._expected.reference) - self._tolerance / 4
        bent -= 3 * max(0.0, self._expected.down_offset_sigma() - 1.0)
        excess = vectors.add_scaled(excess, vectors.EAST, vectors.square(max(0.0, bent)))
        self._scatter = vectors.towards(self._scatter, excess, dt / (dt + 3.0))
        for index in range(3):
            density = self._noise * self._noise + SCATTER_TIME * vectors.dot(self._scatter, vectors.axis(index))
            self.row(index).noise = density / dt
        misfit = 0.3 * max(self._scatter[0], self._scatter[1]) / vectors.square(max(1.0, self._expected.reference[0]))
        self._misfit += (misfit - self._misfit) * dt / (dt + 5.0)
        navigator.compass_misfit = max(self._misfit, vectors.square(self._surveyor.suspicion()))

    def _give_way(self, dt: float) -> None:
        """A bearing that stays off while the sensor is carried about is the heading's error, and not the place's."""
        self._lean += (self.row(1).residual - self._lean) * dt / (dt + LEAN_TIME)
        lean = max(0.0, abs(self._lean) - LEAST_LEAN) / max(1.0, self._expected.reference[0])
        self.kalman.widen(states.HEADING, 1, lean * lean * dt / (LEAN_TIME + 2 * self._surveyor.carried_for))

    def _excess(self, index: int) -> float:
        row = self.row(index)
        return max(0.0, row.residual * row.residual - row.noise - self.kalman.spread(row))
