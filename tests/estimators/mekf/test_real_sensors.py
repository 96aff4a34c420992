"""The errors of real sensors: drift, vibration, the throttle's field, lasting GNSS error and blurred saturation."""

import numpy as np
import pytest

from ahrsd.hil.world.manoeuvres import TAKE_OFF, Leg, drive, fly, hold
from ahrsd.hil.world.sensors import REAL, SensorErrors, simulate
from tests.estimators.mekf.scenes import named, rms, run, without_gnss


def share_inside_3_sigma(result, start):
    return np.mean((result.tilt < 3 * result.tilt_sigma)[result.during(start)])


@pytest.mark.parametrize("seed", range(3))
def test_a_bias_that_warms_up_during_a_steady_turn_is_followed(seed):
    errors = SensorErrors(warm_up=20.0, accel_thermal=0.0)  # a steady turn would hide the accelerometer's drift
    result = run(*simulate(named("long-turn"), errors, seed, end=400, imu_rate=50))
    assert rms(result.tilt[result.during(30)]) < 0.4
    assert share_inside_3_sigma(result, 30) > 0.97
    assert result.misleading == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_temperature_carries_a_learned_drift_through_an_outage(seed):
    """The sensor warms while there is GNSS, and then cools by 15 K in a climb without it."""
    trajectory = fly([Leg(20, speed=55), *[Leg(40, bank=30), Leg(40, bank=-30)] * 5, Leg(80, bank=0)], step=0.1)
    errors = SensorErrors(warm_up=25.0, warm_up_time=100.0, lapse=-0.15, lapse_from=400.0)
    rows, truth = simulate(trajectory, errors, seed, imu_rate=50, thermometer=True)
    bias = rows.gyro - simulate(trajectory, SensorErrors(gyro_bias=0.0), seed, imu_rate=50)[0].gyro
    result = run(without_gnss(rows, start=400), truth)
    assert np.linalg.norm(result.track.gyro_bias[-1] - bias[-1]) < np.linalg.norm(bias[-1] - bias[400 * 50]) / 5
    assert share_inside_3_sigma(result, 30) > 0.97


@pytest.mark.parametrize("seed", range(3))
def test_biases_and_a_field_that_follow_the_throttle_stay_inside_the_sigmas(seed):
    def throttle(t):
        return np.interp(t, [14, 16, 70, 72, 110, 112], [0.0, 1.0, 1.0, 0.3, 0.3, 0.9])

    result = run(*simulate(fly([*TAKE_OFF, Leg(80)], step=0.1), REAL, seed, throttle=throttle))
    assert share_inside_3_sigma(result, 5) > 0.97
    assert result.misleading == 0


@pytest.mark.parametrize("wander", [0.02, 0.15])
def test_the_lasting_part_of_the_receivers_error_is_learned(wander):
    result = run(*simulate(named("figure-of-eight"), SensorErrors(velocity_noise=0.03, velocity_wander=wander)))
    assert wander / 2 < result.filter.health()["gnss_velocity"].facts["lasting_error"] < wander * 2
    assert share_inside_3_sigma(result, 30) > 0.97


def test_saturation_that_calibration_has_blurred_is_seen():
    legs = [Leg(5), Leg(1, turn=30, ease=1), Leg(1.2, roll=True), Leg(8, turn=0)]
    result = run(*simulate(hold(legs, step=0.01), SensorErrors(gyro_range=7.0), gnss_rate=0), "handheld")
    assert result.filter.health()["inertial"].facts["clipped"] > 0
    assert result.tilt[~result.track.tilt_valid].max() > 10
    assert result.tilt[result.track.tilt_valid].max() < 5
    assert result.last.tilt_valid


def test_what_a_divergence_taught_is_forgotten():
    rows, truth = simulate(drive([Leg(5), Leg(5, speed=8), *[Leg(10, turn=10), Leg(10, turn=-10)] * 4]))
    sound = run(rows, truth, "rover")
    rows.gyro[5000:5200, 0] += np.radians(45) * (1 - np.cos(np.linspace(0, 2 * np.pi, 200)))
    result = run(rows, truth, "rover")
    after = result.during(58)
    assert result.last.resets == 1
    assert np.abs(result.track.gyro_bias - sound.track.gyro_bias)[after].max() < np.radians(0.2)
    assert np.abs(result.track.accel_bias - sound.track.accel_bias)[after].max() < 0.1
