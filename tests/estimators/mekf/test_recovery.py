"""Rare faults, each of which one rule of a monitor or an alignment exists for. None may latch."""

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.world.manoeuvres import Leg, drive, fly, hold
from ahrsd.hil.world.sensors import simulate
from tests.estimators.mekf.scenes import (
    ONE_BASELINE,
    TWO_BASELINES,
    baseline_epochs,
    named,
    run,
    stream,
    without,
    without_gnss,
)


def add_false_turn(rows, start, axis, degrees):
    """Smooth, so that it looks like motion."""
    during = np.flatnonzero(rows.t >= start)[:200]
    rows.gyro[during, axis] += np.radians(degrees) / 2 * (1 - np.cos(np.linspace(0, 2 * np.pi, 200)))


def test_the_track_overrules_a_compass_that_is_mounted_sideways():
    rows, truth = simulate(drive([Leg(30, speed=10)]))
    result = run(replace(rows, mag=rotation.rotate(rotation.from_euler([0, 0, np.pi / 2]), rows.mag)), truth, "rover")
    assert result.heading[result.during(15)].max() < 15
    assert result.heading[result.track.heading_valid & result.during(8)].max(initial=0) < 15


def test_the_compass_mends_a_turn_that_the_gyro_made_up():
    rows, truth = simulate(named("rest"), end=50)
    add_false_turn(rows, 30, 2, 60)
    result = run(without(rows, "velocity_ned"), truth, "handheld")
    assert result.heading[result.track.heading_valid & result.during(34)].max() < 5
    assert result.last.heading_valid


def test_a_tilt_error_too_small_to_tell_from_a_push_drops_the_flag_and_is_mended():
    rows, truth = simulate(named("rocking"), end=75, gnss_rate=0)
    add_false_turn(rows, 30, 1, 9)
    result = run(rows, truth, "handheld")
    assert result.tilt[result.track.tilt_valid & result.during(38, 45)].max(initial=0) < 5
    assert result.tilt[-1] < 2


def test_the_antennas_drop_the_tilt_flag_at_once_for_a_roll_that_the_gyro_made_up():
    rows, truth = simulate(named("rest"), end=25, gnss_rate=0)
    add_false_turn(rows, 15, 0, 40)
    result = stream(rows, truth, baseline_epochs(named("rest"), TWO_BASELINES, 25), "rover")
    assert result.tilt[result.track.tilt_valid & result.during(16.5)].max() < 5
    assert result.last.tilt_valid


def test_gnss_that_arrives_late_shows_that_rest_was_a_gentle_turn():
    rows, truth = simulate(fly([Leg(80, speed=55, bank=6)], step=0.1), mag_rate=0)
    result = run(without_gnss(rows, end=30), truth)
    assert result.track.sources["rest"][result.during(25, 30)].all()
    assert result.tilt[result.track.tilt_valid & result.during(33)].max(initial=0) < 5
    assert result.tilt[-1] < 3


@pytest.mark.parametrize("vehicle", ["handheld", "rover", "aircraft"])
def test_a_jump_of_the_gyro_bias_at_rest_is_learned_again(vehicle):
    rows, truth = simulate(named("rest"), end=80)
    rows.gyro[2000:] += np.radians([1.5, -1.5, 1.5])
    result = run(without(rows, "velocity_ned"), truth, vehicle)
    assert max(result.tilt[result.during(50)].max(), result.heading[result.during(50)].max()) < 5
    assert result.last.heading_valid


def test_a_new_offset_is_learned_under_the_antennas_at_rest():
    rows, truth = simulate(named("rest"), end=100, imu_rate=50)
    rows.mag[1000:] += (10, -8, 5)
    result = stream(without(rows, "velocity_ned"), truth, baseline_epochs(named("rest"), ONE_BASELINE, 100), "rover")
    assert result.heading[result.during(5)].max() < 1
    assert result.filter.health()["magnetometer"].state == "ok"


def test_a_speed_whose_scale_has_changed_is_taken_back():
    rows, truth = simulate(drive([Leg(5), Leg(5, speed=10), Leg(50)]), wheel_rate=10)
    rows.wheel_speed[3000:] *= 1.3
    result = run(rows, truth, "rover")
    assert not result.track.sources["wheel_speed"][result.during(32, 39)].any()
    assert result.track.sources["wheel_speed"][result.during(45)].all()


def test_a_heading_that_has_drifted_for_a_quarter_of_an_hour_is_found_again():
    legs = [Leg(5), Leg(5, speed=5), Leg(5, speed=0), Leg(900), Leg(5, speed=6), Leg(15, turn=10)]
    rows, truth = simulate(drive(legs, step=0.1), imu_rate=25, mag_rate=0)
    rows.gyro[:, 2] += ((rows.t > 20) & (rows.t < 910)) * (0.03 * np.sin(2 * rows.t) + np.radians(0.15))
    result = run(rows, truth, "rover")
    assert result.heading[result.track.heading_valid & result.during(300)].max() < 5
    assert result.last.heading_valid


@pytest.mark.parametrize("vehicle", ["handheld", "rover"])
def test_the_compass_soon_tells_a_turntable_from_a_bias(vehicle):
    result = run(*simulate(hold([Leg(40, turn=1.5)]), gnss_rate=0), vehicle, position=named("rest").origin)
    assert result.heading[result.track.heading_valid].max() < 10
    assert result.heading[-1] < 5
