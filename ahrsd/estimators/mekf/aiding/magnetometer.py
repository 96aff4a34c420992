"""The compass. It corrects the heading, the gyro's bias about the vertical and its own states, and never the tilt.

Samples are averaged in the gyro frame. The field's three components and the offset are states, so hard iron is learned
as the vehicle turns. A field's shape is the field without its bearing: level strength, zero, and downward strength.
"""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.field_sums import FieldSums
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector
from ahrsd.vectors import Matrix

WEAKEST = 20.0
STRONGEST = 70.0
"""µT: the Earth's field lies between these everywhere."""
WIDE_OFFSET = 0.3
"""As a share of the level field: beyond this sigma the offset leaves the compass useless."""
CLEAN_TIME = 0.8
"""s of good samples that end a disturbance."""
SCATTER_TIME = 3.0
STEP_TIME = 0.5
REAL_TURN = 0.1


def shape(field_ned: Vector) -> Vector:
    return vectors.level_norm(field_ned), 0.0, field_ned[2]


def magnetic_north(navigator: Navigator) -> float:
    return navigator.declination + navigator.kalman.value[states.DEVIATION]


def field_row(row: Row, navigator: Navigator, index: int, samples: FieldSums, ned_from_body: Matrix) -> None:
    """C (sample − offset) = the field, along magnetic north (0), across it (1) or down (2)."""
    kalman, north = navigator.kalman, vectors.from_rotation_vector((0.0, 0.0, magnetic_north(navigator)))
    direction, field = vectors.rotate(north, vectors.axis(index)), vectors.rotate(north, kalman.vector(states.FIELD))
    measured = vectors.times(navigator.frame, samples.mean_field(kalman.vector(states.MAG_OFFSET)))
    row.begin(vectors.dot(vectors.subtract(measured, field), direction), 0.0)
    row.add(states.FIELD + index, 1.0)
    by_attitude = vectors.cross(direction, field)
    row.add_vector(states.ATTITUDE, by_attitude)
    row.add(states.DEVIATION, -by_attitude[2])
    row.add_vector(states.MAG_OFFSET, vectors.transposed_times(ned_from_body, direction))
    row.add(states.MAG_DELAY, vectors.dot(vectors.times(navigator.frame, samples.swept), direction) / samples.count)


