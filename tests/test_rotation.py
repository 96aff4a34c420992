import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ahrsd import rotation, vectors

TURNS = Rotation.concatenate([Rotation.random(200, random_state=1), Rotation.create_group("O")])
QUATERNIONS = TURNS.as_quat(scalar_first=True)


def assert_same_turns(quaternions, expected):
    assert np.max((Rotation.from_quat(quaternions, scalar_first=True) * expected.inv()).magnitude()) < 1e-9


def test_matrices_agree_with_scipy():
    assert rotation.to_matrix(QUATERNIONS) == pytest.approx(TURNS.as_matrix(), abs=1e-12)
    assert_same_turns(rotation.from_matrix(TURNS.as_matrix()), TURNS)
    assert rotation.rotate(QUATERNIONS[0], (1, 2, 3)) == pytest.approx(TURNS[0].apply((1, 2, 3)))


def test_products_agree_with_scipy():
    assert_same_turns(rotation.multiply(QUATERNIONS, rotation.conjugate(QUATERNIONS[3])), TURNS * TURNS[3].inv())


def test_rotation_vectors_agree_with_scipy_and_take_the_short_way():
    assert_same_turns(rotation.from_rotation_vector(TURNS.as_rotvec()), TURNS)
    assert rotation.to_rotation_vector(-QUATERNIONS[:200]) == pytest.approx(TURNS[:200].as_rotvec())


def test_euler_angles_are_heading_then_pitch_then_roll():
    angles = rotation.to_euler(QUATERNIONS[:200])
    assert_same_turns(QUATERNIONS[:200], Rotation.from_euler("ZYX", angles[:, ::-1]))
    assert_same_turns(rotation.from_euler(angles), TURNS[:200])
    assert angles[:, 2].min() >= 0
    assert vectors.euler_angles(QUATERNIONS[5]) == pytest.approx(angles[5])


def test_the_nearest_rotation_is_never_a_reflection():
    assert rotation.nearest_rotation(np.diag([3.0, 2.0, -0.1])) == pytest.approx(np.eye(3))


def test_errors_split_into_inclination_and_heading_at_any_attitude():
    error = Rotation.from_euler("z", -0.2) * Rotation.from_euler("x", 0.1)
    inclination, heading = rotation.attitude_errors((error * TURNS).as_quat(scalar_first=True), QUATERNIONS)
    assert inclination == pytest.approx(0.1)
    assert heading == pytest.approx(-0.2)
