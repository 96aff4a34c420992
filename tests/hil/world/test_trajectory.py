import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ahrsd import earth
from ahrsd.hil.world.manoeuvres import TRAJECTORIES, Leg, fly
from ahrsd.hil.world.sensors import simulate


def test_at_rest_the_sensors_read_gravity_and_the_earths_spin():
    rest = TRAJECTORIES["rest"]()
    gyro, accel = rest.inertial(1.0, 1.01)
    assert accel == pytest.approx([0, 0, -9.805], abs=0.002)
    assert np.linalg.norm(gyro) == pytest.approx(earth.ROTATION_RATE)


def test_a_coordinated_turn_hides_the_bank_from_the_accelerometer():
    turn = fly([Leg(30, speed=55, bank=45)])
    gyro, accel = turn.inertial(10.0, 10.01)
    assert accel[1] == pytest.approx(0, abs=0.02)
    assert np.linalg.norm(accel) == pytest.approx(9.81 * np.sqrt(2), abs=0.03)
    assert np.linalg.norm(gyro) == pytest.approx(9.81 / 55, rel=0.01)


@pytest.mark.parametrize("name", ["loop", "roll", "sideslip", "drive"])
def test_integrating_the_ideal_sensors_with_scipy_gives_the_trajectory_back(name):
    trajectory = TRAJECTORIES[name]()
    t = np.arange(68, 102, 0.02)
    gyro, accel = trajectory.inertial(t[:-1], t[1:])
    first, last = trajectory.at(t[0]), trajectory.at(t[-1])
    attitude, velocity = Rotation.from_quat(first.quaternion, scalar_first=True), first.velocity_ned.copy()
    earth_turn = Rotation.from_rotvec(-0.02 * earth.rotation_rate_ned(trajectory.origin[0]))
    for half_turn, force in zip(Rotation.from_rotvec(gyro * 0.01), accel, strict=True):
        velocity += 0.02 * ((attitude * half_turn).apply(force) + np.array([0, 0, 9.805]))
        attitude = earth_turn * attitude * half_turn * half_turn
    assert np.degrees((attitude.inv() * Rotation.from_quat(last.quaternion, scalar_first=True)).magnitude()) < 0.05
    assert velocity == pytest.approx(last.velocity_ned, abs=0.3)  # Coriolis is left out above


def test_a_simulated_fix_stands_on_the_row_at_which_it_arrives():
    trajectory = TRAJECTORIES["mid-turn"]()
    rows, _ = simulate(trajectory, end=20, gnss_delay=0.3)
    fixes = np.isfinite(rows.velocity_ned[:, 0])
    assert fixes.sum() == 100
    error = rows.velocity_ned[fixes] - trajectory.at(rows.t[fixes] - 0.3).velocity_ned
    assert error.std() == pytest.approx(0.06, rel=0.2)