class Magnetometer(Source):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        Source.__init__(self, navigator, situation)
        self.samples = FieldSums()
        """Since the last step"""
        self.reference = vectors.ZERO
        """The shape that has been in use, or zero"""
        self.disturbed = False
        self._drift = self._lasting_scatter = 0.0
        self.misfit = 0.0
        """The variance of the errors that the states do not explain, as a heading"""
        self._disturbed_at = vectors.NEVER
        self._scatter = self._mean_innovation = vectors.ZERO
        self._rotation, self._turned_to, self._turned_at, self._alignments = vectors.ZEROS, vectors.IDENTITY, 0.0, 0
        self.kalman.reset(states.MAG_DELAY, 1, self.parameters.mag_delay)
        self.reset_deviation(self.parameters.deviation, self.parameters.deviation_time)
        self.reset_offset(vectors.ZERO)

    def reset_deviation(self, sigma: float, time_constant: float) -> None:
        self.kalman.restart(states.DEVIATION, 0.0, sigma)
        self.kalman.set_gauss_markov(states.DEVIATION, 1, sigma, time_constant)

    def reset_offset(self, offset: Vector) -> None:
        self._first_offset, self._widest_offset = offset, 0.0
        self.kalman.set_vector(states.MAG_OFFSET, offset)
        self.kalman.reset(states.MAG_OFFSET, 2, self.parameters.mag_offset)
        self.kalman.reset(states.MAG_OFFSET + 2, 1, self.parameters.mag_offset_down)

    def take(self, stamp: float, field_body: Vector) -> None:
        strapdown = self.navigator.strapdown
        t = stamp - self.kalman.value[states.MAG_DELAY]
        if 0 < vectors.dot(field_body, field_body) < 1e10 and strapdown.history.covers(t):
            self.samples.add(vectors.to_matrix(strapdown.history.attitude(t)), field_body, strapdown.rate)

    def measured(self) -> Vector:
        return vectors.times(self.navigator.frame, self.samples.mean_field(self.kalman.vector(states.MAG_OFFSET)))

    def heading_error(self, field_ned: Vector) -> float:
        return vectors.wrapped(magnetic_north(self.navigator) - vectors.bearing(field_ned))

    def level_offset_sigma(self) -> float:
        north, east, _ = self.navigator.ned_from_body()
        kalman, at = self.kalman, states.MAG_OFFSET
        return math.sqrt(max(kalman.variance_along(at, north), kalman.variance_along(at, east)))

    def down_offset_sigma(self) -> float:
        return math.sqrt(self.kalman.variance_along(states.MAG_OFFSET, self.navigator.ned_from_body()[2]))

    def is_uncalibrated(self) -> bool:
        level = max(self.navigator.model_field[0], self.reference[0])
        return self.level_offset_sigma() > WIDE_OFFSET * (level if level > 0 else WEAKEST)

    def is_near(self, field_ned: Vector, expected: Vector, tolerance: float) -> bool:
        level = abs(vectors.level_norm(field_ned) - expected[0]) - 3 * self.level_offset_sigma()
        down = abs(field_ned[2] - expected[2]) - 3 * self.down_offset_sigma()
        slack = vectors.norm(expected) * (tolerance + 3 * self.navigator.tilt_sigma())
        return vectors.norm((max(0.0, level), 0.0, max(0.0, down))) < slack

    def is_plausible(self, field_ned: Vector) -> bool:
        if self.navigator.model_field[0] > 0:  # with a further share for the magnetometer's scale
            return self.is_near(field_ned, self.navigator.model_field, self.parameters.shape_tolerance + 0.08)
        slack = 3 * self.down_offset_sigma()
        return WEAKEST - slack < vectors.norm(field_ned) < STRONGEST + slack

    def check_shape(self) -> None:
        measured = self.measured()
        if self.reference[0] > 0:
            self.disturbed = not self.is_near(measured, self.reference, self.parameters.shape_tolerance)
        else:
            self.disturbed = not self.is_plausible(measured)

    def forget_field(self) -> None:
        self.restart()
        self.reference = vectors.ZERO

    def start(self) -> None:
        kalman, model = self.kalman, self.navigator.model_field
        if self.reference[0] == 0:
            self.reference = shape(self.measured())
        unknown = 0.0 if model[0] > 0 else self.down_offset_sigma()
        kalman.set_vector(states.FIELD, self.reference)
        kalman.reset(states.FIELD, 3, 0.1 * vectors.norm(self.reference) + unknown)
        kalman.reset(states.FIELD + 1, 1, self.parameters.field_wander)
        self.restart()
        self._disturbed_at, self._mean_innovation, self.started = vectors.NEVER, vectors.ZERO, True
        self._alignments = -1

    def update(self, dt: float) -> None:
        navigator, kalman, parameters = self.navigator, self.kalman, self.parameters
        self._add_process_noise(dt)
        self._hold_rotation(dt)
        for index in range(3):
            field_row(self.row(index), navigator, index, self.samples, self._rotation)
            self.row(index).variance = 0.25 / self.samples.count
        stepped = parameters.mag_current > 0 and self._has_stepped(dt)
        if not self.within_gate(3, parameters.field_gate, parameters.field_tolerance) or self.disturbed or stepped:
            self._disturbed_at = navigator.t
        if navigator.t - self._disturbed_at <= (CLEAN_TIME if self.rejected_for() > 0.25 else 0.0):
            self.reject()
            return
        self._adapt(dt)
        # A wide offset makes the heading's Jacobian a guess, so then the compass only learns.
        down_body = vectors.ZERO if self.is_uncalibrated() else navigator.ned_from_body()[2]
        for index in range(3):
            kalman.update_only(self.row(index), states.MAG_OFFSET, states.GYRO_THERMAL, down_body)
        self.accept()
        unsettled = self.level_offset_sigma() + self.down_offset_sigma() > 4.0
        share = 1.0 if unsettled else dt / vectors.clamped(self.fused * dt, 5.0, 60.0)
        self.reference = vectors.towards(self.reference, shape(kalman.vector(states.FIELD)), share)

    def _has_stepped(self, dt: float) -> bool:
        """A small step that the gyro did not see is the vehicle's own field, which follows the throttle. Once it has
        settled, the offset may take it."""
        parameters, innovation = self.parameters, vectors.ZERO
        usual = vectors.square(parameters.mag_noise) / (2 * STEP_TIME) + self._scatter[1] / 9
        for index in range(3):
            innovation = vectors.add_scaled(innovation, vectors.axis(index), self.row(index).innovation)
            usual += self.kalman.predicted_variance(self.row(index)) / 3
        innovation = vectors.scaled(innovation, min(1.0, 5 * parameters.mag_current / vectors.norm(innovation)))
        self._mean_innovation = vectors.towards(self._mean_innovation, innovation, dt / (dt + STEP_TIME))
        size = vectors.norm(self._mean_innovation)
        if size < 4 * math.sqrt(usual):
            return False
        if self.rejected_for() > 4 * STEP_TIME and size < 3 * parameters.mag_current:
            self.kalman.add_noise(states.MAG_OFFSET, 3, size * size)
        return True

    def _hold_rotation(self, dt: float) -> None:
        """The offset's Jacobian follows only real turns, or heading corrections would seem to show the offset."""
        navigator, attitude = self.navigator, self.navigator.strapdown.attitude
        self._drift = min(self._drift + 2 * navigator.bias_sigma() * dt, navigator.parameters.lost_angle)
        if vectors.angle_between(self._turned_to, attitude) > REAL_TURN + self._drift:
            self._turned_to, self._turned_at, self._drift = attitude, navigator.t, 0.0
        if navigator.t - self._turned_at < self.parameters.timeout or self._alignments != navigator.alignments:
            mean = vectors.blend(vectors.ZEROS, self.samples.rotation, 1 / self.samples.count)
            self._rotation, self._alignments = vectors.product(navigator.frame, mean), navigator.alignments

    def _add_process_noise(self, dt: float) -> None:
        kalman, parameters = self.kalman, self.parameters
        lasts = parameters.field_time * (50.0 if self.situation.at_rest else 1.0)
        kalman.set_gauss_markov(states.FIELD + 1, 1, parameters.field_wander, lasts)
        kalman.add_noise(states.FIELD, 1, 2 * vectors.square(parameters.strength_wander) * dt / lasts)
        kalman.add_noise(states.FIELD + 2, 1, 2 * vectors.square(parameters.strength_wander) * dt / lasts)
        under_way = self.situation.moving if self.situation.with_gnss else not self.situation.at_rest
        if under_way and self.fused == 0:
            kalman.add_noise(states.MAG_OFFSET, 3, vectors.square(parameters.mag_current))

    def _adapt(self, dt: float) -> None:
        """Errors that the states do not explain last a while, so they count for more than their size."""
        parameters = self.parameters
        excess = vectors.vector(self._excess(0), self._excess(1), self._excess(2))
        # What bends the field's strength and dip most likely bends its bearing as much.
        bent = vectors.distance(shape(self.measured()), self.reference) - parameters.field_tolerance / 4
        bent -= 3 * max(0.0, self.down_offset_sigma() - 1.0)
        excess = vectors.add_scaled(excess, vectors.EAST, vectors.square(max(0.0, bent)))
        self._scatter = vectors.towards(self._scatter, excess, dt / (dt + SCATTER_TIME))
        for index in range(3):
            self.row(index).variance = (
                vectors.square(parameters.mag_noise) + vectors.component(self._scatter, index)
            ) / dt
        self._lasting_scatter += (max(self._scatter[0], self._scatter[1]) - self._lasting_scatter) * dt / (dt + 5.0)
        self.misfit = (0.3 * self._lasting_scatter + self._offset_excess()) / vectors.square(
            max(1.0, self.reference[0])
        )

    def _offset_excess(self) -> float:
        """An offset that has moved by several of its first sigmas is that many times less sure than it seems."""
        variance = vectors.square(self.level_offset_sigma())
        self._widest_offset = max(self._widest_offset, variance)
        moved = vectors.subtract(self.kalman.vector(states.MAG_OFFSET), self._first_offset)
        level = vectors.level_norm(vectors.times(self._rotation, moved))
        return variance * max(0.0, level * level / self._widest_offset - 1)

    def _excess(self, index: int) -> float:
        row = self.row(index)
        return max(0.0, row.innovation * row.innovation - row.variance - self.kalman.predicted_variance(row))
