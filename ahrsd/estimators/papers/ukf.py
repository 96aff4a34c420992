"""Inertial navigation and GNSS joined by a quaternion scaled unscented filter.

After Khoder, Fassinut-Mombot and Benjelloun, "Quaternion Unscented Kalman Filtering for Integrated Inertial Navigation
and GPS". Beside the quaternion, a state is one vector. Its first three entries stand for the attitude error: zero in
the mean, and a rotation vector in each sigma point.
"""

import functools
import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from ahrsd import earth, rotation
from ahrsd.estimators.base import FilterSettings, Measurement
from ahrsd.estimators.papers.shared.checks import read_options
from ahrsd.estimators.papers.shared.coarse import CoarseAttitude, Hint
from ahrsd.estimators.papers.shared.gravity import ACCEL_BIAS_SIGMA
from ahrsd.estimators.papers.shared.heading_watch import HeadingWatch
from ahrsd.estimators.papers.shared.imu_history import Increment, between
from ahrsd.estimators.papers.shared.inertial import STEP, Estimate, InertialEstimator
from ahrsd.estimators.papers.shared.kalman import solved, times, triangular_root
from ahrsd.estimators.papers.shared.measurements import DOWN, bearing_residual
from ahrsd.estimators.papers.shared.propagation import corrected, error_between, turned
from ahrsd.estimators.papers.shared.sources import Source
from ahrsd.samples import Array, GnssFix, MagSample, Vector
from ahrsd.section import Section

ALPHA, BETA, CENTRE_WEIGHT = 0.05, 2.0, 0.5

ATTITUDE, POSITION, VELOCITY, GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, ACCEL_SCALE = (
    slice(i, i + 3) for i in range(0, 21, 3)
)
DELAY = 21
GYRO_MISALIGNMENT, ACCEL_MISALIGNMENT = slice(22, 28), slice(28, 34)
_GRAVITY = earth.STANDARD_GRAVITY * DOWN
_HEADING = slice(2, 3)
_OFF_DIAGONAL = ~np.eye(3, dtype=bool)


class State(NamedTuple):
    quaternion: Array
    vector: Array
    """22 entries, or 34 with misalignment. Position is latitude, longitude and height"""
    root: Array
    """The covariance is root · rootᵀ"""


@functools.cache
def simplex(size: int) -> tuple[Array, float]:
    """The size + 2 scaled spherical-simplex points as rows, the centre first, and the weight of each other one."""
    weight = (1 - CENTRE_WEIGHT) / (size + 1)
    point, axis = np.arange(size + 2)[:, None], np.arange(1, size + 1)
    steps = np.where(point == axis + 1, axis, 0) - ((point >= 1) & (point <= axis))
    return ALPHA * steps / np.sqrt(axis * (axis + 1) * weight), weight / ALPHA**2


def _sigma_points(state: State, noise_sigmas: Array) -> tuple[Array, Array, Array, float]:
    """Of the state augmented with noise: the quaternions, the vectors, the noises and the weight."""
    size = len(state.vector)
    points, weight = simplex(size + len(noise_sigmas))
    offsets = points[:, :size] @ state.root.T
    quaternions = rotation.multiply(rotation.from_rotation_vector(offsets[:, ATTITUDE]), state.quaternion)
    return quaternions, state.vector + offsets, points[:, size:] * noise_sigmas, weight


def mean_and_root(points: Array, weight: float) -> tuple[Array, Array]:
    """The centre's covariance weight is negative, but about the centre point every term is positive: one QR does it."""
    offsets = points[1:] - points[0]
    shift = weight * offsets.sum(axis=0)
    terms = np.vstack([math.sqrt(weight) * offsets, math.sqrt(BETA - ALPHA**2) * shift])
    return points[0] + shift, triangular_root(terms.T)


