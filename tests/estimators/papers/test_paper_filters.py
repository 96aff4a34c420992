"""What all six filters from the papers must do alike."""

import datetime
import itertools
import math

import numpy as np
import pytest
from msgspec.structs import replace

import ahrsd
from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.registry import create_estimator
from ahrsd.hil.world.manoeuvres import TRAJECTORIES, Leg, fly, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import Airspeed, GnssFix, ImuBatch, MagSample
from tests.estimators.papers.feeds import (
    ANTENNAS,
    FILTERS,
    RATE,
    Outcome,
    at_rest,
    changed,
    create,
    rolling_into_a_turn,
    ticks,
    turned_epochs,
    without,
)

WITH_ANTENNAS = ("mekf6", "slerp", "constrained", "gyro-free")
WITH_GYRO = tuple(name for name in FILTERS if name != "gyro-free")
WITHOUT_ANTENNAS = ("mekf6", "complementary", "ukf")


@pytest.fixture(scope="module")
def flight():
    return ticks(rolling_into_a_turn())


@pytest.fixture(scope="module")
def rest():
    return ticks(at_rest())


def flown(name, feed, **settings):
    return Outcome(create(name, antennas_body=ANTENNAS, **settings), feed, rolling_into_a_turn())


@pytest.mark.parametrize(
    ("name", "sensors", "lacking"),
    [
        ("mekf6", ["imu", "gnss"], "a magnetometer or two GNSS antennas"),
        ("complementary", ["imu"], "a magnetometer"),
        ("slerp", ["imu", "two antennas"], "three GNSS antennas"),
        ("constrained", ["three antennas"], "an IMU"),
        ("gyro-free", ["imu", "gnss"], "three GNSS antennas"),
        ("ukf", ["imu", "magnetometer"], "GNSS velocity"),
    ],
)
def test_refuses_to_start_without_its_sensors(name, sensors, lacking):
    with pytest.raises(InputError, match=f"{name} needs {lacking}"):
        create_estimator(name, FilterSettings(), sensors)


@pytest.mark.parametrize("name", FILTERS)
def test_refuses_an_option_that_it_does_not_have(name):
    with pytest.raises(InputError, match=r"gain.*this filter takes"):
        create(name, options={"gain": 1})


@pytest.mark.parametrize("name", FILTERS)
def test_sigmas_cover_the_errors_in_flight(name, flight):
    outcome = flown(name, flight)
    # A Gaussian has 99.7%, but errors last: one excursion of a second on each axis costs 3%.
    assert (outcome.in_sigmas[outcome.between(2)] < 3).mean() > 0.97
    assert outcome.worst_valid < 4
    if name in WITH_ANTENNAS:
        assert outcome.valid[outcome.between(1.5)].mean() > 0.97  # a regression bound
        assert (outcome.last.heading_source, outcome.last.heading_is_true) == ("gnss", True)


@pytest.mark.parametrize("name", ["mekf6", "slerp", "constrained"])
def test_a_late_epoch_is_fused_at_the_time_it_was_true(name):
    spinning = hold([Leg(8, turn=40)])
    outcome = Outcome(create(name, gnss_delay=0.3), without(ticks(spinning, delay=0.3), MagSample), spinning)
    assert outcome.heading[outcome.between(4)].max() < 0.8  # 20 ms of the turn; fused on arrival, 14°


@pytest.mark.parametrize("name", WITH_ANTENNAS)
def test_repeated_and_reordered_epochs_count_once(name, flight):
    feed, doubled, earlier = flight[:100], [], []
    for now, measurements in feed:
        earlier = [each for each in measurements if isinstance(each, BaselineObservation)] + earlier[:2]
        doubled.append((now, measurements + earlier))
    assert flown(name, doubled).last == flown(name, feed).last


@pytest.mark.parametrize("name", ["slerp", "constrained", "gyro-free"])
def test_flags_drop_when_epochs_stop_and_return_with_them(name, flight):
    outcome = flown(name, without(flight, BaselineObservation, 1.5, 20))
    assert not outcome.valid[outcome.between(17, 20)].any()
    assert outcome.valid[outcome.between(21.5)].mean() > 0.95  # a regression bound
    assert outcome.worst_valid < 5


@pytest.mark.parametrize("name", WITH_ANTENNAS)
def test_one_wrong_fix_is_never_published_as_valid(name, flight):
    outcome = flown(name, turned_epochs(flight[:150], 40, 3.0, 3.2))
    assert outcome.worst_valid < 3
    assert outcome.valid[-1]


