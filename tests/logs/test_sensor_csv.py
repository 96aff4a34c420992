import numpy as np
import pytest

from ahrsd.errors import InputError
from ahrsd.hil.world.manoeuvres import TRAJECTORIES
from ahrsd.hil.world.sensors import simulate
from ahrsd.logs.sensor_csv import read_sensor_rows
from ahrsd.logs.sensors import log
from ahrsd.logs.table import text as table_text
from tests.calibration.sessions import Session

HEADER = "t,gx,gy,gz,ax,ay,az"
MOVING = Session().tumble(8).read()


def write(tmp_path, gyro=MOVING.gyro, accel=MOVING.accel, step=0.01, header=HEADER):
    path = tmp_path / "log.csv"
    np.savetxt(path, np.c_[step * np.arange(len(gyro)), gyro, accel], "%.7g", ",", header=header, comments="")
    return path


def whole(path, name, **options):
    return np.concatenate([getattr(rows, name) for rows in read_sensor_rows(path, **options)])


@pytest.mark.parametrize("ending", [",,,,,,,,,,", ""], ids=["empty cells", "cells left off"])
def test_an_empty_cell_is_no_sample_and_degrees_become_radians(tmp_path, ending):
    path = tmp_path / "log.csv"
    body = "".join(
        f"{row / 100},0,0,0,0,0,-9.8{ending if row != 7 else ',20,1,45,45,-90,300,1,2,3,50'}\n" for row in range(40)
    )
    path.write_text(f"{HEADER},mx,my,mz,lat,lon,alt,vn,ve,vd,airspeed\n{body}")
    (rows,) = read_sensor_rows(path)
    assert rows.position[7] == pytest.approx([np.pi / 4, -np.pi / 2, 300])
    assert (rows.mag[7].tolist(), rows.velocity_ned[7].tolist(), rows.airspeed[7]) == ([20, 1, 45], [1, 2, 3], 50)
    assert (len(rows.t), np.isfinite(rows.airspeed).sum(), np.isfinite(rows.mag).sum()) == (40, 1, 3)


@pytest.mark.parametrize("options", [{}, {"gyro_unit": "deg/s", "accel_unit": "g", "time_unit": "ms"}])
def test_other_units_are_told_from_the_data_or_by_options(tmp_path, options):
    path = write(tmp_path, np.degrees(MOVING.gyro), MOVING.accel / 9.80665, step=10)
    assert whole(path, "gyro", **options) == pytest.approx(MOVING.gyro, abs=1e-5)
    assert whole(path, "accel", **options) == pytest.approx(MOVING.accel, abs=1e-5)
    assert whole(path, "t", **options)[100] == pytest.approx(1.0)


def test_units_in_the_header_are_followed(tmp_path):
    path = write(tmp_path, np.degrees(MOVING.gyro), step=10, header="Time_ms,gx (°/s),gy (°/s),gz (°/s),ax,ay,az")
    assert whole(path, "gyro") == pytest.approx(MOVING.gyro, abs=1e-5)


def test_the_standard_order_needs_no_header(tmp_path):
    assert whole(write(tmp_path, header=""), "accel") == pytest.approx(MOVING.accel, abs=1e-5)


@pytest.mark.parametrize("name", ["rocking", "take-off", "loop", "roll", "mid-turn", "drive"])
def test_gentle_motion_in_degrees_is_caught_and_no_manoeuvre_in_radians_is(tmp_path, name):
    rows = simulate(TRAJECTORIES[name](), imu_rate=25, mag_rate=0, gnss_rate=0)[0]
    for gyro in (rows.gyro, np.degrees(rows.gyro)):
        np.testing.assert_allclose(whole(write(tmp_path, gyro, rows.accel, 0.04), "gyro"), rows.gyro, atol=1e-5)


@pytest.mark.parametrize("name", ["car/rtk_drive", "aircraft/px4_circuits"])
def test_real_logs_pass_in_radians_and_are_caught_in_degrees(data, tmp_path, name):
    rows = next(read_sensor_rows(data / f"{name}.csv.gz"))
    path = write(tmp_path, np.degrees(rows.gyro), rows.accel, np.diff(rows.t).mean())
    np.testing.assert_allclose(whole(path, "gyro"), rows.gyro, atol=1e-5)


def test_degrees_that_show_only_after_a_long_rest_stop_the_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(table_text, "_BLOCK_BYTES", 1 << 15)
    monkeypatch.setattr(log, "_HEAD_ROWS", 100)
    gyro, accel = np.vstack([np.zeros((5000, 3)), MOVING.gyro]), np.vstack([MOVING.accel[[0] * 5000], MOVING.accel])
    with pytest.raises(InputError, match="add --gyro-unit deg/s"):
        whole(write(tmp_path, np.degrees(gyro), accel), "t")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"header": "t,gx,gy,note,ax,ay,az"}, "gx and gy but no gz"),
        ({"header": "n,gx,gy,gz,ax,ay,az"}, "has no t"),
        ({"step": -0.01}, "backwards"),
        ({"step": 0.0}, "stands still"),
        ({"accel": MOVING.accel * 600}, r"--accel-unit 1/5\d\d\dg"),
        ({"step": 1}, "--rate HZ or --time-unit ms"),
    ],
)
def test_what_is_no_sensor_csv_is_refused_with_its_cause(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        whole(write(tmp_path, **options), "t")


STILL = Session().rest(3).read()


@pytest.mark.parametrize(
    ("written", "options", "doubt"),
    [
        ({}, {}, None),
        ({"accel": MOVING.accel / 100}, {}, "gravity has not been taken out"),
        ({}, {"accel_unit": "g"}, "add --accel-unit m/s2"),
        ({}, {"time_unit": "ms"}, "check --time-unit"),
        ({"gyro": STILL.gyro, "accel": STILL.accel}, {}, None),
    ],
)
def test_what_will_keep_the_attitude_from_being_valid_is_said(tmp_path, written, options, doubt):
    notes = []
    whole(write(tmp_path, **written), "t", warn=notes.append, **options)
    assert [doubt in note for note in notes] == ([True] if doubt else [])


def test_a_restarted_clock_is_named(tmp_path):
    times, doubt = np.arange(400) % 200 / 100, "from 1.99 to 0.00 s"
    path, notes = tmp_path / "log.csv", []
    path.write_text(HEADER + "".join(f"\n{t},0,0,0,0,0,-9.8" for t in times))
    whole(path, "t", warn=notes.append)
    assert [doubt in note for note in notes] == [True]


@pytest.mark.parametrize(("names", "cells"), [("lat,lon,vn,ve", "45,90,1,2"), ("lat,lon,alt,vn,ve,vd", "45,90,,1,2,")])
def test_a_fix_needs_no_vertical_and_wheel_speed_and_temperature_are_read(tmp_path, names, cells):
    path = tmp_path / "log.csv"
    body = "".join(f"{row / 100},0,0,0,0,0,-9.8,31.5,-2,{cells}\n" for row in range(40))
    path.write_text(f"{HEADER},temperature,wheel_speed,{names}\n{body}")
    (rows,) = read_sensor_rows(path)
    np.testing.assert_allclose(rows.position[0], [np.pi / 4, np.pi / 2, np.nan])
    np.testing.assert_allclose(rows.velocity_ned[0], [1, 2, np.nan])
    assert (rows.temperature[0], rows.wheel_speed[0]) == (31.5, -2)
