"""Partial fixes, speeds, the vehicles that drift sideways, and what the solution says besides attitude."""

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import Airspeed, WheelSpeed, rotation
from ahrsd.hil.world.manoeuvres import Leg, drive, fly
from ahrsd.hil.world.sensors import REAL, SensorErrors, simulate
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import GnssFix, ImuBatch
from tests.estimators.mekf.scenes import named, new_filter, rms, run, without_gnss


@pytest.mark.parametrize(("name", "vehicle"), [("drive", "rover"), ("figure-of-eight", "aircraft")])
@pytest.mark.parametrize("source", ["gnss_velocity", "gnss_position"])
def test_a_fix_with_no_vertical_velocity_or_no_velocity_is_fused(name, vehicle, source):
    rows, truth = simulate(named(name), REAL, end=110, mag_rate=0)
    partial = rows.velocity_ned * (1, 1, np.nan) if source == "gnss_velocity" else None
    whole, result = run(rows, truth, vehicle), run(replace(rows, velocity_ned=partial), truth, vehicle)
    late = result.during(60)
    assert result.track.sources[source][late].all()
    assert rms(result.tilt[late]) < 2 * rms(whole.tilt[late])
    assert result.last.heading_valid
    assert result.misleading == 0


def test_a_jump_of_the_position_does_not_tilt():
    rows, truth = simulate(named("drive"), REAL, mag_rate=0)
    rows.position[rows.t > 45, 0] += 8 / 6.4e6
    result = run(replace(rows, velocity_ned=None), truth, "rover")
    assert result.tilt[result.during(40)].max() < 1.5
    assert result.track.tilt_valid[result.during(40)].all()


def test_wheel_speed_tells_acceleration_from_slope_without_gnss():
    trajectory = drive([Leg(1, speed=2), Leg(40, speed=30), Leg(20, speed=5)])
    rows, truth = simulate(trajectory, start=10, gnss_rate=0, wheel_rate=10)
    result = run(replace(rows, wheel_speed=1.04 * rows.wheel_speed), truth, "rover")
    pitch = np.degrees(rotation.to_euler(result.track.quaternion) - rotation.to_euler(truth))[:, 1]
    assert np.abs(pitch[result.during(15)]).max() < 1.5  # taken for slope, the acceleration would be 7°
    assert result.track.tilt_valid[result.during(35)].all()
    assert result.filter.health()["wheel_speed"].state == "ok"


@pytest.mark.parametrize("speed", [1.5, -1.5])
def test_the_sign_of_the_wheel_speed_gives_the_heading_of_steady_travel(speed):
    result = run(*simulate(drive([Leg(30, speed=speed)]), mag_rate=0, wheel_rate=10), "rover")
    assert result.heading[result.during(10)].max() < 10


def test_wheels_that_slip_are_rejected_and_do_not_tilt():
    rows, truth = simulate(named("drive"), gnss_rate=0, wheel_rate=10)
    rows.wheel_speed[(rows.t > 30) & (rows.t < 34)] += 4
    result = run(rows, truth, "rover")
    assert result.filter.health()["wheel_speed"].facts["rejected"] > 0
    assert result.tilt[result.during(5)].max() < 1.5


@pytest.mark.parametrize(
    ("kind", "vehicle", "source"), [(WheelSpeed, "rover", "wheel_speed"), (Airspeed, "aircraft", "airspeed")]
)
@pytest.mark.parametrize("age", [0.0, 1.0, 5.0])
def test_a_speed_counts_at_its_own_time_and_not_when_it_is_stale(kind, vehicle, source, age):
    trajectory = drive([Leg(10, speed=20), Leg(30, speed=60)])
    rows, _ = simulate(trajectory, SensorErrors(accel_noise=0.1), end=25)
    mekf = new_filter(vehicle, gnss_delay=0.1)
    for end in range(10, len(rows.t) + 1, 10):
        mekf.push(ImuBatch(rows.t[end - 10 : end], rows.gyro[end - 10 : end], rows.accel[end - 10 : end]))
        mekf.push(GnssFix(rows.t[end - 1], None, tuple(trajectory.at(rows.t[end - 1] - 0.1).velocity_ned)))
        if (t := rows.t[end - 1] - age) > 0:
            mekf.push(kind(t, float(trajectory.at(t).airspeed)))
    facts = mekf.health()[source].facts
    assert (facts["fused"] > 50) == (age < 2)
    assert abs(facts["innovation"] or 0.0) < 1.0  # taken as new, one a second old would be 2.5 m/s short


def sideways(base, drift_ned):
    t = np.arange(0, base.duration, 0.1)
    motion = base.at(t)
    return Trajectory(t, motion.quaternion, motion.velocity_ned + drift_ned(t))


def test_a_boat_in_a_current_points_where_it_points_and_not_along_its_track():
    legs = [Leg(20, speed=3), *[Leg(15, turn=6), Leg(25, turn=0)] * 4]
    result = run(*simulate(sideways(drive(legs), lambda t: (1.0, -0.6, 0.0)), REAL), "boat")
    assert result.heading[result.during(40)].max() < 3  # the track is up to 23° from the heading
    assert result.track.heading_valid[result.during(40)].all()


def test_a_multirotor_flies_sideways_and_backwards():
    def circling(t):
        return 6 * np.minimum(t / 20, 1)[:, None] ** 2 * np.column_stack([np.sin(t / 3), np.cos(t / 3), 0 * t])

    result = run(*simulate(sideways(drive([Leg(90)]), circling), REAL), "multirotor")
    assert rms(result.tilt[result.during(30)]) < 1  # it never turns, so the accelerometer's bias stays in the tilt
    assert result.track.heading_valid[result.during(30)].all()
    assert result.misleading == 0


def test_the_solution_has_the_velocity_while_there_is_gnss_and_the_force_without_its_bias():
    trajectory = fly([Leg(10, speed=55), *[Leg(20, bank=40), Leg(20, bank=-40)] * 3], step=0.1)
    rows, truth = simulate(trajectory, SensorErrors(accel_noise=0.02, accel_bias=0.0))
    result = run(without_gnss(replace(rows, accel=rows.accel + 0.15), start=120), truth, accel_bias_sigma=0.2)
    aided, track = result.during(100, 120), result.track
    assert np.abs(track.velocity_ned - trajectory.at(rows.t).velocity_ned)[aided].max() < 0.3
    assert np.abs(np.mean((track.specific_force - rows.accel)[aided], axis=0)).max() < 0.05
    assert result.last.velocity_ned is None
