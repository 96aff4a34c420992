"""The sparse arithmetic against plain NumPy."""

import numpy as np
import pytest

from tests.estimators.mekf.uncompiled import mekf

core, states = mekf.core.kalman, mekf.core.states
SIZE = states.COUNT


def random_filter(random):
    root = random.normal(size=(SIZE, SIZE))
    kalman, covariance = core.Kalman(), root @ root.T
    kalman.covariance = covariance.tolist()
    return kalman, covariance


def random_row(random):
    row, jacobian = core.Row(), np.zeros(SIZE)
    row.begin(innovation := random.normal(), noise := random.uniform(0.1, 2))
    for index in random.choice(SIZE, 8, replace=False):
        jacobian[index] = random.normal()
        row.add(int(index), jacobian[index])
    return row, jacobian, innovation, noise


def assert_state(kalman, value, covariance):
    kalman.correct()
    np.testing.assert_allclose(kalman.value, value, atol=1e-10)
    np.testing.assert_allclose(np.array(kalman.covariance), covariance, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_transition_equals_the_dense_product(seed):
    random = np.random.default_rng(seed)
    (kalman, covariance), transition, sparse = random_filter(random), np.eye(SIZE), core.Transition()
    for target, source in zip(
        random.integers(12, size=90).tolist(), random.integers(SIZE, size=90).tolist(), strict=True
    ):
        transition[target, source] += (gain := random.normal())
        sparse.add(target, source, gain)
    kalman.transform(sparse)
    assert_state(kalman, np.zeros(SIZE), transition @ covariance @ transition.T)


def test_rows_one_at_a_time_equal_one_vector_update():
    random = np.random.default_rng(3)
    kalman, covariance = random_filter(random)
    rows, jacobian, innovations, noises = zip(*(random_row(random) for _ in range(3)), strict=True)
    for row in rows:
        kalman.update(row)
    jacobian = np.array(jacobian)
    gain = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + np.diag(noises))
    assert_state(kalman, gain @ innovations, covariance - gain @ jacobian @ covariance)


@pytest.mark.parametrize("down", [(0.0, 0.0, 0.0), (0.6, 0.0, 0.8)])
def test_a_restricted_update_equals_josephs_form_with_the_restricted_gain(down):
    random = np.random.default_rng(4)
    (kalman, covariance), (row, jacobian, innovation, noise) = random_filter(random), random_row(random)
    kalman.update_only(row, 28, 36, down)
    allowed = np.diag([float(28 <= index < 36) for index in range(SIZE)])
    allowed[states.HEADING, states.HEADING] = any(down)
    for first in states.GYRO_BIAS, states.GYRO_DRIFT, states.GYRO_THERMAL:
        allowed[first : first + 3, first : first + 3] = np.outer(down, down)
    gain = allowed @ covariance @ jacobian / (jacobian @ covariance @ jacobian + noise)
    keep = np.eye(SIZE) - np.outer(gain, jacobian)
    assert_state(kalman, gain * innovation, keep @ covariance @ keep.T + noise * np.outer(gain, gain))