def _compensated(reading: Array, vectors: Array, bias: slice, scale: slice, misalignment: slice) -> Array:
    unbiased = reading - vectors[:, bias]
    if vectors.shape[1] <= misalignment.start:
        return unbiased / (1 + vectors[:, scale])
    matrices = (1 + vectors[:, scale, None]) * np.eye(3)
    matrices[:, _OFF_DIAGONAL] = vectors[:, misalignment]
    return solved(matrices, unbiased[..., None])[..., 0]


def per_metre(position: Array) -> Array:
    """The change of latitude, longitude and height for a metre north, east and down."""
    latitude, _, height = position.tolist()
    meridian, across = earth.radii(latitude)
    return np.array([1 / (meridian + height), 1 / ((across + height) * math.cos(latitude)), -1.0])


def mechanise(quaternions: Array, vectors: Array, seconds: float, gyro: Array, accel: Array) -> tuple[Array, Array]:
    """Strapdown navigation in north-east-down on the ellipsoid, for each point. It runs backwards as well."""
    rates = _compensated(gyro, vectors, GYRO_BIAS, GYRO_SCALE, GYRO_MISALIGNMENT)
    force = _compensated(accel, vectors, ACCEL_BIAS, ACCEL_SCALE, ACCEL_MISALIGNMENT)
    (latitude, _, height), velocity = vectors[0, POSITION].tolist(), vectors[:, VELOCITY]
    scale, spin = per_metre(vectors[0, POSITION]), earth.rotation_rate_ned(latitude)
    frame_rate = spin + np.outer(velocity[:, 1] * scale[1], spin / earth.ROTATION_RATE)
    frame_rate[:, 1] = -velocity[:, 0] * scale[0]

    quaternions, ned_from_body = turned(
        quaternions, (rates - times(rotation.to_matrix(quaternions).mT, frame_rate)) * seconds
    )
    acceleration = times(ned_from_body, force) - times(rotation.skew(spin + frame_rate), velocity)
    acceleration[:, 2] += earth.gravity(latitude, height)
    after = vectors.copy()
    after[:, POSITION] += (velocity + acceleration * seconds / 2) * seconds * scale
    after[:, VELOCITY] += acceleration * seconds
    return quaternions, after


def predict(state: State, increment: Increment, densities: Array) -> State:
    """`densities` are the gyro's and the accelerometer's white noise, then the walks of their biases."""
    seconds = increment.seconds
    quaternions, vectors, noise, weight = _sigma_points(state, np.repeat(densities, 3) / math.sqrt(seconds))
    gyro, accel = increment.gyro - noise[:, :3], increment.accel - noise[:, 3:6]
    quaternions, vectors = mechanise(quaternions, vectors, seconds, gyro, accel)
    vectors[:, GYRO_BIAS.start : ACCEL_BIAS.stop] += noise[:, 6:] * seconds
    barycentre = rotation.normalised(quaternions[0] + weight * (quaternions[1:] - quaternions[0]).sum(axis=0))
    vectors[:, ATTITUDE] = error_between(quaternions, barycentre)
    mean, root = mean_and_root(vectors, weight)
    mean[ATTITUDE] = 0.0
    return State(barycentre, mean, root)


class Late(NamedTuple):
    """What a real fix needs that the paper's does not: it is old, and it is the antenna's."""

    back: Increment
    """From the filter's moment to the fix's"""
    rates: Array
    acceleration_ned: Array
    antenna_body: Array


class Fix(NamedTuple):
    measured: Array
    """Velocity and position, with NaN for what is not measured"""
    sigmas: Array
    """m/s and metres"""
    late: Late | None = None


def _predicted_fix(quaternions: Array, vectors: Array, late: Late | None) -> Array:
    if not late:
        return np.hstack([vectors[:, VELOCITY], vectors[:, POSITION]])
    quaternions, vectors = mechanise(quaternions, vectors, *late.back)
    ned_from_body, later = rotation.to_matrix(quaternions), vectors[:, DELAY, None] - vectors[0, DELAY]
    swing = rotation.skew(late.rates) @ late.antenna_body
    velocity = vectors[:, VELOCITY] + ned_from_body @ swing - later * late.acceleration_ned
    offset = ned_from_body @ late.antenna_body - later * vectors[:, VELOCITY]
    return np.hstack([velocity, vectors[:, POSITION] + offset * per_metre(vectors[0, POSITION])])


