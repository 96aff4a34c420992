"""F and every H against finite differences of the filter's own prediction and measurement functions."""

import copy
import functools

import numpy as np
import pytest

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings
from tests.estimators.mekf.uncompiled import mekf, vectors

aiding, states = mekf.aiding, mekf.core.states
GYRO, ACCEL = (0.3, -0.2, 0.4), (2.5, -3.0, -9.0)
DIRECTION, LEVER = vectors.unit((0.5, -0.6, 0.7)), (0.4, 0.3, -0.5)
NUDGE = 1e-6


def advance(navigator, seconds, dt):
    for _ in range(round(seconds / dt)):
        navigator.strapdown.advance(navigator.strapdown.t + dt, dt, GYRO, ACCEL)
    navigator.propagate()
    return navigator


def in_flight(dt):
    """Turning and accelerating about every axis, warming up, and with no state at zero."""
    navigator = mekf.core.navigator.Navigator(mekf.parameters.parameters_for(FilterSettings("aircraft")))
    navigator.strapdown.advance(0.0, dt, GYRO, ACCEL)
    navigator.begin()
    navigator.align_tilt((0.3, -0.4, 1.0), 0.01, "")
    navigator.align_heading(0.0, 0.01, "")
    navigator.kalman.value[:] = np.random.default_rng(0).normal(0, 0.002, states.COUNT).tolist()
    navigator.kalman.value[states.GNSS_DELAY] = 0.1
    navigator.kalman.value[states.WIND :] = 4.0, -3.0, 20.0, 0.1, 0.05, -0.08, 1.5
    navigator.kalman.value[states.MAG_OFFSET : states.DEVIATION + 1] = 3.0, -2.0, 1.0, 0.01, 20.0, 0.5, 45.0, 0.1
    navigator.reset_velocity((15.0, 20.0, -4.0), 1.0, True)
    navigator.reset_position((1.0, -2.0, 0.5), 1.0)
    navigator.take_temperature(20.0)
    navigator.take_temperature(24.0)
    return advance(navigator, 10 * dt, dt)


def nudged(navigator, index):
    other = copy.deepcopy(navigator)
    other.kalman.correction[index] = NUDGE
    other.correct()
    return other


def turn_between(truth, estimate):
    return rotation.to_rotation_vector(rotation.multiply(truth, rotation.conjugate(estimate)))


def numerical_transition(estimate, truths):
    errors = np.array([truth.kalman.value for truth in truths]) - estimate.kalman.value
    errors[:, :3] = [turn_between(truth.attitude(), estimate.attitude()) for truth in truths]
    return errors.T / NUDGE


def test_the_transition_matches_finite_differences(monkeypatch):
    dt, entries = 1e-4, np.zeros((states.COUNT, states.COUNT))
    estimate = in_flight(dt)
    truths = [advance(nudged(estimate, index), dt, dt) for index in range(states.COUNT)]

    def record(transition):
        for k in range(transition.count):
            entries[transition.targets[k], transition.sources[k]] += transition.gains[k]

    monkeypatch.setattr(estimate.kalman, "transform", record)
    numerical = numerical_transition(advance(estimate, dt, dt), truths) - np.eye(states.COUNT)
    # F leaves out products of errors: the scale errors are some 0.4%, and the drift decays at 1/400 s.
    np.testing.assert_allclose(entries / dt, numerical / dt, rtol=0.01, atol=0.03)


@functools.cache
def family():
    """An estimate, and for each state a truth that differed in it before the measurement's time."""
    start = in_flight(0.005)
    truths = [advance(nudged(start, index), 0.15, 0.005) for index in range(states.COUNT)]
    return advance(start, 0.15, 0.005), truths


def gnss_velocity(row, navigator, estimate, t):
    def swing(source, time):
        return vectors.rotate(source.attitude_at(time), LEVER)

    before, after = (np.add(estimate.velocity_at(time), swing(estimate, time)) for time in (t - 0.005, t))
    t = navigator.true_time(t + estimate.gnss_delay()[0])
    acceleration = tuple((after - before) / 0.005)
    aiding.gnss_velocity.velocity_row(row, navigator, t, DIRECTION, vectors.ZERO, swing(navigator, t), acceleration)


