import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ahrsd import rotation
from ahrsd.estimators.papers import slerp
from ahrsd.estimators.papers.shared.measurements import Baselines
from ahrsd.estimators.papers.shared.propagation import Belief, corrected, error_between
from ahrsd.hil.papers.antennas import double_differences, least_squares

BASELINES = np.array([[1.0, 0.0, 0.0], [0.3, 1.5, -0.2]])


@pytest.mark.parametrize("angles", [(0.1, 0.2, 0.3), (np.pi, 0, 0), (0, 0, np.pi), (2.0, -1.5, 4.0)])
def test_quest_solves_wahbas_problem_at_any_attitude(angles):
    ned = rotation.rotate(rotation.from_euler(angles), BASELINES) + np.random.default_rng(0).normal(size=(2, 3)) * 0.05
    quaternion, _ = slerp.quest(Baselines(BASELINES, ned, np.diag([1.0, 1, 1, 4, 4, 4])))
    expected = Rotation.align_vectors(ned, BASELINES, weights=[4, 1])[0].as_quat(scalar_first=True)
    np.testing.assert_allclose(error_between(quaternion, expected), 0, atol=1e-8)


def test_quests_covariance_is_that_of_its_errors():
    truth = np.tile(rotation.from_euler([0.5, 0.2, 2.0]), (4000, 1))
    measured, covariance = least_squares(double_differences(truth, BASELINES, 8, 0.004, np.random.default_rng(0)))
    whitened = np.linalg.solve(np.linalg.cholesky(covariance[0]), error_between(measured, truth).T)
    np.testing.assert_allclose(np.cov(whitened), np.eye(3), atol=0.08)


def test_update_is_josephs_form_with_the_best_scalar_gain():
    root = np.random.default_rng(0).normal(size=(6, 6)) * 0.01
    belief, noise = (
        Belief(rotation.from_euler([1.0, 0.2, 3.0]), np.zeros(3), root @ root.T),
        np.diag([4e-4, 9e-4, 1e-4]),
    )
    offset = np.array([0.02, -0.01, 0.03])

    def joseph(share):
        gain = share * np.eye(6, 3)
        kept = np.eye(6) - gain @ np.eye(3, 6)
        return kept @ belief.covariance @ kept.T + gain @ noise @ gain.T

    best = min(np.linspace(0, 1, 1001), key=lambda share: np.trace(joseph(share)))
    after = slerp.update(belief, corrected(belief.quaternion, offset), noise)
    np.testing.assert_allclose(after.covariance, joseph(best), atol=1e-6)
    np.testing.assert_allclose(error_between(after.quaternion, belief.quaternion), best * offset, atol=3e-5)
    assert not after.bias.any()