def update(state: State, fix: Fix) -> tuple[State, Array]:
    """The state after a fix, and the residuals in sigmas, velocity first."""
    used = np.isfinite(fix.measured)
    sigmas = fix.sigmas * np.append(np.ones(3), np.abs(per_metre(state.vector[POSITION])))
    quaternions, vectors, noise, weight = _sigma_points(state, sigmas[used])
    predicted, count = _predicted_fix(quaternions, vectors, fix.late)[:, used] + noise, int(used.sum())
    # The triangular root of the joint covariance holds those of the residual and the updated state, and the gain.
    mean, root = mean_and_root(np.hstack([predicted, vectors]), weight)
    residual = np.zeros(6)
    residual[used] = fix.measured[used] - mean[:count]
    residual[4] = math.remainder(residual[4], math.tau)
    whitened = solved(root[:count, :count], residual[used])
    vector = state.vector + root[count:, :count] @ whitened
    quaternion, vector[ATTITUDE] = corrected(state.quaternion, vector[ATTITUDE]), 0.0
    return State(quaternion, vector, root[count:, count:]), whitened


class Options(Section, frozen=True):
    misalignment: Annotated[bool, Meta(description="Estimate the sensors' cross-axis errors too")] = False


_SCALE_SIGMA, _MISALIGNMENT_SIGMA, _DELAY_SIGMA = 0.01, 0.002, 0.15
_ACCEL_NOISE, _ACCEL_BIAS_WALK = 0.05, 1e-3
_VELOCITY_SIGMA, _POSITION_SIGMA, _POSITION_JUMP = 0.12, 5.0, 40.0
_TRACKING_LAG = 0.04
"""Seconds: a receiver's velocity error for each m/s² of acceleration"""
_FIRST_TILT_SIGMA, _FIRST_HEADING_SIGMA, _SETTLED_SIGMA, _LOST = np.radians([10.0, 20.0, 10.0, 45.0])
"""No sigma starts wider, even with no hint: the simplex is lopsided, and a wide one drags the mean round."""
_GYRO_BIAS_SIGMA = math.radians(1.0)
_OUTLYING = 4.0
_PROBATION = 10.0
"""The misfit to start from. A receiver's first velocities can be wild, and a new filter would take them for tilt."""
_SOMEWHERE = (math.radians(45.0), 0.0, 0.0)


