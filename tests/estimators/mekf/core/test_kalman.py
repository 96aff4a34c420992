"""The compiled arithmetic against plain NumPy."""

import numpy as np
import pytest

from ahrsd.estimators.mekf.core.kalman import Kalman, Row

SIZE, HEADING, GYRO_BIAS = 47, 2, slice(9, 12)


def random_filter(random):
    root = random.normal(size=(SIZE, SIZE))
    kalman, covariance = Kalman(), root @ root.T
    kalman.covariance = np.pad(covariance, (0, 1)).tolist()
    return kalman, covariance


def random_row(random):
    row, slopes = Row(), np.zeros(SIZE)
    row.begin(residual := random.normal(), noise := random.uniform(0.1, 2))
    for index in random.choice(SIZE, 8, replace=False):
        slopes[index] = random.normal()
        row.add(int(index), slopes[index])
    return row, slopes, residual, noise


def assert_state(kalman, value, covariance):
    kalman.settle()
    np.testing.assert_allclose(kalman.value[:SIZE], value, atol=1e-10)
    np.testing.assert_allclose(np.array(kalman.covariance)[:SIZE, :SIZE], covariance, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_transition_equals_the_dense_product(seed):
    random = np.random.default_rng(seed)
    (kalman, covariance), transition = random_filter(random), np.eye(SIZE)
    for target, source in zip(
        random.integers(12, size=90).tolist(), random.integers(SIZE, size=90).tolist(), strict=True
    ):
        transition[target, source] += (gain := random.normal())
        kalman.couple(target, source, gain)
    kalman.transition()
    assert_state(kalman, np.zeros(SIZE), transition @ covariance @ transition.T)


def test_rows_one_at_a_time_equal_one_vector_update():
    random = np.random.default_rng(3)
    kalman, covariance = random_filter(random)
    rows, slopes, residuals, noises = zip(*(random_row(random) for _ in range(3)), strict=True)
    for row in rows:
        kalman.update(row)
    slopes = np.array(slopes)
    gain = covariance @ slopes.T @ np.linalg.inv(slopes @ covariance @ slopes.T + np.diag(noises))
    assert_state(kalman, gain @ residuals, covariance - gain @ slopes @ covariance)


@pytest.mark.parametrize("down", [(0.0, 0.0, 0.0), (0.6, 0.0, 0.8)])
def test_a_restricted_update_equals_josephs_form_with_the_restricted_gain(down):
    random = np.random.default_rng(4)
    (kalman, covariance), (row, slopes, residual, noise) = random_filter(random), random_row(random)
    kalman.update_only(row, 28, 36, down)
    allowed = np.diag([float(28 <= index < 36) for index in range(SIZE)])
    allowed[HEADING, HEADING], allowed[GYRO_BIAS, GYRO_BIAS] = any(down), np.outer(down, down)
    gain = allowed @ covariance @ slopes / (slopes @ covariance @ slopes + noise)
    keep = np.eye(SIZE) - np.outer(gain, slopes)
    assert_state(kalman, gain * residual, keep @ covariance @ keep.T + noise * np.outer(gain, gain))