def gnss_position(row, navigator, estimate, t):
    lever, t = vectors.rotate(navigator.attitude_at(t), LEVER), navigator.true_time(t + estimate.gnss_delay()[0])
    aiding.gnss_position.position_row(row, navigator, t, DIRECTION, lever)


def gnss_attitude(row, navigator, estimate, t):
    measured, t = estimate.attitude_at(t), navigator.true_time(t + estimate.gnss_delay()[0])
    angle = turn_between(measured, navigator.attitude_at(t)) @ DIRECTION
    aiding.gnss_attitude.angle_row(row, navigator, t, DIRECTION, angle, 0.3, navigator.rate_at(t))


def magnetometer(row, navigator, estimate, t, index):
    north = vectors.from_rotation_vector((0.0, 0.0, aiding.magnetometer.magnetic_north(estimate)))
    field_ned = vectors.rotate(north, estimate.kalman.vector(states.FIELD))
    field = vectors.rotate(vectors.conjugate(estimate.attitude_at(t)), field_ned)
    field = vectors.add(field, estimate.kalman.vector(states.MAG_OFFSET))
    t += estimate.kalman.value[states.MAG_DELAY] - navigator.kalman.value[states.MAG_DELAY]
    samples, then = mekf.core.field_sums.FieldSums(), vectors.to_matrix(navigator.strapdown.history.attitude(t))
    samples.add(then, vectors.subtract(field, estimate.kalman.vector(states.MAG_OFFSET)), navigator.strapdown.rate)
    swept = samples.swept
    samples.clear()
    samples.add(then, field, navigator.strapdown.rate)
    samples.swept = swept
    aiding.magnetometer.field_row(row, navigator, index, samples, vectors.product(navigator.frame, then))


def speed(row, navigator, estimate, t):
    aiding.speed.speed_row(row, estimate, t, 0.0)
    aiding.speed.speed_row(row, navigator, t, -row.innovation)


def nonholonomic(row, navigator, estimate, t, index):
    aiding.nonholonomic.constraint_row(row, navigator, index, GYRO[2])


def position_hold(row, navigator, estimate, t):
    aiding.position_hold.hold_row(row, navigator, vectors.rotate(navigator.attitude(), DIRECTION))


def zero_velocity(row, navigator, estimate, t):
    aiding.zero_velocity.zero_velocity_row(row, navigator, DIRECTION)


def zero_rate(row, navigator, estimate, t):
    aiding.zero_velocity.zero_rate_row(row, navigator, DIRECTION, GYRO, 2.0)


LATE = {each.__name__: each for each in (gnss_velocity, gnss_position, gnss_attitude, speed)}
MEASUREMENTS = LATE | {each.__name__: each for each in (position_hold, zero_velocity, zero_rate)}
for each in magnetometer, nonholonomic:
    MEASUREMENTS |= {f"{each.__name__}-{index}": functools.partial(each, index=index) for index in range(3)}


def jacobians(measure, lag):
    (estimate, truths), row = family(), mekf.core.kalman.Row()

    def innovation(navigator):
        measure(row, navigator, estimate, estimate.t - lag)
        return row.innovation

    changes = np.array([innovation(truth) for truth in truths]) - innovation(estimate)
    written = np.zeros(states.COUNT)
    np.add.at(written, row.indices[: row.count], row.jacobian[: row.count])
    return written, -changes / NUDGE @ np.linalg.inv(numerical_transition(estimate, truths))


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_a_measurements_jacobian_matches_finite_differences(name):
    written, numerical = jacobians(MEASUREMENTS[name], 0.0)
    assert np.count_nonzero(written) >= 3
    np.testing.assert_allclose(written, numerical, rtol=0.01, atol=0.005)


@pytest.mark.parametrize("name", LATE)
def test_a_late_measurements_jacobian_matches_to_first_order_in_its_age(name):
    written, numerical = jacobians(LATE[name], 0.1)
    kept = written != 0
    # What is left out is the turn during the age: 0.05 rad of entries that are themselves 0.1.
    np.testing.assert_allclose(written[kept], numerical[kept], rtol=0.02, atol=0.01)
