"""A log with one fault gets a warning, and doing as it says gives the right attitude."""

import re

import numpy as np
import pytest

from ahrsd.errors import InputError
from ahrsd.logs.sensor_csv import read_sensor_rows
from ahrsd.logs.sensors.axes import body_from_sensor
from ahrsd.logs.sensors.consistency import Consistency
from tests.logs.motion import FLIP, G, final_error, motion, replay, table

M, DRIVE = motion(), motion(40, rocking=0, speed=10)
HEADER = "t,gx,gy,gz,ax,ay,az,mx,my,mz"


def write(folder, header=HEADER, **changes):
    columns = {"t": M.t, "gyro": M.gyro, "accel": M.accel, "mag": M.mag} | changes
    (folder / "log.csv").write_text(table(header, *columns.values()))
    return folder / "log.csv"


def advice(said):
    """The options that the first warning names first."""
    warning = re.search(r"Warning: .*?[Aa]dd ((?:--[a-z-]+[ =][^\s;]*[^\s;,.] ?)+)", said)
    return warning[1].split() if warning else []


@pytest.mark.parametrize(
    ("fault", "option"),
    [
        ({}, None),
        ({"mag": M.mag + np.array([15, -10, 5])}, None),
        ({"gyro": M.gyro * FLIP, "accel": M.accel * FLIP, "mag": M.mag * FLIP}, "--axes flu"),
        ({"gyro": -M.gyro}, "--gyro-axes=-x,-y,-z"),
        ({"gyro": M.gyro[:, [1, 0, 2]]}, "--gyro-axes=y,x,z"),
        ({"mag": M.mag[:, [1, 0, 2]] * (1, 1, -1)}, "--mag-axes=y,x,-z"),
        ({"gyro": M.gyro * FLIP, "accel": -M.accel * FLIP, "mag": M.mag * FLIP}, "--accel-axes=-x,-y,-z --axes flu"),
        ({"gyro": M.gyro * 2}, "--gyro-unit 28."),
        ({"header": HEADER.replace("gx", "gx (deg/s)")}, "--gyro-unit rad/s"),
        ({"header": HEADER.replace("ax", "ax (g)")}, "--accel-unit m/s2"),
        ({"header": HEADER.replace("mx", "mx (mT)")}, "--mag-unit uT"),
    ],
)
def test_following_the_advice_ends_with_no_warning_and_the_right_attitude(tmp_path, fault, option):
    path, options = write(tmp_path, **fault), []
    for _ in range(3):
        replayed, said = replay(tmp_path, path, *options)
        options += advice(said)
        if "Warning" not in said:
            break
    assert "Warning" not in said
    assert " ".join(options).startswith(option) if option else not options
    assert final_error(replayed, M) < 2 or (fault and not option)


@pytest.mark.parametrize("factor", [1.8, 10])
def test_a_wrong_clock_is_named_with_the_option_for_time(tmp_path, factor):
    path = write(tmp_path, t=M.t * factor)
    unit = re.search(r"--time-unit (\S+)", replay(tmp_path, path)[1])[1]
    replayed, said = replay(tmp_path, path, "--time-unit", unit)
    assert (replayed["t"][-1], "Warning" in said) == (pytest.approx(M.t[-1], rel=0.02), False)


@pytest.mark.parametrize(
    ("signs", "scale", "words"),
    [((1, 1, 1), 1, None), ((1, 1, -1), 1, r"GNSS course.*--gyro-axes"), ((1, 1, 1), 3.6, "--speed-unit km/h")],
)
def test_gnss_checks_the_gyro_and_its_own_speed(tmp_path, signs, scale, words):
    columns = DRIVE.t, DRIVE.gyro * signs, DRIVE.accel, DRIVE.degrees, DRIVE.velocity * scale
    (tmp_path / "log.csv").write_text(table("t,gx,gy,gz,ax,ay,az,lat,lon,alt,vn,ve,vd", *columns))
    said = replay(tmp_path, tmp_path / "log.csv", "--vehicle", "rover")[1]
    assert re.search(words, said) if words else "Warning" not in said


@pytest.mark.parametrize(
    "name",
    [
        *("aircraft/ardupilot_aerobatic.csv.gz", "car/rtk_drive.csv.gz", "cases/cold-soak.aircraft.csv.gz"),
        *("handheld/07_undisturbed_fast_rotation_B.csv.gz", "logs/log171.bin"),
    ],
)
def test_sound_logs_of_hard_motion_raise_no_doubt(data, name):
    check = Consistency()
    for rows in read_sensor_rows(data / name):
        check.add(rows)
    assert (check.mend(), check.field_is_erratic(), check.dip_is_reversed()) == (None, False, False)


@pytest.mark.parametrize("columns", ["lat,lon,alt", "vn,ve,vd", "wheel_speed,temperature"])
def test_positions_alone_a_fix_with_no_vd_and_wheel_speed_each_keep_a_turning_vehicle_level(tmp_path, columns):
    aiding = {"l": DRIVE.degrees, "v": DRIVE.velocity * (1, 1, np.nan), "w": np.tile([10, 30], (len(DRIVE.t), 1))}
    values = np.where(np.arange(len(DRIVE.t))[:, None] % 5, np.nan, aiding[columns[0]])
    (tmp_path / "log.csv").write_text(table(f"t,gx,gy,gz,ax,ay,az,{columns}", DRIVE.t, DRIVE.gyro, DRIVE.accel, values))
    replayed, said = replay(tmp_path, tmp_path / "log.csv", "--vehicle", "rover" if "wheel" in columns else "handheld")
    assert "used" not in said
    assert np.hypot(replayed["roll"], replayed["pitch"])[-1] < 2  # To an unaided handheld, the turn looks like 9°.


def test_positions_in_radians_are_noticed_and_can_be_named(tmp_path):
    path = write(tmp_path, f"{HEADER},lat,lon", places=np.radians(M.degrees[:, :2]))
    assert "lat_rad and lon_rad" in replay(tmp_path, path)[1]
    assert "Warning" not in replay(tmp_path, path, "--columns", f"{HEADER},lat_rad,lon_rad")[1]


def test_the_block_gives_columns_units_rates_and_what_was_left_out(tmp_path):
    said = replay(tmp_path, write(tmp_path, f"{HEADER},volts", accel=M.accel / G, volts=M.t))[1]
    assert re.search(
        r"accelerometer +ax, ay, az; g by the size of gravity; 25 Hz\n.*left out +volts\n", said, re.DOTALL
    )


def test_a_sensor_with_no_samples_and_a_run_with_nothing_valid_are_explained(tmp_path):
    said = replay(tmp_path, write(tmp_path, mag=M.mag * np.nan))[1]
    assert "The magnetometer was not used: it has no samples" in said
    assert "Heading is never valid" in said
    assert "The airspeed was never used" in replay(tmp_path, write(tmp_path, f"{HEADER},airspeed", more=0 * M.t))[1]
    assert "Nothing is valid: the filter never had" in replay(tmp_path, write(tmp_path, accel=M.accel * np.nan))[1]


def test_axes_say_where_x_y_and_z_point():
    assert (body_from_sensor("RFU") @ (1, 2, 3)).tolist() == [2, 1, -3]
    for letters, cause in {"fru": "left-handed.*frd or flu", "ffd": "one each", "xyz": "f b r l u d"}.items():
        with pytest.raises(InputError, match=cause):
            body_from_sensor(letters)
