"""Starting anywhere, and the motion models."""

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.world.manoeuvres import TAKE_OFF, Leg, drive, fly, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.section import VEHICLES
from tests.estimators.mekf.scenes import named, rms, run, without, without_gnss

LARGE_BIAS = np.radians([3.0, -3.0, 3.0])


def test_a_steep_turn_shows_its_bank():
    rows, truth = simulate(fly([Leg(20, speed=50), Leg(120, bank=45)]))
    result = run(rows, truth)
    assert result.tilt[result.during(10)].max() < 2
    assert result.track.tilt_valid[result.during(10)].all()


@pytest.mark.parametrize("start_banked", [False, True])
def test_a_steep_turn_without_gnss_is_right_or_admits_it(start_banked):
    rows, truth = simulate(fly([Leg(20, speed=50, bank=45 * start_banked), Leg(120, bank=45)]))
    result = run(without(rows, "velocity_ned"), truth)
    late = result.during(20)
    assert result.worst_while_valid < 5
    assert (result.tilt[late] < 4 * np.degrees(np.hypot(*result.track.sigma[late, :2].T))).all()


@pytest.mark.parametrize("lost", [(), ("velocity_ned",), ("velocity_ned", "mag")])
def test_a_long_gentle_bank_does_not_decay_or_overshoot(lost):
    rows, truth = simulate(fly([Leg(20, speed=120), Leg(180, bank=15), Leg(30, bank=0)], step=0.1))
    result = run(without(rows, *lost), truth)
    assert result.tilt[result.during(20)].max() < (5 if lost else 1)
    assert (result.tilt < 3 * result.tilt_sigma)[result.during(20)].all()


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("with_gnss", [True, False])
def test_a_long_acceleration_is_not_taken_for_pitch(vehicle, with_gnss):
    rows, truth = simulate(drive([Leg(15), Leg(15, speed=30), Leg(10)]))
    steady = np.clip(rows.t - 15, 0, 15) * 2
    level = np.tile([1.0, 0, 0, 0], (len(rows.t), 1))
    noise = np.random.default_rng(0).normal(size=(3, len(rows.t), 3))
    push = replace(
        rows,
        gyro=0.005 + 0.003 * noise[0],
        accel=np.outer(np.gradient(steady, rows.t), [1, 0, 0]) + (0, 0, -9.807) + 0.1 * noise[1],
        mag=None,
        velocity_ned=0 * rows.velocity_ned + np.outer(steady, [1, 0, 0]) + 0.05 * noise[2],
    )
    for table, attitude in (rows, truth), (push, level):
        result = run(table if with_gnss else without_gnss(table), attitude, vehicle)
        assert result.tilt[result.during(5)].max() < 2  # taken for pitch, the acceleration would be 11° or more


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("pose", [{}, {"bank": 180}, {"climb": 90}, {"bank": -100, "climb": -40}])
def test_at_rest_in_any_pose_the_tilt_is_valid_within_a_second_and_a_large_bias_is_learned(vehicle, pose):
    rows, truth = simulate(hold([Leg(12, **pose)]), SensorErrors(gyro_bias=0.0))
    result = run(replace(rows, gyro=rows.gyro + LARGE_BIAS), truth, vehicle)
    assert result.track.tilt_valid[result.during(1.0)].all()
    assert result.track.heading_valid[result.during(5.0)].all()
    assert result.worst_while_valid < 4
    np.testing.assert_allclose(result.last.gyro_bias, LARGE_BIAS, atol=np.radians(0.05))


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_an_uncalibrated_imu_alone_gives_a_valid_tilt_at_rest_and_no_heading(vehicle):
    rows, truth = simulate(hold([Leg(5)]), SensorErrors(accel_bias=0.2, gyro_bias=0.02), mag_rate=0, gnss_rate=0)
    result = run(rows, truth, vehicle, accel_bias_sigma=0.3)
    assert result.track.tilt_valid[result.during(1.0)].all()
    assert not result.track.heading_valid.any()


@pytest.mark.parametrize(
    ("name", "vehicle", "lost"),
    [
        ("rocking", "rover", ()),
        ("rocking", "rover", ("velocity_ned",)),
        ("rocking", "handheld", ("velocity_ned",)),
        ("mid-turn", "aircraft", ()),
        ("mid-turn", "aircraft", ("mag",)),
        ("mid-turn", "aircraft", ("velocity_ned",)),
    ],
)
def test_a_start_in_motion_converges_and_is_invalid_until_then(name, vehicle, lost):
    rows, truth = simulate(named(name), seed=2, end=120)
    result = run(without(replace(rows, gyro=rows.gyro + LARGE_BIAS), *lost), truth, vehicle)
    assert not result.track.tilt_valid[result.during(0, 0.5)].any()
    assert result.misleading == 0
    assert result.last.tilt_valid


@pytest.mark.parametrize("lost", [(), ("mag",)])
def test_a_slow_steady_turn_is_not_learned_as_bias(lost):
    rows, truth = simulate(drive([Leg(120, speed=8, turn=1)]), SensorErrors(gyro_bias=0.0))
    result = run(without(rows, *lost), truth, "rover")
    assert abs(np.degrees(result.last.gyro_bias[2])) < 0.1
    assert not result.track.sources["rest"][result.during(1)].any()


