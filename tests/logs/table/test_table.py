import bz2
import gzip
import math
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ahrsd.errors import InputError
from ahrsd.logs.table import text as table_text
from ahrsd.logs.table.names import role_of
from ahrsd.logs.table.reader import Table
from tests.calibration.sessions import Session, six_faces

VALUES = np.random.default_rng(0).normal(0, 40, (30, 3)).round(2)
CHATTER = (
    "ets Jun  8 2016 00:22:57\nrst:0x1 (POWERON_RESET),boot:0x13\nconfigsip: 0, SPIWP:0xee\nRange 2, 4, 8\n\nReady\n"
)


def lines(pattern="{},{},{}"):
    return "".join(pattern.format(*row, n=index) + "\n" for index, row in enumerate(VALUES))


def read(tmp_path, content, columns=None):
    path = tmp_path / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = []
    table = Table(path, columns, warn=notes.append)
    return table, np.vstack(list(table.blocks())), notes


FORMS = {
    "commas": lines(),
    "commas and spaces": lines("{}, {}, {}"),
    "tabs with one at the end": lines("{}\t{}\t{}\t"),
    "aligned": lines("  {:12.4e} {:12.4e} {:12.4e}"),
    "two tabs": lines("{}\t\t{}\t\t{}"),
    "bars": lines("{} | {} | {}"),
    **{
        f"decimal commas with {each!r}": lines(each.join(["{}"] * 3)).replace(".", ",")
        for each in (";", "\t", " ", ", ")
    },
    "quoted decimal commas": lines('"{}","{}","{}"').replace(".", ","),
    "Windows": ("\ufeff" + lines()).replace("\n", "\r\n"),
    "old Mac, no last newline": lines().replace("\n", "\r").strip(),
    **{encoding: lines().encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(lines().encode()),
    "bzip2": bz2.compress(lines().encode()),
    "typographic minus": lines().replace("-", "−"),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", lines()),
    "a row of totals": lines("up,{},{},{}") + "Total,1,2,3\n",
    "chatter": CHATTER + lines(),
    "colour codes": lines("\x1b[0;32mI ({n}0) MAG: x={} y={} z={}\x1b[0m"),
    "line noise first": b"\xff\x00\x8f\x03\xf8\n" + lines().encode(),
    "header in a comment": "# my compass\n# x y z\n" + lines("{} {} {}"),
    "header in another order": "MagZ;MagX;note;MagY\n" + lines("{2};{0};turn 1;{1}"),
    "header with other separators": CHATTER + "mag_x, mag_y, mag_z\n" + lines("{}\t{}\t{}"),
    "header in a code page": ("X [µT],Y [µT],Z [µT]\n" + lines()).encode("cp1252"),
    "units row": "mx,my,mz\nuT,uT,uT\n" + lines(),
    "row numbers": ",x,y,z\n" + lines("{n},{},{},{}"),
    "bare row numbers": lines("{n} {} {} {}"),
    "with the length": "".join(f"{x} {y} {z} {math.hypot(x, y, z):.1f}\n" for x, y, z in VALUES),
    "labels": lines("up,{},{},{}") + "\n",
    "tuples": lines("({}, {}, {})"),
    "words": CHATTER + lines("X: {}  Y: {}  Z: {} uT"),
    "words with decimal commas": lines("X={} Y={} Z={}").replace(".", ","),
    "plotter": lines("mx:{},my:{},mz:{}"),
    "prefix": lines("Magnetometer (uT): {}, {}, {}"),
    "JSON lines": lines('{{"t": {n}.5, "mag": [{}, {}, {}]}}'),
    "serial monitor": "12:00:00.000 -> mx,my,mz\n" + lines("12:00:{n:02}.250 -> {},{},{}"),
    "dates": "when;mx;my;mz\n" + lines("2024-05-01 10:00:{n:02};{};{};{}"),
    "several lines a sample": lines("Temp 21.5 C\nAccel X: 0.1 Y: 0.2 Z: 9.8 m/s^2\nMag X: {} Y: {} Z: {} uT\n"),
    "MotionCal": lines("Raw:1,2,8190,0,1,2,{},{},{}\nUni:0.1,0.2,9.8,0.0,0.0,0.0,1.5,2.5,3.5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(tmp_path, form):
    table, rows, _ = read(tmp_path, FORMS[form])
    assert table.take("mag" if table.has("mag") else "unnamed", rows).tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1,024;-998;3\n812;-1,200;4\n",
        '"1,024.0",-998.0,3\n812.0,"-1,200.0",4\n',
        "1.024,0;-998,0;3\n812,0;-1.200,0;4\n",
    ],
)
def test_thousands_marks_are_not_decimal_ones(tmp_path, text):
    assert read(tmp_path, text)[1].tolist() == [[1024, -998, 3], [812, -1200, 4]]


def test_broken_lines_are_left_out_and_the_first_is_named(tmp_path):
    whole = lines().splitlines(keepends=True)
    text = "".join(
        ["x,y,z\n", *whole[:9], "12.5,3#.1,7\n", "rebooting\n", "x,y,z\n", "1,2,34,5,6\n", *whole[9:], "7.5,1"]
    )
    _, rows, notes = read(tmp_path, text)
    assert rows.tolist() == VALUES.tolist()
    assert "5 lines" in notes[0]
    assert "line 11: '12.5,3#.1,7'" in notes[0]


def test_an_archive_cut_short_is_read_as_far_as_it_goes(tmp_path):
    _, rows, notes = read(tmp_path, gzip.compress(lines().encode())[:-40])
    assert rows.tolist() == VALUES[: len(rows)].tolist()
    assert len(rows) > 15
    assert "cut short" in notes[0]


def test_clock_times_carry_on_past_midnight(tmp_path):
    table, rows, _ = read(tmp_path, "time,x,y,z\n23:59:59.5,1,2,3\n00:00:00.5,1,2,3\n")
    assert np.diff(table.take("t", rows)).tolist() == [1.0]


@pytest.mark.parametrize(
    ("role", "names"),
    {
        "ax": [
            "acc_x",
            "AccX",
            "ACCEL-X",
            "a_x",
            "aX",
            "xAcc",
            "linear_acceleration.x",
            "accelerometer_m_s2[0]",
            "Acc1_X",
            "Acceleration x (m/s^2)",
        ],
        "gy": [
            "gyr_y",
            "GyroY",
            "Gyroscope Y (deg/s)",
            "angular_velocity.y",
            "wy",
            "w_RS_S_y [rad s^-1]",
            "gyro_rad[1]",
            "imu.gyro.y",
            "RawGyY",
            "GyY",
        ],
        "mz": ["MagZ", "mag z", "Bz", "magnetic_field.z", "compass_z", "zmag", "Z (uT)", "mz_uT"],
        "t": ["Time", "timestamp", "time_ms", "millis", "Time (s)", "seconds_elapsed", "TimeUS"],
        "temperature": ["temp", "Temp_C", "Temperature (°C)", "T [°C]"],
        None: ["samples", "qx", "gyro_bias_x", "wind_speed", "max", "pos_x", "Angle X"],
    }.items(),
)
def test_names_as_people_write_them(role, names):
    assert {name: (found := role_of(name)) and found.name for name in names} == dict.fromkeys(names, role)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("gx (°/s)", np.pi / 180),
        ("gyro_x_dps", np.pi / 180),
        ("acc_x_g", 9.80665),
        ("Mag X [G]", 100),
        ("time_ms", 1e-3),
        ("millis", 1e-3),
        ("gx", None),
    ],
)
def test_units_in_names(name, size):
    assert role_of(name).unit == pytest.approx(size)