@pytest.mark.parametrize("name", ["mekf6", "slerp", "constrained"])
def test_a_gyro_glitch_drops_the_flags_and_the_realignment_is_reported(name, flight):
    jolt = changed(
        flight[:175], ImuBatch, lambda batch: replace(batch, gyro=batch.gyro + np.radians([0, 0, 30 * RATE])), 3.0, 3.03
    )
    outcome = flown(name, jolt)
    assert not (outcome.valid & (outcome.heading > 5))[outcome.between(3.5)].any()
    assert outcome.valid[-1]
    assert outcome.last.resets == 1
    assert math.degrees(outcome.last.reset_angle) == pytest.approx(30, abs=3)


@pytest.mark.parametrize("name", WITH_GYRO)
@pytest.mark.parametrize("fault", ["gap", "long gap", "clipping"])
def test_lost_rotation_is_never_published_as_valid(name, fault):
    flick = hold([Leg(7), Leg(1, bank=60, ease=1), Leg(12)])
    feed = ticks(flick)
    if fault == "clipping":
        limited = {"gyro": np.array([[0.5, 0.0, 0.0]]), "clipped": np.array([[True, False]])}
        feed = changed(feed, ImuBatch, lambda batch: replace(batch, **limited) if batch.gyro[0, 0] > 0.5 else batch)
    else:
        feed = without(feed, ImuBatch, 7.0, 8.0 if fault == "gap" else 10.0)
    outcome = Outcome(create(name, vehicle="handheld"), feed, flick)
    assert outcome.track.tilt_valid[outcome.between(6.5, 7)].all()
    assert outcome.tilt[outcome.track.tilt_valid & outcome.between(7.25)].max() < 5
    assert outcome.track.tilt_valid[-1]


def nonsense(t, value, epoch):
    vector, row = (value,) * 3, np.full((1, 3), value)
    yield ImuBatch(np.array([t + 0.01]), row, row)
    yield ImuBatch(np.array([value]), np.zeros((1, 3)), np.ones((1, 3)))
    yield ImuBatch(np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)))
    yield from (MagSample(t, vector), MagSample(value, (20.0, 0.0, 40.0)), Airspeed(t, value), Airspeed(value, 9.0))
    yield from (GnssFix(t, vector, vector), GnssFix(value, None, (1.0, 0.0, 0.0)), GnssFix(t, None, None))
    yield GnssFix(t + 0.01, (math.pi / 2, 0.0, 0.0), (0.0, 0.0, 0.0), value, value, value, receiver=7)
    yield from (HeadingObservation(t, value, value, vector), HeadingObservation(t, 1.0, 0.01, (0.0, 0.0, 1.0)))
    yield replace(epoch, t=value)
    for field in ("ranges", "directions_ned", "baselines_body", "covariance", "quaternion", "attitude_covariance_ned"):
        yield replace(epoch, **{"t": t, field: np.full_like(getattr(epoch, field), value)})
    yield replace(epoch, t=t, correlated_share=value, correlation_time=value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILTERS)
def test_no_input_leaves_it_broken(name, rest):
    feed, epoch = [(now, list(given)) for now, given in rest], rest[5][1][-1]
    values, kinds = (math.nan, math.inf, 0.0, -1e300, 1e9), len(list(nonsense(0.0, 0.0, epoch)))
    for (now, given), (value, kind) in zip(feed[30:], itertools.product(values, range(kinds)), strict=False):
        given.append(list(nonsense(now, value, epoch))[kind])
    estimator = create(name, vehicle="handheld")
    outcome = Outcome(estimator, feed, at_rest())
    assert np.isfinite(outcome.track.quaternion[outcome.between(1.2)]).all()
    assert np.isfinite(outcome.track.sigma[outcome.between(1.2)]).all()
    assert outcome.last.tilt_valid
    assert outcome.tilt[-1] < 2
    assert all(health.state in ("ok", "idle") for health in estimator.health().values())


@pytest.mark.parametrize("name", WITH_GYRO)
def test_neither_batching_nor_asking_changes_the_numbers(name, flight):
    asked, batched, waiting = create(name), create(name), []
    for now, (imu, *others) in without(flight[:100], MagSample):
        for measurement in (imu, *others):
            asked.push(measurement)
        asked.solution(now), asked.prior(now), asked.health()
        waiting.append(imu)
        if others:
            batched.push(ImuBatch(*(np.concatenate([getattr(x, f) for x in waiting]) for f in ("t", "gyro", "accel"))))
            waiting.clear()
            for measurement in others:
                batched.push(measurement)
    assert asked.solution(4.0) == batched.solution(4.0)
    assert asked.solution(4.0).quaternion


