import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.world.manoeuvres import Leg, drive, fly
from ahrsd.hil.world.sensors import simulate
from ahrsd.samples import GnssFix
from tests.estimators.mekf.scenes import named, rms, run, stream, without, without_gnss


def figure_of_eight(**options):
    return simulate(named("figure-of-eight"), **{"end": 90} | options)


@pytest.mark.parametrize("delay", [0.0, 0.05, 0.4])
def test_the_delay_is_learned(delay):
    result = run(*figure_of_eight(gnss_delay=delay))
    assert result.filter.gnss_delay == pytest.approx(delay, abs=0.02)
    assert rms(result.tilt[result.during(60)]) < 0.4


def test_in_a_steady_turn_the_sigma_admits_that_a_delay_looks_like_a_heading_error():
    turn = fly([Leg(60, speed=55, bank=60)])
    results = [run(*simulate(turn, seed=seed, gnss_delay=0.04 * seed)) for seed in range(10)]
    assert rms([result.heading[-1] / np.degrees(result.track.sigma[-1, 2]) for result in results]) < 1.6


def test_a_handheld_sensor_can_start_in_a_turning_car():
    rows, truth = simulate(drive([Leg(30, speed=20, turn=8)]))
    result = run(replace(rows, gyro=rows.gyro + np.radians([3, -3, 3])), truth, "handheld")
    assert result.misleading == 0
    assert result.last.heading_valid


def test_a_delay_that_is_given_is_kept():
    result = run(*figure_of_eight(gnss_delay=0.7), gnss_delay=0.7)
    assert result.filter.gnss_delay == 0.7
    assert rms(result.tilt[result.during(30)]) < 0.4


def test_fixes_that_arrive_half_a_second_late_cost_nothing():
    rows, truth = figure_of_eight()
    prompt, late = (stream(rows, truth, latency=latency) for latency in (0.0, 0.5))
    assert rms(late.tilt[late.during(30)]) < rms(prompt.tilt[prompt.during(30)]) + 0.05
    assert late.last.t == rows.t[-1]


def test_the_antennas_lever_arm_is_applied():
    trajectory, lever = (
        drive([Leg(5), Leg(4, speed=3), *[Leg(4, turn=40, ease=1), Leg(4, turn=-40, ease=1)] * 6]),
        (-1.5, 0.5, -1.0),
    )
    rows, truth = simulate(trajectory, mag_rate=0)
    then = trajectory.at(rows.t - 0.1)
    rows = replace(rows, velocity_ned=rows.velocity_ned + rotation.rotate(then.quaternion, np.cross(then.rates, lever)))
    applied, ignored = run(rows, truth, "rover", antennas_body=(lever,)), run(rows, truth, "rover")
    assert rms(applied.heading[applied.during(20)]) < min(1.0, rms(ignored.heading[ignored.during(20)]) / 2)


def test_speed_over_the_ground_alone_is_enough():
    rows, truth = simulate(named("take-off"), end=70)
    fixes = [
        GnssFix(rows.t[i], tuple(rows.position[i]), (*rows.velocity_ned[i, :2], 0.0), vertical_velocity_known=False)
        for i in np.flatnonzero(np.isfinite(rows.velocity_ned[:, 0]))
    ]
    result = stream(without_gnss(rows), truth, fixes)
    assert result.tilt[result.during(5)].max() < 1
    assert result.filter.health()["gnss_velocity"].facts["rejected"] == 0


@pytest.mark.parametrize(("name", "vehicle"), [("figure-of-eight", "aircraft"), ("drive", "rover")])
@pytest.mark.parametrize("fault", ["step", "noise", "frozen", "outage"])
def test_a_faulty_receiver_does_not_bend_the_attitude_and_is_taken_back(name, vehicle, fault):
    rows, truth = simulate(named(name), end=75)
    faulty = (rows.t > 40) & (rows.t < 48) & np.isfinite(rows.velocity_ned[:, 0])
    good = rows.velocity_ned[faulty]
    noise = np.random.default_rng(0).normal(size=good.shape)
    rows.velocity_ned[faulty] = {
        "step": good + np.array([5, -3, 1]),
        "noise": good + 8 * noise,
        "frozen": good[0],
        "outage": np.nan,
    }[fault]
    result = run(rows, truth, vehicle)
    assert max(result.tilt[result.during(30)].max(), result.heading[result.during(30)].max()) < 2
    assert result.track.sources["gnss_velocity"][result.during(52)].all()
    assert result.track.heading_valid[result.during(52)].all()


def test_a_table_filled_forwards_reads_like_one_with_empty_cells():
    rows, truth = figure_of_eight()
    held = np.maximum.accumulate(np.where(np.isfinite(rows.velocity_ned[:, 0]), np.arange(len(rows.t)), 0))
    filled = run(replace(rows, velocity_ned=rows.velocity_ned[held]), truth)
    np.testing.assert_allclose(filled.tilt[3000:], run(rows, truth).tilt[3000:], atol=0.05)


@pytest.mark.parametrize(
    ("name", "vehicle", "with_gnss"),
    [
        ("figure-of-eight", "aircraft", True),
        ("drive", "rover", True),
        ("drive", "rover", False),
        ("rest", "handheld", False),
    ],
)
@pytest.mark.parametrize("degrees", [30, 170])
def test_a_divergence_is_noticed_and_mended(name, vehicle, with_gnss, degrees):
    rows, truth = simulate(named(name), end=75)
    rows.gyro[4000:4200, 0] += np.radians(degrees) / 2 * (1 - np.cos(np.linspace(0, 2 * np.pi, 200)))
    result = run(rows if with_gnss else without(rows, "velocity_ned"), truth, vehicle)
    assert result.tilt[result.during(44) & result.track.tilt_valid].max() < 5
    # With no GNSS, a rover cannot tell pitch from braking until it has stopped.
    assert result.track.tilt_valid[result.during(67 if vehicle == "rover" and not with_gnss else 50)].all()
    assert result.last.heading_valid
    assert result.heading[-1] < 5


def test_a_realignment_is_reported_with_its_size():
    rows, truth = simulate(named("rest"), end=30, mag_rate=0, gnss_rate=0)
    rows.gyro[1000:1200, 1] += np.radians(40) / 2 * (1 - np.cos(np.linspace(0, 2 * np.pi, 200)))
    last = run(rows, truth, "handheld").last
    assert last.resets == 1
    assert np.degrees(last.reset_angle) == pytest.approx(40, abs=5)


def test_a_jump_of_the_gyro_bias_is_learned_again():
    rows, truth = simulate(named("drive"), end=80)
    rows.gyro[4000:] += np.radians([1, -1, 1])
    result = run(rows, truth, "rover")
    assert max(result.tilt[result.during(55)].max(), result.heading[result.during(55)].max()) < 3