def bare(*blocks):
    return "".join(" ".join(f"{value:.5g}" for value in row) + "\n" for row in np.column_stack(blocks))


@pytest.mark.parametrize("session", [six_faces(1).read(), Session().tumble(8).read()], ids=["faces", "tumble"])
@pytest.mark.parametrize("order", [("accel", "gyro"), ("gyro", "accel"), ("mag", "accel"), ("accel", "mag", "gyro")])
@pytest.mark.parametrize("counts", [False, True])
def test_unnamed_columns_are_told_apart_where_it_is_plain(tmp_path, session, order, counts):
    scales = {"accel": 16384 / 9.81, "gyro": 131 * 57.3, "mag": 1 / 0.15}
    sensors = {name: getattr(session, name) * (scales[name] if counts else 1) for name in order}
    table, rows, _ = read(tmp_path, bare(*sensors.values()))
    for name, values in sensors.items():
        assert np.allclose(table.take(name, rows), values, rtol=1e-3, atol=0)


def test_unnamed_columns_that_are_not_plain_ask_for_the_option_which_settles_it(tmp_path):
    text = bare(VALUES, VALUES[::-1])
    with pytest.raises(InputError, match=r"6 columns .* --columns"):
        read(tmp_path, text)
    table, rows, _ = read(tmp_path, text, "-,,-,mag")
    assert table.take("mag", rows).tolist() == VALUES[::-1].tolist()


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        ("", None, "empty"),
        ("t,ax,ay,az\n", None, "no rows"),
        (b"PK\x03\x04 and so on", None, "save it as CSV"),
        (np.random.default_rng(0).bytes(9000), None, "binary"),
        ("1" * 3_000_000, None, "million characters"),
        ("mx,my,mz\n" + lines().replace(".", ","), None, "decimal commas"),
        ("mx,MagY,MagX,mag_raw_z\n" + lines("{},{},{},1"), None, "both 'mx' and 'MagX'"),
        (lines(), "mx,my,mz,t", "names 4 columns, and it has 3"),
        (lines(), "mx,my,wibble", "'wibble'"),
        (lines(), "mx,mx,mz", "twice"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content, columns)


