import numpy as np
import pytest
from msgspec.structs import replace
from scipy.optimize import least_squares

from ahrsd import rotation
from ahrsd.estimators.papers import constrained, mekf6
from ahrsd.estimators.papers.shared.measurements import range_residual
from ahrsd.estimators.papers.shared.propagation import (
    GyroNoise,
    corrected,
    first_belief,
    predict_reduced,
    reduced_from_full,
)
from ahrsd.hil.papers.antennas import double_differences
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.samples import ImuBatch
from tests.estimators.papers.feeds import Outcome, changed, create, rolling_into_a_turn, ticks

TRUTH = rotation.from_euler([2.0, -0.7, 4.0])
EPOCH = double_differences(TRUTH, np.eye(2, 3), 7, 0.01, np.random.default_rng(0))


def belief_off_by(angle):
    first = first_belief(
        corrected(TRUTH, np.array([0.0, angle, 0.0])), np.diag([1, 2, 3]) * angle**2, np.zeros(3), angle
    )
    return predict_reduced(first, np.zeros(3), 0.5, GyroNoise(1e-4, 1e-5))[0]


@pytest.mark.parametrize("angle", [0.01, 0.5])
def test_finds_the_most_likely_state_on_the_unit_sphere(angle):
    prior = constrained.in_full(belief_off_by(angle))
    mean = np.append(prior.quaternion, prior.bias)
    covariance = prior.covariance + np.trace(prior.covariance[:4, :4]) / 3 * np.outer(mean, mean)

    def whitened(free):
        quaternion = corrected(TRUTH, free[:3])
        from_prior = np.linalg.solve(np.linalg.cholesky(covariance), np.append(quaternion, free[3:]) - mean)
        return [
            *from_prior,
            *np.linalg.solve(np.linalg.cholesky(EPOCH.covariance), range_residual(quaternion, EPOCH)[0]),
        ]

    best = least_squares(whitened, np.zeros(6), xtol=1e-14, ftol=1e-14).x
    after = constrained.update(prior, EPOCH)
    np.testing.assert_allclose([*after.quaternion, *after.bias], [*corrected(TRUTH, best[:3]), *best[3:]], atol=1e-6)
    assert after.quaternion @ after.quaternion == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(after.covariance[:, :4] @ after.quaternion, 0, atol=1e-14)


def test_covariance_is_the_kalman_filters_for_a_small_error():
    reduced = belief_off_by(0.003)
    expected = mekf6.update(reduced, *range_residual(reduced.quaternion, EPOCH), EPOCH.covariance)[0].covariance
    after = constrained.update(constrained.in_full(reduced), EPOCH)
    lower = reduced_from_full(after.quaternion)
    np.testing.assert_allclose(lower @ after.covariance @ lower.T, expected, atol=0.01 * expected.max())


def test_learns_the_gyros_bias():
    bias, clean = np.array([0.02, -0.03, 0.01]), ticks(rolling_into_a_turn(), errors=SensorErrors(gyro_bias=0))
    feed = changed(clean, ImuBatch, lambda batch: replace(batch, gyro=batch.gyro + bias))
    outcome = Outcome(create("constrained"), feed, rolling_into_a_turn())
    np.testing.assert_allclose(outcome.last.gyro_bias, bias, atol=1e-3)
