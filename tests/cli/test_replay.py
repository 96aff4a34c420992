import gzip
import os
import pty
import shutil
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from ahrsd import rotation
from ahrsd.calibration.store import Calibration, LevelSection, save_section
from ahrsd.cli.main import build_app
from ahrsd.errors import InputError
from ahrsd.hil.receivers.messages import nav_pvt, rxm_rawx, rxm_sfrbx
from ahrsd.hil.world.broadcast import navigation_words
from ahrsd.hil.world.manoeuvres import Leg, fly
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from ahrsd.logs.recording.recorder import Recorder, RecorderSettings
from ahrsd.pipeline import Pipeline, Setup
from ahrsd.samples import ImuBatch, MagSample, ReceiverBytes
from tests.logs.recorded import feed, finish, record, ticks

ANTENNAS = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0))
COLUMNS = "t,qw,qx,qy,qz,roll,pitch,heading,sigma_roll,sigma_pitch,sigma_heading,tilt_valid,heading_valid"


def run(*arguments):
    """In this process, which is quicker than the real command."""
    words = list(map(str, arguments))
    result = CliRunner().invoke(build_app(words[0]), words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def quaternions(table):
    return np.column_stack([table[name] for name in ("qw", "qx", "qy", "qz")])


def sensor_csv(path, seconds=8, time_scale=1, gravity=9.81, more="", cells=""):
    """At rest with the right wing 20° down, heading magnetic north."""
    random, attitude = np.random.default_rng(0), rotation.to_matrix(rotation.from_euler(np.radians([20, 0, 0])))
    t = np.arange(1, 100 * seconds + 1) / 100 * time_scale
    accel, field = np.array([[0, 0, -gravity], [20, 0, 45]]) @ attitude
    noise = random.normal(size=(len(t), 9)) * np.repeat([1e-3, 2e-3 * gravity, 0.2], 3)
    rows = np.column_stack([t, noise + np.concatenate([[0, 0, 0], accel, field])])
    np.savetxt(path, rows, "%.6f", ",", f"{cells}\n", "t,gx,gy,gz,ax,ay,az,mx,my,mz", comments="")
    path.write_text(path.read_text().replace(f"mz{cells}", f"mz{more}"))
    return path


@pytest.fixture
def table(tmp_path):
    return sensor_csv(tmp_path / "in.csv")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.csv"


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Three receivers and an IMU through a turn, recorded into several files."""
    trajectory, random = fly([Leg(4, speed=40), Leg(8, bank=20)]), np.random.default_rng(0)
    sky = Sky(trajectory)
    receivers = [SimulatedReceiver(sky, index, antenna) for index, antenna in enumerate(ANTENNAS)]
    t = np.arange(1, 1201) / 100
    gyro, accel = np.array(trajectory.inertial(t - 0.01, t)) + random.normal(0, 3e-3, (2, len(t), 3))
    stream, sent = [], [b""] * 3
    for last in range(2, len(t) + 1, 2):
        now, rows = last / 100, slice(last - 2, last)
        samples = [ImuBatch(t[rows], gyro[rows], accel[rows]), MagSample(now, tuple(trajectory.field_body(now)))]
        for each in receivers if last % 20 == 4 else ():
            at = (last - 4) / 100
            content = nav_pvt(each.fix(at), sky.gps_time(at)[1], trajectory.utc + at) + rxm_rawx(each.epoch(at))
            content += b"".join(map(rxm_sfrbx, navigation_words(sky, each, at - 0.2, at)))
            samples.append(ReceiverBytes(now, each.receiver, content))
            sent[each.receiver] += content
        stream.append((now + 0.001, samples))
    sensors = "imu", "magnetometer", "gnss", "two antennas", "three antennas"
    setup = Setup(
        "mekf", "aircraft", None, ANTENNAS, calibration=Calibration(), sensors=sensors, orbits=sky.orbits().dump()
    )
    folder = tmp_path_factory.mktemp("flight")
    solutions = record(folder, setup, stream, Pipeline.from_setup(setup), file_size=0.2)
    assert (solutions[-1].heading_source, solutions[-1].heading_valid) == ("gnss", True)
    return sorted(folder.iterdir()), solutions, trajectory, sent


def assert_published(path, solutions):
    replayed = read(path)
    assert replayed["t"].tolist() == [each.t for each in solutions]
    published = [each.quaternion or [np.nan] * 4 for each in solutions]
    np.testing.assert_allclose(quaternions(replayed), published, rtol=0, atol=1e-9)
    assert replayed["heading_valid"].tolist() == [each.heading_valid for each in solutions]


def test_a_table_gives_a_row_for_each_row_in_degrees(ahrsd_command, table, out):
    result = ahrsd_command("replay", table, "--out", out)
    assert result.returncode == 0
    assert "Wrote 800 rows" in result.stderr
    text, replayed = out.read_text(), read(out)
    assert text.startswith(COLUMNS)
    assert "nan" not in text
    assert replayed["t"].tolist() == read(table)["t"].tolist()
    assert (replayed["roll"][-1], replayed["tilt_valid"][-1]) == (pytest.approx(20, abs=0.3), 1)


def test_a_row_depends_on_no_later_input(tmp_path, out):
    whole = sensor_csv(tmp_path / "whole.csv", seconds=200)
    (tmp_path / "start.csv").write_text("".join(whole.read_text().splitlines(True)[:-777]))
    run("replay", whole, "--out", out)
    run("replay", tmp_path / "start.csv", "--out", tmp_path / "start.out")
    assert out.read_text().startswith((tmp_path / "start.out").read_text())


def test_options_give_the_units(tmp_path, table, out):
    odd = sensor_csv(tmp_path / "odd.csv", time_scale=1000, gravity=9.81 / 9.80665)
    run("replay", odd, "--out", tmp_path / "odd.out", "--time-unit", "ms", "--accel-unit", "g")
    run("replay", table, "--out", out)
    np.testing.assert_allclose(quaternions(read(tmp_path / "odd.out")), quaternions(read(out)), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--filter", "ukf"], "needs GNSS velocity"),
        (["--filter", "gyro-free"], "needs three GNSS antennas"),
        (["--filter", "kalman"], "choose from mekf"),
        (["--vehicle", "submarine"], "choose from aircraft"),
        (["--date", "19/06/2026"], "--date must be"),
        (["--gnss-delay", "280"], "from 0 to 1 second"),
        (["--calibration", "nowhere.json"], "no calibration file"),
        (["--plot", "picture.xls"], ".png"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_last_good_output(table, out, options, cause):
    out.write_text("good")
    with pytest.raises(InputError, match=cause):
        run("replay", table, "--out", out, *options)
    assert out.read_text() == "good"
    assert sorted(out.parent.iterdir()) == [table, out]


def test_a_column_that_stays_empty_is_no_sensor(tmp_path, out):
    empty = sensor_csv(tmp_path / "in.csv", seconds=2, more=",lat,lon,alt,vn,ve,vd", cells=",,,,,,")
    with pytest.raises(InputError, match="needs GNSS velocity"):
        run("replay", empty, "--out", out, "--filter", "ukf")
    assert list(tmp_path.iterdir()) == [empty]


def test_no_input_is_overwritten_under_any_of_its_names(tmp_path, table, flight):
    content = table.read_bytes()
    (tmp_path / "soft").symlink_to(table)
    (tmp_path / "hard").hardlink_to(table)
    for source, target in [(table, table), (table, tmp_path / "soft"), (table, tmp_path / "hard"), flight[0][:2]]:
        with pytest.raises(InputError, match="is an input"):
            run("replay", source, "--out", target)
    assert table.read_bytes() == content


def test_output_can_be_compressed_or_piped(ahrsd_command, table, out):
    run("replay", table, "--out", out.with_suffix(".csv.gz"))
    piped = ahrsd_command("replay", table, "--out", "-").stdout
    assert piped.startswith(COLUMNS)
    assert gzip.decompress(out.with_suffix(".csv.gz").read_bytes()).decode() == piped


def test_a_terminal_gets_a_progress_bar_once_the_work_is_long():
    script = """
from ahrsd.cli import progress
progress._PATIENCE = 0
with progress.progress_bar("[bold]flight.csv") as show:
    show(0.42)
"""
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-c", script], stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    shown = os.read(ours, 65536).decode()
    os.close(ours)
    os.close(theirs)
    assert "[bold]flight.csv" in shown
    assert "42%" in shown


def test_a_run_in_several_files_replays_to_what_was_published(flight, out):
    files, solutions, *_ = flight
    assert len(files) >= 2
    said = run("replay", files[1], "--out", out)
    assert "All 600 solutions agree" in said
    assert_published(out, solutions)


def test_a_table_and_a_recording_can_both_be_plotted(table, flight, out):
    run("replay", table, "--out", out, "--plot", out.with_suffix(".png"))
    run("replay", flight[0][0], "--out", out, "--plot", out.with_suffix(".svg"))
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in out.with_suffix(".svg").read_text()


def test_a_run_that_was_cut_short_replays_exactly_as_far_as_it_goes(flight, tmp_path, out):
    files, solutions, *_ = flight
    content = files[0].read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) * 3 // 4])
    assert "was not closed" in run("replay", tmp_path / "cut", "--out", out)
    assert_published(out, solutions[: len(read(out))])


def test_a_run_whose_start_is_gone_says_so_and_still_finds_the_attitude(flight, tmp_path, out):
    files, solutions, *_ = flight
    copies = [shutil.copy(each, tmp_path) for each in files[1:]]
    said = run("replay", copies[0], "--out", out)
    assert "An earlier file of this run is gone" in said
    assert "not exactly what was published" in said
    assert np.degrees(np.abs(rotation.attitude_errors(quaternions(read(out))[-1], solutions[-1].quaternion))).max() < 2


@pytest.mark.parametrize("name", ["slerp", "constrained", "gyro-free"])
def test_a_carrier_phase_filter_can_be_tried_on_a_recording(flight, out, name):
    files, _, trajectory, _ = flight
    assert "settings differ" in run("replay", files[0], "--out", out, "--filter", name)
    replayed = read(out)
    errors = rotation.attitude_errors(quaternions(replayed)[-1], trajectory.attitude(replayed["t"][-1]))
    assert np.degrees(np.abs(errors)).max() < 2


def test_a_restart_is_replayed_and_another_calibration_can_be_tried(tmp_path, out):
    recorder, solutions = Recorder(RecorderSettings(file=str(tmp_path / "run.mcap"), keep_free=0), tmp_path), []
    for start, setup in enumerate([Setup(), Setup(vehicle="rover")]):
        recorder.start(setup, "")
        solutions += feed(recorder, ticks(3, start=3 * start), Pipeline.from_setup(setup))
    finish(recorder)
    run("replay", tmp_path / "run.mcap", "--out", out)
    assert_published(out, solutions)
    level = LevelSection(tuple(rotation.from_euler(np.radians([10, 0, 0])).tolist()))
    save_section(tmp_path / "calibration.json", "level", level)
    run("replay", tmp_path / "run.mcap", "--out", out, "--calibration", tmp_path / "calibration.json")
    assert read(out)["roll"][-1] == pytest.approx(-10, abs=0.5)


def test_a_replay_that_differs_from_what_was_published_says_so(tmp_path, out):
    record(tmp_path, Setup(), ticks(1), file=str(tmp_path / "run.mcap"))
    assert "100 of 100 solutions differ" in run("replay", tmp_path / "run.mcap", "--out", out)


def test_export_gives_each_receiver_s_bytes_as_they_came(flight, tmp_path):
    files, _, _, sent = flight
    run("export", files[0], "--out", tmp_path / "logs")
    assert [each.read_bytes() for each in sorted((tmp_path / "logs").glob("*.ubx"))] == sent


def test_export_says_when_there_was_no_receiver(tmp_path):
    record(tmp_path, Setup(), [(now, samples[:2]) for now, samples in ticks(1)], file=str(tmp_path / "run.mcap"))
    with pytest.raises(InputError, match="no bytes from any receiver"):
        run("export", tmp_path / "run.mcap", "--out", tmp_path)