@pytest.mark.parametrize("name", WITHOUT_ANTENNAS)
def test_aligns_upside_down_with_a_large_gyro_bias_or_says_that_it_has_not(name):
    inverted = hold([Leg(20, bank=170, climb=20)])
    feed = changed(ticks(inverted, 1), ImuBatch, lambda batch: replace(batch, gyro=batch.gyro + np.radians([5, -5, 5])))
    outcome = Outcome(create(name, vehicle="rover"), feed, inverted)
    assert outcome.worst_valid < 5
    assert outcome.last.tilt_valid == (name != "complementary")


@pytest.mark.parametrize("name", WITHOUT_ANTENNAS)
@pytest.mark.parametrize("fault", ["no speed", "speed lost", "disturbance", "hard iron", "compass lost"])
def test_is_never_valid_and_wrong_in_a_turn(name, fault):
    turn = fly([Leg(8, speed=55), Leg(32, bank=30)])
    feed = ticks(turn, 1)
    if fault in ("no speed", "speed lost"):
        feed = without(feed, GnssFix, 0 if fault == "no speed" else 6)
    elif fault == "compass lost":
        feed = without(feed, MagSample, 6)
    else:
        offset, start = ((0, 10, 0), 6) if fault == "disturbance" else ((40, -40, 20), 0)
        feed = changed(feed, MagSample, lambda mag: replace(mag, field=tuple(np.add(mag.field, offset))), start)
    estimator = create(name)
    outcome = Outcome(estimator, feed, turn)
    assert outcome.worst_valid < 5
    assert not (fault == "no speed" and outcome.track.tilt_valid.any())
    if name != "ukf" and fault != "disturbance":
        assert estimator.health()["gravity" if "speed" in fault else "magnetometer"].state == "degraded"


@pytest.mark.parametrize("name", ["slerp", "constrained"])
def test_a_large_gyro_bias_is_never_valid_and_wrong_in_an_outage(name, flight):
    biased = changed(flight[:250], ImuBatch, lambda batch: replace(batch, gyro=batch.gyro + np.radians([5, -5, 5])))
    assert flown(name, without(biased, BaselineObservation, 5)).worst_valid < 5


def test_a_full_circle_in_wind_with_no_airspeed():
    """The take-off lasts 70 s and a circle 61 s. benchmarks/filters.py holds ten minutes of them to the same limits."""
    rows, truth = simulate(TRAJECTORIES["long-turn"](), SensorErrors(), seed=1, end=135, imu_rate=10, mag_rate=10)
    tilt = {}
    for name in WITHOUT_ANTENNAS:
        errors = np.degrees(rotation.attitude_errors(create(name).run(rows).quaternion, truth)[0])
        tilt[name] = np.sqrt(np.mean(errors[rows.t > 20] ** 2))
    assert tilt["ukf"] < 1
    assert tilt["mekf6"] < min(4, tilt["complementary"])


@pytest.mark.parametrize(("name", "limit"), [("ukf", 1.5), ("mekf6", 4.0), ("complementary", 10.0)])
def test_real_aerobatics(data, name, limit):
    table = np.genfromtxt(data / "aircraft/ardupilot_aerobatic.csv.gz", delimiter=",", skip_header=11000, max_rows=8000)
    truth = np.loadtxt(data / "aircraft/ardupilot_aerobatic.truth.csv.gz", delimiter=",", skiprows=1)
    truth = truth[(truth[:, 5] == 1) & (truth[:, 0] < table[-1, 0])]
    track = ahrsd.estimate(
        *(table[:, 0], table[:, 1:4], table[:, 4:7], table[:, 7:10]),
        position=table[:, 10:13] * (math.pi / 180, math.pi / 180, 1),
        velocity_ned=table[:, 13:16],
        airspeed=table[:, 16],
        vehicle="aircraft",
        filter=name,
        gnss_delay=0.28,
        date=datetime.date(2015, 1, 2),
    )
    rows = np.searchsorted(track.t, truth[:, 0] - 1e-6)
    tilt = np.degrees(rotation.attitude_errors(track.quaternion[rows], truth[:, 1:5])[0])
    assert np.sqrt(np.mean(tilt**2)) < limit
    assert tilt[track.tilt_valid[rows]].max(initial=0) < 5
