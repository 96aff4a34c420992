import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ahrsd.estimators.papers.shared.imu_history import ImuHistory, between

T = np.arange(1001) / 200
GYRO = np.column_stack([2 * np.sin(20 * T), 2 * np.cos(20 * T), 0 * T + 0.3])
ACCEL = np.column_stack([5 * np.cos(20 * T), 5 * np.sin(20 * T), 0 * T - 9.8])


@pytest.fixture(scope="module")
def history():
    filled = ImuHistory()
    for sample in zip(T.tolist(), GYRO.tolist(), ACCEL.tolist(), strict=True):
        filled.add(*sample)
    return filled


def test_one_long_step_does_what_its_samples_do_under_coning_and_sculling(history):
    attitude, velocity = Rotation.identity(), np.zeros(3)
    for gyro, accel in zip(GYRO[901:961], ACCEL[901:961], strict=True):
        velocity += (attitude * Rotation.from_rotvec(gyro / 400)).apply(accel) / 200
        attitude *= Rotation.from_rotvec(gyro / 200)
    seconds, gyro, accel = between(history.at(4.5), history.at(4.8))
    np.testing.assert_allclose(gyro * seconds, attitude.as_rotvec(), atol=1e-10)
    np.testing.assert_allclose(Rotation.from_rotvec(gyro * seconds / 2).apply(accel) * seconds, velocity, atol=1e-10)


def test_an_interval_reads_the_same_backwards(history):
    early, late = history.at(4.5012), history.at(4.8077)
    np.testing.assert_allclose(between(late, early)[1:], between(early, late)[1:], atol=1e-10)


def test_keeps_only_the_last_seconds(history):
    assert [history.at(t) is not None for t in (1.0, 3.6, 5.05, 5.5)] == [False, True, True, False]


def test_measures_the_density_of_vibration():
    shaken, random = ImuHistory(), np.random.default_rng(0)
    for t in T.tolist():
        shaken.add(t, *(random.normal(size=(2, 3)) * [[0.01], [0.5]] * np.sqrt(200)).tolist())
    assert np.sqrt([shaken.gyro_shake, shaken.accel_shake]) == pytest.approx([0.01, 0.5], rel=0.1)