def test_a_long_fast_turn_on_the_spot_is_not_taken_for_a_jump_of_the_bias():
    result = run(*simulate(hold([Leg(4), Leg(80, turn=30)])), "rover")
    assert result.track.heading_valid[result.during(4)].all()


@pytest.mark.parametrize("seed", range(4))
def test_the_crest_of_a_gentle_swing_is_not_taken_for_rest(seed):
    rows, truth = simulate(hold([Leg(20)], rocking=4.0), SensorErrors(accel_noise=0.2), seed, gnss_rate=0, mag_rate=0)
    result = run(rows, truth, "handheld")
    assert result.worst_while_valid < 4
    assert result.last.tilt_valid


def test_a_start_in_an_airliners_gentle_bank_without_gnss_is_not_taken_for_rest():
    rows, truth = simulate(fly([Leg(100, speed=120, bank=15)], step=0.1), gnss_rate=0, mag_rate=0)
    assert run(rows, truth).worst_while_valid < 5


def test_a_turn_learned_as_bias_is_found_out_by_the_compass():
    rows, truth = simulate(drive([Leg(120, speed=5, turn=1)]), SensorErrors(gyro_bias=0.0))
    result = run(without(rows, "velocity_ned"), truth, "rover")
    assert result.heading[result.during(20)].max() < 5
    assert abs(np.degrees(result.last.gyro_bias[2])) < 0.2
    assert result.heading[-1] < 5


def test_the_compass_tells_a_turntable_from_a_bias():
    rows, truth = simulate(hold([Leg(60, turn=2)]), SensorErrors(gyro_bias=0.001))
    result = run(without(rows, "velocity_ned"), truth, "handheld")
    assert abs(np.degrees(result.last.gyro_bias[2])) < 0.2
    assert result.heading[-1] < 3


@pytest.mark.parametrize("speed", [3.0, -2.0, 0.8, -0.8])
def test_a_rover_with_no_compass_finds_its_heading_forwards_or_in_reverse(speed):
    legs = [Leg(5), Leg(3, speed=speed), Leg(10), Leg(25, turn=15), Leg(3, speed=-speed, turn=0), Leg(10)]
    rows, truth = simulate(drive(legs), mag_rate=0)
    result = run(rows, truth, "rover")
    assert not result.track.heading_valid[result.during(0, 5)].any()
    assert result.worst_while_valid < 5
    assert result.heading[result.during(15)].max() < 15
    assert result.heading[-1] < 4
    assert result.last.heading_source == "motion"


def test_a_rover_found_reversing_steadily_does_not_claim_a_heading():
    rows, truth = simulate(drive([Leg(30, speed=-2), Leg(4, speed=0), Leg(4, speed=4), Leg(10, turn=15)]), mag_rate=0)
    result = run(rows, truth, "rover")
    assert result.worst_while_valid < 5
    assert result.last.heading_valid


def test_an_aircraft_with_no_compass_finds_its_heading_on_the_take_off_run():
    rows, truth = simulate(named("take-off"), end=60, mag_rate=0)
    result = run(rows, truth)
    assert not result.track.heading_valid[result.during(0, 15)].any()
    assert result.track.heading_valid[result.during(30)].all()
    assert result.last.heading_is_true
    assert result.heading[result.during(30)].max() < 2


def test_a_sensor_that_sits_askew_in_a_rover_is_learned_and_then_carries_an_outage():
    rows, truth = simulate(named("drive"), mag_rate=0)
    body_from_sensor = rotation.from_euler(np.radians([2, -5, 6]))
    matrix = rotation.to_matrix(body_from_sensor)
    askew = without_gnss(replace(rows, gyro=rows.gyro @ matrix, accel=rows.accel @ matrix), start=55)
    result = run(askew, rotation.multiply(truth, body_from_sensor), "rover")
    np.testing.assert_allclose(result.filter.learned()["mounting"], matrix[0, 1:] / matrix[0, 0], atol=0.015)
    assert result.tilt[result.during(55)].max() < 1
    assert result.heading[result.during(55)].max() < 2


def test_airspeed_gives_an_early_bank_when_starting_in_a_turn_without_gnss():
    rows, truth = simulate(named("mid-turn"), end=60, gnss_rate=0, airspeed_rate=10)
    result = run(replace(rows, airspeed=0.9 * rows.airspeed), truth)
    assert result.tilt[result.during(15)].max() < 3.5
    assert result.filter.health()["airspeed"].state == "ok"


def test_a_blocked_pitot_tube_does_not_bend_the_attitude():
    rows, truth = simulate(fly([*TAKE_OFF, Leg(60, bank=30)]), airspeed_rate=10)
    result = run(replace(rows, airspeed=np.where(rows.t > 80, 0.4, 1.0) * rows.airspeed), truth)
    assert rms(result.tilt[result.during(80)]) < 0.4
    assert result.filter.health()["airspeed"].facts["rejected"] > 0
