import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.papers.shared import measurements
from ahrsd.estimators.papers.shared.field import align
from ahrsd.estimators.papers.shared.gravity import gravity_in_body
from ahrsd.estimators.papers.shared.measurements import DOWN
from ahrsd.estimators.papers.shared.propagation import corrected, error_between
from ahrsd.estimators.papers.shared.sighting import Sighting
from ahrsd.hil.papers.antennas import double_differences
from tests.estimators.papers.feeds import numeric_jacobian

ATTITUDE = rotation.from_euler([2.0, -0.7, 4.0])
BASELINES = np.array([[-1.0, 0.1, 0.2], [0.3, 0.8, -0.4]])
EPOCH = double_differences(ATTITUDE, BASELINES, 7, 1e-9, np.random.default_rng(0))
MODELS = {
    "vector": lambda q: measurements.vector_residual(q, np.zeros(3), np.array([0.3, 0.1, 0.9])),
    "ranges": lambda q: measurements.range_residual(q, EPOCH),
    "bearing": lambda q: measurements.bearing_residual(q, 1.0, BASELINES[0]),
}


@pytest.mark.parametrize("name", MODELS)
def test_jacobian_matches_finite_differences(name):
    numeric = numeric_jacobian(lambda error: -MODELS[name](corrected(ATTITUDE, error))[0], 3)
    np.testing.assert_allclose(MODELS[name](ATTITUDE)[1], numeric, atol=1e-7)


def test_a_range_is_a_quadratic_form_in_the_quaternion():
    np.testing.assert_allclose(measurements.range_forms(EPOCH) @ ATTITUDE @ ATTITUDE, EPOCH.ranges, atol=1e-7)


def test_baselines_are_solved_only_where_the_sky_allows():
    solved = measurements.solve_baselines(EPOCH)
    np.testing.assert_allclose(solved.ned, rotation.rotate(ATTITUDE, solved.body), atol=1e-7)
    assert measurements.solve_baselines(replace(EPOCH, directions_ned=EPOCH.directions_ned * (1, 1, 0))) is None


def test_gravity_is_recovered_in_a_coordinated_turn_with_its_jacobian():
    bank, speed = 0.5, 50.0
    down = np.array([0.0, np.sin(bank), np.cos(bank)])
    rates, accel = 9.80665 * np.tan(bank) / speed * down, np.array([0.0, 0.0, -9.80665 / np.cos(bank)])
    gravity, by_bias = gravity_in_body(rates, accel, speed)
    np.testing.assert_allclose(gravity, down, atol=1e-12)
    np.testing.assert_allclose(
        by_bias, numeric_jacobian(lambda b: gravity_in_body(rates - b, accel, speed)[0], 3), atol=1e-7
    )


def test_covariance_of_the_first_alignment_matches_finite_differences():
    known, sigmas = np.array([DOWN, [0.36, 0.48, 0.8]]), np.array([[0.01, 0.02, 0.03], [0.03, 0.01, 0.02]])

    def aligned(error):
        seen = known @ rotation.to_matrix(ATTITUDE) + error.reshape(2, 3)
        return align(*(Sighting(x, x, n, 0.0, 0.0, s, None) for x, n, s in zip(seen, known, sigmas, strict=True)), None)

    quaternion, covariance = aligned(np.zeros(6))
    spread = numeric_jacobian(lambda error: error_between(aligned(error)[0], ATTITUDE), 6) * sigmas.ravel()
    np.testing.assert_allclose(error_between(quaternion, ATTITUDE), 0, atol=1e-12)
    np.testing.assert_allclose(covariance, spread @ spread.T, atol=1e-9)