@given(
    st.lists(
        st.sampled_from([*'12.,;-e:"# \t\n\n', "ax", "x,y,z\n", "1,2,3\n", "1 2 3\n", "nan", "X: 1 ", "10:00:00"]),
        max_size=60,
    )
)
def test_any_text_gives_rows_or_a_message(tmp_path_factory, pieces):
    try:
        rows = read(tmp_path_factory.getbasetemp(), "".join(pieces))[1]
    except InputError as error:
        assert "table.txt" in str(error)
    else:
        assert rows.shape[1] >= 3


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(table_text, "_BLOCK_BYTES", 1 << 15)
    peaks = []
    for repeats in (300, 3000):
        (tmp_path / "long.gz").write_bytes(gzip.compress(lines().encode() * repeats))
        table = Table(tmp_path / "long.gz", warn=print)
        tracemalloc.start()
        assert sum(map(len, table.blocks())) == len(VALUES) * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("form", ["commas", "aligned", "header in another order", "words"])
@pytest.mark.parametrize(
    "chatter",
    [
        "[ {0}.25] usb 1-1.{1}: new device number {2} using xhci",
        "self test {0}: {1}, {2}, {3} ok",
        "{0} {1} {2} {3} {1} {3} {2} {1}",
        "$GPGGA,12{0}.00,4807.0{1},N,01131.0{2},E,1,08,0.9,545.{3},M",
    ],
)
def test_more_chatter_than_data_is_passed_over_though_it_has_numbers(tmp_path, chatter, form):
    above = "".join(chatter.format(n, n * 7 % 31, n * 5 % 23, n * 3 % 17) + "\n" for n in range(650))
    table, rows, _ = read(tmp_path, above + FORMS[form])
    assert table.take("mag" if table.has("mag") else "unnamed", rows) == pytest.approx(VALUES)