class Ukf(InertialEstimator):
    needs = (("imu",), ("gnss",))
    options_type = Options

    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        self._size = 34 if read_options(settings.options, Options).misalignment else 22
        self._coarse = CoarseAttitude(settings)
        self._gnss = self._sources["gnss_velocity"] = Source("no GNSS velocity", patience=3.0)
        self._state: State | None = None
        self._heading = HeadingWatch(None)

    @property
    def gnss_delay(self) -> float:
        return min(max(float(self._state.vector[DELAY]), 0.0), 1.0) if self._state else super().gnss_delay

    def _forget(self) -> None:
        super()._forget()
        self._state = None

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, MagSample | GnssFix):
            self._coarse.take(measurement)
        if isinstance(measurement, GnssFix) and measurement.velocity_ned and measurement.t > self._gnss.heard:
            self._guarded(lambda: self._aid(measurement))

    def _step(self, increment: Increment, doubt: float) -> None:
        if self._state and _heading_sigma(self._state) < _SETTLED_SIGMA:
            self._coarse.rest()
        else:
            self._coarse.step(self._mark, increment, self._last_gyro_bias())
        if self._state:
            (white, walk, per_rate), rates = self._gyro_noise, increment.gyro - self._state.vector[GYRO_BIAS]
            gyro_noise = math.sqrt(white**2 + per_rate**2 * (rates @ rates) + doubt / increment.seconds)
            accel_noise = max(self.settings.accel_noise or 0.0, _ACCEL_NOISE, math.sqrt(self._history.accel_shake))
            self._state = predict(self._state, increment, np.array([gyro_noise, accel_noise, walk, _ACCEL_BIAS_WALK]))
            if np.linalg.norm(self._state.root[:2]) > _LOST:
                self._forget()

    def _aid(self, measurement: GnssFix) -> None:
        hint = self._coarse.hint()
        if self._state and hint and self._heading.is_a_guess:
            self._forget()
        if not (state := self._state):
            self._align(measurement, hint)
        elif fix := self._fix(state, measurement):
            state = self._with_honest_heading(state, hint, measurement.t - self._gnss.heard)
            if measurement.position:
                state = _brought_near(state, measurement.position, self._mark.t - measurement.t + self.gnss_delay)
            self._state, whitened = update(state, fix)
            if (nis := float(np.mean(whitened[:2] ** 2))) > _OUTLYING:
                self._state, _ = update(state, fix._replace(sigmas=fix.sigmas * math.sqrt(nis / 2)))
            if not self._coarse.acceleration and _heading_sigma(state) > _SETTLED_SIGMA:
                # Under so wide a sigma, noise alone would walk the heading away from the gyro's.
                tilt_alone = error_between(self._state.quaternion, state.quaternion) * (1.0, 1.0, 0.0)
                self._state = self._state._replace(quaternion=corrected(state.quaternion, tilt_alone))
            self._state.vector[DELAY] = self.gnss_delay  # The next fix is linearised about a delay that can be.
            if not self._gnss.admits(measurement.t, nis) and self._gnss.overrules:
                self._forget()

    def _with_honest_heading(self, state: State, hint: Hint | None, seconds: float) -> State:
        """Without acceleration nothing tells the heading, yet vibration would seem to. Its sigma is made to grow."""
        sigma, watch = _heading_sigma(state), self._heading
        if self._coarse.acceleration:
            bias_sigma = math.hypot(*rotation.to_matrix(state.quaternion)[2] @ state.root[GYRO_BIAS])
            watch.accelerate(seconds, self._coarse.acceleration, sigma * math.sqrt(self._gnss.misfit), bias_sigma)
            return state
        watch.coast(seconds, float(self._gyro_noise.walk))
        if sigma > _SETTLED_SIGMA:
            watch.begin(hint)
            return _with_new_heading(state, hint)
        if watch.least_sigma > 1.2 * sigma:
            return state._replace(root=_reopened(state.root, _HEADING, np.array([watch.least_sigma])))
        return state

    def _align(self, fix: GnssFix, hint: Hint | None) -> None:
        if (quaternion := self._coarse.attitude()) is None:
            return
        vector, sigmas = np.zeros((2, self._size))
        vector[POSITION] = fix.position or self.settings.position or _SOMEWHERE
        vector[VELOCITY], vector[GYRO_BIAS], vector[DELAY] = fix.velocity_ned, self._last_gyro_bias(), self.gnss_delay
        sigmas[ATTITUDE] = _FIRST_TILT_SIGMA, _FIRST_TILT_SIGMA, _FIRST_HEADING_SIGMA
        sigmas[POSITION], sigmas[VELOCITY] = _POSITION_JUMP * np.abs(per_metre(vector[POSITION])), 2.0
        sigmas[GYRO_BIAS], sigmas[ACCEL_BIAS] = _GYRO_BIAS_SIGMA, self.settings.accel_bias_sigma or ACCEL_BIAS_SIGMA
        sigmas[GYRO_SCALE.start : DELAY], sigmas[DELAY + 1 :] = _SCALE_SIGMA, _MISALIGNMENT_SIGMA
        sigmas[DELAY] = _DELAY_SIGMA if self.settings.gnss_delay is None else 0.0
        self._state = State(quaternion, vector, np.diag(sigmas))
        self._heading = HeadingWatch(hint)
        self._gnss.use(fix.t)
        self._gnss.misfit = _PROBATION

    def _fix(self, state: State, fix: GnssFix) -> Fix | None:
        t, history = fix.t - self.gnss_delay, self._history
        then, before, after = history.at(t), history.at(t - STEP / 2), history.at(min(t + STEP / 2, history.newest.t))
        if not (then and before and after and fix.velocity_ned):
            return None
        measured, around = np.array([*fix.velocity_ned, *(fix.position or (math.nan,) * 3)]), between(before, after)
        if not fix.vertical_velocity_known:
            measured[2] = math.nan
        back = between(self._mark, then)
        acceleration = rotation.rotate(turned(state.quaternion, back.gyro * back.seconds)[0], around.accel) + _GRAVITY
        if not self._coarse.acceleration or _heading_sigma(state) > _SETTLED_SIGMA:
            acceleration[:] = 0.0  # It is vibration, or its direction is unknown: it would only seem to tell the delay.
        least = (
            math.hypot(_VELOCITY_SIGMA, _TRACKING_LAG * math.hypot(*acceleration)) * math.sqrt(self._gnss.misfit),
            _POSITION_SIGMA,
        )
        stated = np.fmin(np.fmax((fix.sigma_velocity or 0.0, fix.sigma_position or 0.0), least), 1e3)
        antennas = self.settings.antennas_body
        antenna = np.array(antennas[fix.receiver]) if 0 <= fix.receiver < len(antennas) else np.zeros(3)
        return Fix(
            measured,
            np.outer(stated, (1.0, 1.0, 2.0)).ravel(),
            Late(back, around.gyro - state.vector[GYRO_BIAS], acceleration, antenna),
        )

    def _estimate(self) -> Estimate | None:
        if not (state := self._state):
            return None
        doubts = self._heading.tilt_doubt, self._heading.tilt_doubt, math.pi * self._heading.is_a_guess
        return Estimate(
            state.quaternion,
            state.root[ATTITUDE] @ state.root[ATTITUDE].T * self._gnss.misfit + np.diag(doubts) ** 2,
            "motion" if self._coarse.acceleration and self._gnss.in_use(self._mark.t) else "gyro",
            trusted=not self._gnss.disputes,
            declination=self._coarse.field.declination,
            gyro_bias=state.vector[GYRO_BIAS],
            accel_bias=state.vector[ACCEL_BIAS],
        )


