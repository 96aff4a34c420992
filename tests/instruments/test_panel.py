"""The panel against the truth of simulated flights, with the noise of cheap parts beside an engine."""

import functools
import math

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import earth, rotation
from ahrsd.estimators.base import measurements_in_row
from ahrsd.hil.world.manoeuvres import Leg, fly, hold
from ahrsd.hil.world.sensors import simulate
from ahrsd.instruments.atmosphere import pressure_altitude, true_airspeed
from ahrsd.pipeline import Pipeline, Setup
from ahrsd.samples import GnssFix, ImuBatch, PitotPressure, SensorRows, StaticPressure

G = earth.STANDARD_GRAVITY
CLIMBS = (Leg(15, climb=7), Leg(15, climb=-5), Leg(20, climb=0, bank=60), Leg(10, climb=4, bank=0))


@functools.cache
def flight(*legs):
    path = fly([Leg(12, speed=55), Leg(10, bank=25), Leg(10, bank=-25), Leg(8, bank=0), *legs])
    rows, _ = simulate(path)
    pressure = path.pressures(rows.t)[:, 0] + np.random.default_rng(0).normal(size=len(rows.t)) * 2.0
    pressure[np.arange(len(rows.t)) % 5 != 0] = np.nan
    return path, replace(rows, pressure=pressure)


def run(rows, **options):
    return Pipeline(vehicle="aircraft", gnss_delay=0.1, **options).run(rows)


def part(rows, chosen):
    return SensorRows(
        *(None if (each := getattr(rows, name)) is None else each[chosen] for name in rows.__struct_fields__)
    )


def metres_apart(path, position, t):
    truth = path.geodetic(path.at(t).position_ned)
    return np.linalg.norm((position - truth) * (6.37e6, 6.37e6 * math.cos(path.origin[0]), 1), axis=-1)


@pytest.mark.parametrize(
    ("leg", "slip", "load"),
    [(Leg(30, sideslip=16), 8, 1), (Leg(30, sideslip=-16), -8, 1), (Leg(30, bank=60), 0, 2)],
    ids=["right wing down", "left wing down", "60° turn"],
)
def test_slip_is_within_a_degree_and_load_factor_within_three_hundredths(leg, slip, load):
    path, rows = flight(leg)
    track, steady = run(rows), rows.t > 45
    force = path.inertial(rows.t - 0.01, rows.t)[1][steady]
    true_slip, true_load = np.degrees(np.arctan2(-force[:, 1], -force[:, 2])), -force[:, 2] / G
    assert (true_slip.mean(), true_load.mean()) == (pytest.approx(slip, abs=0.5), pytest.approx(load, abs=0.03))
    assert np.abs(np.degrees(track.slip[steady]) - true_slip).max() < 1
    assert np.abs(track.load_factor[steady] - true_load).max() < 0.03


@pytest.mark.parametrize("sources", ["gnss and barometer", "gnss", "barometer and NMEA"])
def test_vertical_speed_is_within_three_tenths_through_climbs_and_a_steep_turn(sources):
    path, rows = flight(*CLIMBS)
    if sources == "gnss":
        rows = replace(rows, pressure=None)
    elif sources == "barometer and NMEA":
        rows = replace(rows, velocity_ned=rows.velocity_ned * (1, 1, np.nan))
    error = run(rows).vertical_speed + path.at(rows.t).velocity_ned[:, 2]
    assert np.abs(error[rows.t > 35]).max() < 0.3


def test_vertical_speed_carries_on_from_the_barometer_when_gnss_is_lost():
    path, rows = flight(*CLIMBS)
    lost = np.where(rows.t > 45, np.nan, 1)[:, None]
    track = run(replace(rows, velocity_ned=rows.velocity_ned * lost, position=rows.position * lost))
    assert np.abs(track.vertical_speed + path.at(rows.t).velocity_ned[:, 2])[rows.t > 35].max() < 0.3
    assert np.isnan(track.position[rows.t > 47]).all()


def test_a_barometer_alone_lags_under_a_second_and_a_step_in_pressure_is_no_climb():
    pipeline, speeds = Pipeline(), {}
    for step in range(600):
        t = step / 20
        height = 5 * min(max(t - 10, 0), 10) + 30 * (t > 25)
        pipeline.push(StaticPressure(t, 101325 * (1 - height / 44330.8) ** 5.25588))
        speeds[t] = pipeline.solution(t).vertical_speed
    assert speeds[11] > 0.63 * 5
    assert sum(5 - speeds[step / 20] for step in range(200, 400)) / 20 / 5 < 1  # the mean lag
    assert [speeds[t] for t in (9, 14, 19.5)] == pytest.approx([0, 5, 5], abs=0.3)
    assert max(abs(speed or 0) for t, speed in speeds.items() if t > 24) < 0.3
    assert speeds[29] is not None
    silent = pipeline.solution(33.0)
    assert silent.vertical_speed is silent.pressure_altitude is None


@pytest.mark.parametrize("name", ["mekf", "ukf", "complementary"])
def test_a_stream_and_a_table_in_stretches_give_one_panel(name):
    rows = part(flight(*CLIMBS)[1], slice(2000))
    table, stream = (Pipeline(vehicle="aircraft", filter=name, gnss_delay=0.1) for _ in range(2))
    table.run(part(rows, slice(1234)))
    track = table.run(part(rows, slice(1234, None)))
    for index, t in enumerate(rows.t):
        for sample in measurements_in_row(rows, index):
            stream.push(sample)
        stream.push(StaticPressure(t, rows.pressure[index]))
    solution = stream.solution()
    for key in "specific_force", "velocity_ned", "slip", "load_factor", "pressure_altitude", "vertical_speed":
        assert getattr(solution, key) == pytest.approx(getattr(track, key)[-1], abs=1e-3), key
    assert solution.position[:2] == pytest.approx(track.position[-1, :2], abs=1e-9)


