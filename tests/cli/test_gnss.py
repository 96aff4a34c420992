import binascii
import csv
import gzip
import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from ahrsd import rotation
from ahrsd.cli.main import build_app
from ahrsd.drivers.receiver.framer import ubx_frame
from ahrsd.errors import InputError
from ahrsd.hil.receivers.messages import rxm_rawx
from ahrsd.logs.baseline_csv import angles_of_line
from benchmarks.carrier import HANDHELD_ANTENNAS, M8P, MOSAIC, handheld_by_svd
from benchmarks.carrier_flight import TRIANGLE
from tests.gnss.array import PAIR, Array

PLACES = [word for place in TRIANGLE for word in ("--antenna", ",".join(map(str, place)))]


def gnss(folder, *arguments):
    """The CSV's columns, and what was said."""
    words = ["gnss", *map(str, arguments), "--out", str(folder / "out.csv")]
    result = CliRunner().invoke(build_app("gnss"), words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    rows = list(csv.DictReader((folder / "out.csv").read_text().splitlines()))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}, result.output


def vectors(table):
    return np.column_stack([table["north"], table["east"], table["down"]])[table["fixed"] == 1]


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    array = Array(systems="GE")
    return array, array.write_logs(tmp_path_factory.mktemp("flight"), range(0, 60, 2))


@pytest.mark.parametrize(
    ("options", "least"),
    [("--systems G --single-epoch", 265), ("--single-epoch", 285), ("--systems G", 250), ("", 292)],
)
def test_two_real_m8p_receivers(data, tmp_path, options, least):
    """The counts are the targets in benchmarks/carrier.py."""
    table, _ = gnss(tmp_path, *M8P.files(data), "--length", 0.33, *options.split())
    assert len(table["fixed"]) == 294
    assert table["fixed"].sum() >= least
    assert options or table["fixed"][:3].any()
    assert np.linalg.norm(vectors(table) - M8P.reference, axis=1).max() < 0.05
    assert (table["week"][0], table["tow"][0]) == (2021, 391092.0)


@pytest.mark.parametrize(
    ("options", "spread"), [("--systems G --bands 1 --length 0.99", 0.055), ("--bands 1,2", 0.038)]
)
def test_two_real_mosaic_receivers_from_rinex(data, tmp_path, options, spread):
    """The spreads are RTKLIB's on the same logs."""
    table, _ = gnss(tmp_path, *MOSAIC.files(data), "--nav", MOSAIC.navigation(data), *options.split())
    assert table["fixed"].mean() >= 0.995  # one epoch of 301 may be missed
    assert np.linalg.norm(vectors(table) - MOSAIC.reference, axis=1).max() < 0.05
    assert np.nanstd(table["heading"]) < spread


@pytest.mark.parametrize("length", [0.23, 0.43])
def test_real_logs_with_the_wrong_length_fix_nothing_and_say_why(data, tmp_path, length):
    table, said = gnss(tmp_path, *M8P.files(data), "--length", length, "--systems", "G")
    assert not table["fixed"].any()
    assert f"given as {length} m: check the antenna spacing" in said


def test_three_real_rovers_on_one_base_agree_with_an_svd_fit(data, tmp_path):
    places = [word for place in HANDHELD_ANTENNAS for word in ("--antenna", ",".join(map(str, place)))]
    table, _ = gnss(tmp_path, *sorted(data.glob("gnss/relposned-3ant-handheld/*.ubx")), *places)
    full = np.isfinite(table["roll"])
    ours = Rotation.from_euler(
        "ZYX", np.column_stack([table[name] for name in ("heading", "pitch", "roll")])[full], degrees=True
    )
    assert full.mean() >= 0.99  # a regression bound
    assert np.degrees((ours * handheld_by_svd(data, table["tow"][full]).inv()).magnitude()).max() < 0.2


def test_one_real_moving_base_log_is_enough(data, tmp_path):
    table, _ = gnss(tmp_path, data / "gnss/relposned-moving-base/relposned.ubx")
    assert table["heading"] == pytest.approx([344.54628], abs=0.005)