def _heading_sigma(state: State) -> float:
    return math.hypot(*state.root[2])


def _with_new_heading(state: State, hint: Hint | None) -> State:
    """Turned to the hint, and as vague as it."""
    turn = bearing_residual(state.quaternion, hint.bearing, hint.line_body)[0] * DOWN if hint else np.zeros(3)
    root = state.root.copy()
    root[ATTITUDE] = rotation.to_matrix(rotation.from_rotation_vector(turn)) @ root[ATTITUDE]
    root = _reopened(root, _HEADING, np.array([_FIRST_HEADING_SIGMA]))
    return State(corrected(state.quaternion, turn), state.vector, root)


def _brought_near(state: State, position: Vector, age: float) -> State:
    """After a jump in position, go there: it says nothing of the attitude."""
    offset, scale = position - state.vector[POSITION], per_metre(state.vector[POSITION])
    offset[1] = math.remainder(offset[1], math.tau)
    reach = _POSITION_JUMP + math.hypot(*state.vector[VELOCITY]) * abs(age)
    if math.hypot(*offset / scale) < reach:
        return state
    vector = state.vector.copy()
    vector[POSITION] = position
    return State(state.quaternion, vector, _reopened(state.root, POSITION, reach * per_metre(vector[POSITION])))


def _reopened(root: Array, states: slice, sigmas: Array) -> Array:
    """The root with some states given new sigmas, and no correlation with the others."""
    wider = np.hstack([root, np.zeros((len(root), len(sigmas)))])
    wider[states] = 0.0
    wider[states, len(root) :] = np.diag(sigmas)
    return triangular_root(wider)
