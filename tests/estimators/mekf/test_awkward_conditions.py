"""Conditions in which a wrong attitude could pass for valid, or a good one never does."""

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.world.manoeuvres import Leg, drive, fly, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from tests.estimators.mekf.scenes import ONE_BASELINE, baseline_epochs, named, new_filter, run, stream, without_gnss

UNCALIBRATED = {"accel_bias_sigma": 0.3, "mag_calibrated": False}


def in_body(truth, vector_ned):
    return np.asarray(vector_ned) @ rotation.to_matrix(truth)


def across_the_field(trajectory, strength):
    across = np.cross([0, 0, 1], trajectory.field_ned)
    return strength * across / np.linalg.norm(across)


@pytest.mark.parametrize("heading", range(0, 360, 45))
def test_with_no_model_of_travel_a_start_mid_turn_aligns_on_force_and_field(heading):
    rows, truth = simulate(fly([Leg(50, speed=55, bank=30)], heading=heading, step=0.1), seed=heading)
    result = run(rows, truth, "handheld")
    assert result.worst_while_valid < 5
    assert result.last.heading_valid


def test_with_no_model_of_travel_a_turn_without_gnss_is_coasted_through():
    rows, truth = simulate(fly([Leg(20, speed=55), Leg(100, bank=30)], step=0.1))
    result = run(without_gnss(rows, start=60), truth, "handheld")
    assert result.tilt[result.during(60)].max() < 2
    assert result.last.tilt_valid


def test_the_track_shows_that_a_drifting_bearing_is_the_fields_fault():
    trajectory = fly([Leg(90, speed=55)], step=0.1)
    rows, truth = simulate(trajectory)
    growing = np.clip((rows.t - 40) / 25, 0, 1)[:, None] * in_body(truth, across_the_field(trajectory, 10))
    result = run(replace(rows, mag=rows.mag + growing), truth)
    assert result.misleading == 0
    assert result.heading[-1] < 10  # the field has turned by 27°


@pytest.mark.parametrize(("strength", "seconds"), [(3, 50), (12, 10)])
def test_a_sensor_carried_away_from_iron_soon_takes_the_field_that_it_finds(strength, seconds):
    trajectory = hold([Leg(20), *[Leg(2, bank=8, turn=4, ease=2), Leg(2, bank=-8, turn=-4, ease=2)] * 14])
    rows, truth = simulate(trajectory, gnss_rate=0)
    iron = (rows.t < 22)[:, None] * in_body(truth, across_the_field(trajectory, strength) - (0, 0, 0.7 * strength))
    clean, result = run(rows, truth, "handheld"), run(replace(rows, mag=rows.mag + iron), truth, "handheld")
    apart = np.degrees(np.abs(rotation.attitude_errors(result.track.quaternion, clean.track.quaternion)[1]))
    assert apart[result.during(15, 20)].min() > 6
    assert apart[result.during(22 + seconds)].max() < 4


def test_a_compass_whose_dip_is_off_the_model_gives_no_valid_heading_before_a_turn():
    trajectory = named("rest")
    rows, truth = simulate(trajectory, end=40)
    bent = rotation.rotate(rotation.from_euler(np.radians([0, 6, 20])), trajectory.field_ned) - trajectory.field_ned
    result = run(replace(rows, mag=rows.mag + in_body(truth, bent)), truth, "rover")
    assert result.heading[-1] > 10
    assert not result.track.heading_valid.any()


def test_a_velocity_that_never_varies_is_not_taken_for_a_frozen_receiver():
    rows, truth = simulate(fly([Leg(30, speed=55)], step=0.1), gnss_rate=1)
    steady = np.where(np.isfinite(rows.velocity_ned), np.nanmean(rows.velocity_ned, axis=0), np.nan)
    result = run(replace(rows, velocity_ned=steady), truth)
    assert result.track.sources["gnss_velocity"][result.during(5)].all()
    assert result.track.heading_valid[result.during(15)].all()


@pytest.mark.parametrize(("flying", "valid_from"), [(False, 1.0), (True, 3.5)])
def test_gnss_alone_cannot_tell_an_uncalibrated_accelerometers_bias_from_tilt(flying, valid_from):
    trajectory = fly([Leg(60, speed=55)], step=0.1) if flying else hold([Leg(60)])
    rows, truth = simulate(trajectory, SensorErrors(accel_bias=0.0))
    result = run(replace(rows, accel=rows.accel + np.array([0.14, -0.14, 0])), truth, **UNCALIBRATED)
    assert result.track.tilt_valid[result.during(valid_from)].all()
    assert result.tilt[result.during(5)].max() < 2.5
    assert np.degrees(result.track.sigma[-1, :2]).min() > 1.0


def test_a_rover_that_starts_rocking_without_gnss_is_valid_within_a_minute():
    result = run(*simulate(named("rocking"), end=80, gnss_rate=0), "rover")
    assert result.track.tilt_valid[result.during(60)].all()
    assert result.tilt[result.track.tilt_valid].max() < 5


@pytest.mark.parametrize("seed", range(3))
def test_slow_weaving_with_no_heading_yet_keeps_the_tilt_within_its_sigma(seed):
    legs = [Leg(6, speed=-1.5, turn=-8), *[Leg(12, turn=8, ease=12), Leg(12, turn=-8, ease=12)] * 2]
    result = run(*simulate(drive(legs), seed=seed, mag_rate=0), "rover")
    sigma = np.degrees(np.hypot(*result.track.sigma[:, :2].T))
    assert (result.tilt < 3 * sigma).all()
    assert result.last.tilt_valid


@pytest.mark.parametrize("bias", [(-9, 3, -4), (-7, 2, -5), (6, 8, 9)])
def test_a_gyro_bias_that_the_compass_contradicts_does_not_pass_for_a_bank(bias):
    trajectory = fly([Leg(30, speed=55), Leg(120, bank=16)], step=0.1)
    rows, truth = simulate(trajectory, imu_rate=50, gnss_rate=0, airspeed_rate=10)
    result = run(replace(rows, gyro=rows.gyro + np.radians(bias)), truth, position=trajectory.origin)
    assert result.tilt[result.track.tilt_valid].max(initial=0) < 5


@pytest.mark.parametrize("seed", range(3))
def test_antennas_at_rest_teach_nothing_of_the_delay(seed):
    rows, truth = simulate(named("rest"), seed=seed, end=10, gnss_rate=0)
    epochs = baseline_epochs(named("rest"), ONE_BASELINE, 10, start=0.3, seed=seed, delay=0.03)
    assert stream(rows, truth, epochs).filter.gnss_delay == pytest.approx(new_filter("aircraft").gnss_delay, abs=0.005)