def test_position_is_the_imus_at_the_solutions_time():
    (path, rows), lever = flight(*CLIMBS), (2.0, -1.0, -1.5)
    then = path.at(rows.t - 0.1)
    to_ned, fixes = rotation.to_matrix(then.quaternion), np.where(np.isfinite(rows.position), 1, np.nan)
    velocity = then.velocity_ned + (to_ned @ np.cross(then.rates, lever)[..., None])[..., 0]
    position = path.geodetic(then.position_ned + to_ned @ lever)
    pipeline, errors = Pipeline(vehicle="aircraft", gnss_delay=0.1, antennas=[lever]), []
    rows = replace(rows, position=position * fixes, velocity_ned=velocity * fixes)
    for index, t in enumerate(rows.t):
        for sample in measurements_in_row(rows, index):
            pipeline.push(sample)
        if t > 40 and index % 7 == 0:
            errors.append(metres_apart(path, np.array(pipeline.solution().position), t))
    assert max(errors) < 0.2  # a degree of attitude on the arm, and 1 m/s³ or so of jerk for 0.3 s


@pytest.mark.parametrize(("sigma", "known"), [(2.0, True), (0.02, False)])
def test_without_an_attitude_there_is_a_position_only_if_the_lever_arm_is_within_its_error(sigma, known):
    pipeline = Pipeline(antennas=[(0.5, 0, 0)])
    pipeline.push(GnssFix(1.0, (0.8, 0.1, 50.0), (0.0, 0.0, 0.0), sigma_position=sigma))
    assert pipeline.solution(1.0).position == ((0.8, 0.1, 50.0) if known else None)


def test_nothing_of_the_imu_is_given_when_it_is_silent_or_its_mounting_unknown():
    for mounting, now, given in ((1, 0, 0, 0), 1, True), ((1, 0, 0, 0), 2, False), (None, 1, False):
        pipeline = Pipeline.from_setup(Setup(mounting=mounting))
        pipeline.push(ImuBatch(np.arange(101) / 100, np.zeros((101, 3)), np.tile((0, -1.0, -9.7), (101, 1))))
        solution = pipeline.solution(now)
        assert [each is not None for each in (solution.slip, solution.load_factor, solution.specific_force)] == [
            given
        ] * 3


def test_bad_values_spoil_nothing_that_follows():
    path, rows = flight(*CLIMBS)
    accel, pressure, velocity = rows.accel.copy(), rows.pressure.copy(), rows.velocity_ned * (1, 1, np.nan)
    accel[4000:4003, 1] = pressure[4500:4503] = np.nan, np.inf, 1e30
    pressure[4600], pressure[4700] = 0.0, pressure[4700] + 4096
    track = run(replace(rows, accel=accel, pressure=pressure, velocity_ned=velocity))
    assert np.abs(track.slip[3900:5000]).max() < math.radians(1.5)
    assert np.abs(track.vertical_speed + path.at(rows.t).velocity_ned[:, 2])[4400:5000].max() < 0.3


@pytest.mark.parametrize(("pascals", "metres"), [(101325, 0), (89874.6, 1000), (22632.1, 11000), (12044.6, 15000)])
def test_pressure_altitude_is_that_of_the_standard_atmospheres_tables(pascals, metres):
    assert pressure_altitude(pascals) == pytest.approx(metres, abs=0.1)


def test_true_airspeed_allows_for_density_and_compression():
    """100 kt calibrated is 1630.3 Pa, and 116.2 kt true at 10,000 ft."""
    assert [true_airspeed(1630.3, metres) * 3600 / 1852 for metres in (0, 3048)] == pytest.approx([100, 116.2], abs=0.1)


def with_pitot(path, setup, offset, seconds):
    pipeline, (rows, _) = Pipeline.from_setup(setup), simulate(path, end=seconds)
    static, impact = path.pressures(rows.t).T
    for index, t in enumerate(rows.t):
        for sample in measurements_in_row(rows, index):
            pipeline.push(sample)
        if index % 5 == 0:
            pipeline.push(StaticPressure(t, static[index]))
            pipeline.push(PitotPressure(t, offset - impact[index]))
    return pipeline


def test_the_pitot_is_zeroed_at_rest_never_in_flight_and_its_zero_serves_the_next_start():
    fresh, slow = Setup(vehicle="aircraft"), fly([Leg(10, speed=15)], wind_ned=(0, 0, 0))
    unzeroed = with_pitot(slow, fresh, 80, 6)
    assert unzeroed.solution().airspeed is None
    assert "not been at rest" in unzeroed.health()["pitot_zero"].detail
    zeroed = with_pitot(hold([Leg(10)]), fresh, 80, 6)
    assert zeroed.solution().airspeed == pytest.approx(0, abs=0.1)
    assert with_pitot(slow, zeroed.next_setup(), 80, 6).solution().airspeed == pytest.approx(15, abs=0.05)
    assert "over 200 Pa" in with_pitot(hold([Leg(10)]), fresh, 500, 6).health()["pitot_zero"].detail