def test_three_logs_of_a_flight_give_its_attitude_from_the_first_epoch_and_a_plot(flight, tmp_path):
    array, paths = flight
    table, _ = gnss(tmp_path, *paths, *PLACES, "--plot", tmp_path / "plot.png")
    truth = np.degrees(rotation.to_euler(array.trajectory.at(np.arange(0, 60, 2)).quaternion))
    assert (
        np.abs((np.column_stack([table["roll"], table["pitch"], table["heading"]]) - truth + 180) % 360 - 180).max() < 2
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_length_is_measured_in_flight_and_the_unseen_tilt_left_empty(flight, tmp_path):
    table, said = gnss(tmp_path, *flight[1][:2])
    assert float(said.split("measure ")[1].split()[0]) == pytest.approx(1.0, abs=0.01)
    assert table["fixed"].mean() > 0.9
    assert np.isnan(table["roll"]).all()


def test_a_gzip_log_that_was_cut_short_gives_what_it_has(flight, tmp_path):
    packed = gzip.compress(flight[1][1].read_bytes())
    (tmp_path / "cut.gz").write_bytes(packed[: len(packed) // 2])
    assert 10 < gnss(tmp_path, flight[1][0], tmp_path / "cut.gz", "--length", 1)[0]["fixed"].sum() < 20


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("0 later", "no epochs in common: receiver0.ubx covers 20"),
        ("0 later --length 1", "no epochs in common"),
        ("0 text", "text has no carrier phase: no RXM-RAWX"),
        ("1 2", "no ephemerides"),
        ("0 1 --systems R", "share too few satellites"),
        ("0", "give one for each antenna"),
        ("0 0", "given twice"),
        ("0 1 2 --length 1", "--length is for two"),
        ("0 1 2", "3 logs need --antenna"),
        ("0 1 --length 100", "in metres"),
        ("0 1 --length nan", "in metres"),
        ("0 1 --length 1 --antenna 1,0,0", "not both"),
        ("0 1 --antenna 1;0", "forward, right and down"),
        ("0 1 2 --antenna 1,0,0", "given 1 times"),
        ("0 1 --systems GPS", "--systems takes"),
        ("0 1 --bands 3", "--bands takes"),
        ("0 1 --plot plot.txt", ".png"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause_and_the_last_result_kept(flight, tmp_path, words, message):
    files = {str(index): path for index, path in enumerate(flight[1])} | {
        name: tmp_path / name for name in ("later", "text")
    }
    files["later"].write_bytes(rxm_rawx(Array(PAIR).receivers[1].epoch(61.0)))
    files["text"].write_text("$GPHDT,1.0,T*34\n")
    (tmp_path / "out.csv").write_text("earlier")
    logs, _, options = words.partition(" --")
    with pytest.raises(InputError, match=message):
        gnss(tmp_path, *(files[name] for name in logs.split()), *(f"--{options}".split() if options else ()))
    assert (tmp_path / "out.csv").read_text() == "earlier"


@given(st.tuples(*[st.floats(-2, 2)] * 3), st.floats(-0.3, 0.3), st.floats(0, 6.28))
def test_two_antennas_in_any_direction_give_heading_and_one_tilt(body, tilt, heading):
    x, y, z = body
    if math.hypot(x, y) > 0.2 + abs(z):
        truth = (0.0, tilt, heading) if abs(x) >= abs(y) else (tilt, 0.0, heading)
        angles = angles_of_line(np.array(body), rotation.rotate(rotation.from_euler(truth), body))
        assert np.isnan(angles).sum() == 1
        assert rotation.wrapped(np.nan_to_num(angles) - truth) == pytest.approx(0, abs=1e-6)


def sbf_block():
    body = struct.pack("<HH", 4027, 20) + bytes(12)
    return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


def rtcm_frame():
    frame, crc = b"\xd3\x00\x16\x43\x50" + bytes(20), 0
    for byte in frame:
        crc ^= byte << 16
        for _ in range(8):
            crc = crc << 1 ^ (0x1864CFB if crc & 0x800000 else 0)
    return frame + crc.to_bytes(3, "big")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rtcm_frame() * 5, "RTCM 3.*convbin -r rtcm3 -tr"),
        (sbf_block() * 5, "SBF.*convbin -r sbf"),
        (gzip.compress(ubx_frame(b"\x02\x10", bytes(32)) * 5), "RXM-RAW .*convbin -r ubx"),
        (f"{'     2.11':20}{'OBSERVATION DATA':40}RINEX VERSION / TYPE\n".encode(), "version 2.11.*convbin -r rinex"),
        (f"{'1.0':20}{'COMPACT RINEX FORMAT':40}CRINEX VERS   / TYPE\n".encode(), "Hatanaka.*crx2rnx"),
        (b"", "is empty"),
        (b"\n" * 200_000, "no known format"),
        (b"\xd3" * 200_000, "no known format"),
    ],
    ids=range(8),
)
def test_another_format_is_named_with_the_command_that_converts_it(flight, tmp_path, content, message):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=message):
        gnss(tmp_path, tmp_path / "log", flight[1][0])


def reports(folder, places):
    """NAV-RELPOSNED from each rover of a rig that turns and rocks, 50 m from a fixed base."""
    turns = Rotation.from_euler("ZYX", [(10 * step, 5 * math.sin(step), 8) for step in range(20)], degrees=True)
    for index, place in enumerate(places):
        vectors = (100 * (turns.apply(place) + np.array([30, 40, 0]))).round().astype(int).tolist()
        payloads = (
            struct.pack("<BxHI3i12x4b3I12xI", 1, 0, 100_000 + 125 * step, *vector, 0, 0, 0, 0, *[100] * 3, 0x17)
            for step, vector in enumerate(vectors)
        )
        (folder / f"{index}.ubx").write_bytes(b"".join(ubx_frame(b"\x01\x3c", each) for each in payloads))
    return sorted(folder.glob("*.ubx"))


@pytest.mark.parametrize("third", [(1, 2, 0), (1, -2, 0), (-1, 0, 0)])
def test_the_shape_of_three_rovers_is_measured_and_damage_is_counted(tmp_path, third):
    paths = reports(tmp_path, [(0, 0, 0), (2, 0, 0), third])
    content = paths[1].read_bytes()
    paths[1].write_bytes(content[:720] + bytes(range(100, 133)) + content[720:])
    table, said = gnss(tmp_path, *paths)
    measured = [float(each) for each in said.split("--antenna ")[3].split()[0].split(",")]
    assert measured == pytest.approx(third, abs=0.01)
    assert table["heading"][1:] == pytest.approx(np.arange(10, 200, 10), abs=0.5)
    assert "1.ubx: skipped about 33 damaged bytes, in one place" in said


def test_a_run_with_no_fix_ends_with_the_search_s_progress(flight, tmp_path):
    said = gnss(tmp_path, *flight[1][:2], "--length", 3, "--systems", "G")[1]
    assert "% of the evidence that it needs" in said.splitlines()[-1]
