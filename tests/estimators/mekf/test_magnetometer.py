import datetime

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import earth, rotation
from ahrsd.hil.world.manoeuvres import Leg, drive, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.hil.world.trajectory import ORIGIN, START_UTC
from tests.estimators.mekf.scenes import ONE_BASELINE, baseline_epochs, named, run, stream, without, without_gnss

DECLINATION = np.degrees(earth.magnetic_field(ORIGIN, START_UTC).declination)
HARD_IRON = np.array([40.0, -35.0, 28.0])
TUMBLE = [Leg(8), *[Leg(4, turn=50, bank=60), Leg(4, climb=50), Leg(4, turn=-30, bank=-70), Leg(4, climb=-40)] * 4]


def disturbed(rows, change, start, end=np.inf):
    return replace(rows, mag=rows.mag + np.outer((rows.t > start) & (rows.t < end), change))


@pytest.mark.parametrize("change", [(0, 15, 0), (-8, 0, 0), (0, 0, 25), (1, 1.5, 0), (300, 0, 0)])
@pytest.mark.parametrize(("name", "vehicle"), [("rest", "rover"), ("rocking", "handheld")])
def test_a_disturbance_never_tilts_the_horizon(change, name, vehicle):
    rows, truth = simulate(named(name), end=60)
    rows = without(rows, "velocity_ned")
    clean, result = run(rows, truth, vehicle), run(disturbed(rows, change, 30, 50), truth, vehicle)
    assert rotation.attitude_errors(result.track.quaternion, clean.track.quaternion)[0].max() < np.radians(0.1)
    assert result.track.sources["magnetometer"][result.during(54)].all()


@pytest.mark.parametrize("kind", ["strength", "dip", "bearing"])
def test_the_field_is_gated_on(kind):
    rows, truth = simulate(named("rest"), end=40)
    turn = {"strength": [0, 0, 0], "dip": [0, 15, 0], "bearing": [0, 0, 30]}[kind]
    field_ned = rotation.rotate(rotation.from_euler(np.radians(turn)), named("rest").field_ned) * (
        1.25 if kind == "strength" else 1
    )
    change = (field_ned - named("rest").field_ned) @ rotation.to_matrix(truth[0])
    result = run(disturbed(rows, change, 20), truth, "rover")
    assert not result.track.sources["magnetometer"][result.during(22)].any()
    assert np.ptp(result.heading[result.during(19)]) < 1
    assert result.filter.health()["magnetometer"].state == "degraded"


def test_the_tilt_carries_on_while_the_compass_is_gone():
    rows, truth = simulate(hold(TUMBLE))
    result = run(without(without(rows, "velocity_ned"), "mag", start=30, end=35), truth, "handheld")
    assert result.tilt[result.during(5)].max() < 1.5
    assert result.track.tilt_valid[result.during(2)].all()
    assert result.track.sources["magnetometer"][result.during(36)].all()


def test_a_start_beside_a_magnet_is_put_right_when_the_magnet_goes():
    rows, truth = simulate(named("rest"), end=40)
    result = run(disturbed(rows, (0, 15, 0), 0, 20), truth, "rover")
    assert result.heading[result.during(30)].max() < 4
    assert result.last.heading_valid


def test_an_uncalibrated_compass_says_so_and_gives_no_valid_heading_for_half_an_hour():
    rows, truth = simulate(hold([Leg(1800)], step=1.0), imu_rate=25, mag_rate=12.5, gnss_rate=1)
    result = run(disturbed(rows, HARD_IRON, -1), truth, "rover", mag_calibrated=False)
    assert not result.track.heading_valid.any()
    assert result.track.tilt_valid[result.during(5)].all()
    assert "uncalibrated" in result.filter.health()["magnetometer"].detail


def test_with_no_compass_a_drifting_heading_is_never_valid():
    rows, truth = simulate(hold([Leg(1800)], rocking=3.0, step=0.2), imu_rate=25, mag_rate=0, gnss_rate=0)
    assert not run(rows, truth, "handheld").track.heading_valid.any()


@pytest.mark.parametrize("calibrated", [False, None])
def test_hard_iron_is_found_by_tumbling(calibrated):
    rows, truth = simulate(hold(TUMBLE))
    result = run(without(disturbed(rows, HARD_IRON, -1), "velocity_ned"), truth, "handheld", mag_calibrated=calibrated)
    np.testing.assert_allclose(result.filter.learned()["mag_offset"], HARD_IRON, atol=1.5)
    assert result.worst_while_valid < 6
    assert result.last.heading_valid


def test_the_offset_is_learned_under_gnss_heading_and_then_holds_the_heading():
    trajectory = drive([Leg(5), Leg(4, speed=4), Leg(50, turn=10), Leg(200, turn=0)], step=0.1)
    rows, truth = simulate(trajectory, SensorErrors(mag_offset=0.0))
    rows = without_gnss(disturbed(rows, HARD_IRON, -1), start=60)
    result = stream(rows, truth, baseline_epochs(trajectory, ONE_BASELINE, 60), "rover", mag_calibrated=False)
    np.testing.assert_allclose(result.filter.learned()["mag_offset"][:2], HARD_IRON[:2], atol=0.7)
    assert (result.last.heading_source, result.last.heading_valid) == ("magnetometer", True)
    assert result.heading[result.during(60)].max() < 2


@pytest.mark.parametrize("with_position", [True, False])
def test_an_unknown_vertical_offset_leaves_the_heading_continuous(with_position):
    rows, truth = simulate(named("drive"))
    rows = without(disturbed(rows, (0, 0, 30), -1), "velocity_ned", *(() if with_position else ("position",)))
    result = run(rows, truth, "rover", mag_calibrated=True, mag_vertical_observed=False)
    assert result.track.heading_valid[result.during(5)].all()
    assert result.track.sources["magnetometer"][result.during(5)].all()
    assert np.abs(result.heading[result.during(5)] - (0 if with_position else DECLINATION)).max() < 4


def test_heading_is_magnetic_until_there_is_a_position():
    rows, truth = simulate(named("rest"), end=20)
    result = run(without_gnss(rows, end=10), truth, "rover")
    before, after = result.during(5, 10), result.during(10.5)
    assert not result.track.heading_is_true[before].any()
    assert result.track.heading_is_true[after].all()
    assert np.abs(result.heading[before] - DECLINATION).max() < 3
    assert result.heading[after].max() < 3
    assert result.track.heading_valid[result.during(5)].all()


def test_a_configured_position_gives_true_heading():
    last = run(*simulate(named("rest"), end=5, gnss_rate=0), "rover", position=ORIGIN).last
    assert last.heading_is_true
    assert np.degrees(last.declination) == pytest.approx(DECLINATION)
    assert np.degrees(last.euler[2]) == pytest.approx(70, abs=3)


def test_a_date_outside_the_model_warns_and_carries_on(caplog):
    result = run(*simulate(named("rest"), end=5), "rover", utc=earth.utc_from_date(datetime.date(2041, 1, 1)))
    assert caplog.text.count("outside the magnetic model") == 1
    assert "outside the magnetic model" in result.filter.health()["magnetometer"].detail
    assert result.last.heading_valid
    assert result.heading[-1] < 3
