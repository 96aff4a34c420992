import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from ahrsd import rotation
from ahrsd.estimators.papers.shared import propagation
from ahrsd.estimators.papers.shared.propagation import GyroNoise, corrected, error_between, first_belief
from tests.estimators.papers.feeds import numeric_jacobian

ATTITUDE, GYRO, BIAS = rotation.from_euler([2.0, -0.7, 4.0]), np.array([0.3, -0.5, 0.4]), np.array([0.01, 0.02, -0.03])
NOISE = GyroNoise(1e-3, 1e-4, 1e-2)


def test_reduced_transition_matches_finite_differences():
    belief = first_belief(ATTITUDE, np.eye(3), BIAS, 0.1)
    after, transition = propagation.predict_reduced(belief, GYRO, 0.1, NOISE)

    def error_after(error):
        moved = belief._replace(quaternion=corrected(ATTITUDE, error[:3]), bias=BIAS + error[3:])
        quaternion, bias, _ = propagation.predict_reduced(moved, GYRO, 0.1, NOISE)[0]
        return np.append(error_between(quaternion, after.quaternion), bias - after.bias)

    np.testing.assert_allclose(transition, numeric_jacobian(error_after, 6), atol=3e-5)


def test_full_transition_matches_finite_differences():
    numeric = numeric_jacobian(lambda d: propagation.turn_full(ATTITUDE + d[:4], GYRO + d[4:], 0.1)[0], 7)
    np.testing.assert_allclose(propagation.turn_full(ATTITUDE, GYRO, 0.1)[1][:4], numeric, atol=2e-5)


def test_both_forms_carry_the_same_covariance():
    reduced = first_belief(ATTITUDE, np.diag([1e-4, 4e-4, 9e-4]), BIAS, 0.01)
    lift = propagation.full_from_reduced(ATTITUDE)
    np.testing.assert_allclose(lift[:4, :3], numeric_jacobian(lambda d: corrected(ATTITUDE, d), 3), atol=1e-8)
    full = reduced._replace(covariance=lift @ reduced.covariance @ lift.T)
    for _ in range(20):
        reduced = propagation.widened(propagation.predict_reduced(reduced, GYRO, 0.1, NOISE)[0], 1e-5)
        full = propagation.widened(propagation.predict_full(full, GYRO, 0.1, NOISE), 1e-5)
    lower = propagation.reduced_from_full(full.quaternion)
    np.testing.assert_allclose(lower @ full.covariance @ lower.T, reduced.covariance, atol=1e-12)


@pytest.mark.parametrize("turn", [(0.0, 0.0, 0.0), (1e-9, 0.0, 0.0), (0.3, -0.2, 0.1), (0.0, 3.1, 0.0)])
@pytest.mark.parametrize("sign", [1, -1])
def test_slerp_agrees_with_scipy(turn, sign):
    end = sign * corrected(ATTITUDE, np.array(turn))
    expected = Slerp([0, 1], Rotation.from_quat([ATTITUDE, end], scalar_first=True))(0.3).as_quat(scalar_first=True)
    np.testing.assert_allclose(error_between(propagation.slerp(ATTITUDE, end, 0.3), expected), 0, atol=1e-9)
