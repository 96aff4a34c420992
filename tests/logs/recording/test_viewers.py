"""What Foxglove and PlotJuggler need of a recording: one clock, standard schemas and an index."""

import asyncio
import fcntl
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from msgspec.structs import replace
from pyrtcm import RTCMReader
from scipy.spatial.transform import Rotation

from ahrsd import earth
from ahrsd.hil.rig.scenario import Scenario, Sensors
from ahrsd.hil.rig.simulated_time import SimulatedTimeLoop
from ahrsd.hil.rig.stage import Stage
from ahrsd.logs.recording import messages, recovery, series
from ahrsd.logs.recording.reader import Gap, Recording
from ahrsd.logs.replay import RecordingReplay
from ahrsd.pipeline import Pipeline, Setup
from ahrsd.samples import Corrections, PitotPressure, StaticPressure, WheelSpeed
from tests.logs.recorded import record, ticks
from tests.waiting import wait_until

FIRST, UTC = "ahrsd-000001-0000.mcap", 1.8e9
MODULES = Path(sys.prefix, "readers", "node_modules")


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """The daemon's own recording of a weave, with every kind of input."""
    folder = tmp_path_factory.mktemp("flight")
    sensors = Sensors(barometer="bme280", airspeed="ms4525do", mqtt_speed="wheel_speed", corrections="tcp")

    async def fly():
        stage = Stage(Scenario(seconds=13, sensors=sensors), folder, tables={"recorder": {"file": "flight.mcap"}})
        return await stage.play()

    with asyncio.Runner(loop_factory=SimulatedTimeLoop) as runner:
        return folder / "flight.mcap", runner.run(fly())


@pytest.fixture(scope="module")
def in_foxglove(program):
    if not (MODULES / "@mcap/core").exists():
        pytest.skip("@mcap/core is not installed: run .ci/install-readers")

    def read(path):
        command = [program("node"), Path(__file__).with_name("foxglove.js"), path]
        result = subprocess.run(command, capture_output=True, env=os.environ | {"NODE_PATH": str(MODULES)})
        assert result.returncode == 0, result.stderr.decode()
        return json.loads(result.stdout)

    return read


def encoded_events(path):
    return list(map(messages.encode, Recording(path).events()))


def test_foxgloves_reader_gets_the_pose_and_location_in_utc(flight, in_foxglove):
    shown, path = in_foxglove(flight[0]), flight[1].trajectory
    assert shown["span"] == pytest.approx([path.utc, path.utc + 13], abs=0.5)
    late = [view for view in shown["views"] if view["logged"] > path.utc + 9]
    poses, locations = ([view for view in late if view["topic"] == topic] for topic in ("/pose", "/location"))
    assert len(poses) > 60 and len(locations) > 15
    enu_from_ned, frd_from_flu = (
        Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
        Rotation.from_quat([1, 0, 0, 0]),
    )
    for view in poses:
        t = view["timestamp"]["sec"] - path.utc + view["timestamp"]["nsec"] / 1e9
        truth = enu_from_ned * Rotation.from_quat(path.attitude(t), scalar_first=True) * frd_from_flu
        given = Rotation.from_quat([view["pose"]["orientation"][axis] for axis in "xyzw"])
        assert np.degrees((given * truth.inv()).magnitude()) < 1
    (start, first), (end, last) = (
        (v["logged"] - path.utc, list(v["pose"]["position"].values())) for v in (poses[0], poses[-1])
    )
    moved = enu_from_ned.apply(path.at(end).position_ned - path.at(start).position_ned)
    assert np.subtract(last, first) == pytest.approx(moved, abs=6)
    for view in locations:
        truth = np.degrees(path.position(view["logged"] - path.utc)[:2])
        assert (view["latitude"], view["longitude"]) == pytest.approx(truth, abs=1e-4)


def test_every_input_is_recorded_and_the_replay_gives_the_panel_that_was_published(flight):
    events = list(Recording(flight[0]).events())
    assert {StaticPressure, PitotPressure, WheelSpeed, Corrections} <= set(map(type, events))
    replay = RecordingReplay(lambda setup: setup)
    (track,) = replay.tracks(events)
    assert (replay.gaps, replay.differing) == (0, 0)
    published = flight[1].observer.attitudes[-5].message
    (row,) = np.flatnonzero(track.t == published["t"])
    recorded = next(each for each in events if isinstance(each, messages.SolutionMessage) and each.t == published["t"])
    replayed = {
        "acceleration": track.specific_force[row],
        "slip": np.degrees(track.slip[row]),
        "load_factor": track.load_factor[row],
        "velocity": track.velocity_ned[row],
        "position": [*np.degrees(track.position[row, :2]), track.position[row, 2]],
        "pressure_altitude": track.pressure_altitude[row],
        "vertical_speed": track.vertical_speed[row],
    }
    for key, value in replayed.items():
        assert published[key] == pytest.approx(value, abs=1e-4), key
        assert getattr(recorded, key) == pytest.approx(value, abs=1e-3), key
    assert published["pressure_altitude"] == pytest.approx(300, abs=1)


def test_pyrtcm_reads_the_exported_corrections(flight, ahrsd_here, tmp_path):
    ahrsd_here("export", flight[0], "--out", tmp_path)
    with (tmp_path / "flight-corrections.rtcm3").open("rb") as file:
        stations = [(each.DF025, each.DF026, each.DF027) for _, each in RTCMReader(file)]
    assert len(stations) >= 10
    assert stations[-1] == pytest.approx(earth.ecef_from_position(flight[1].trajectory.origin), abs=1e-3)


def test_foxgloves_reader_opens_a_recovered_file(flight, in_foxglove, tmp_path):
    content, cut = flight[0].read_bytes(), tmp_path / "cut.mcap"
    cut.write_bytes(content[: len(content) * 4 // 5] + bytes(4096))
    recovery.index_unclosed([cut])
    shown = in_foxglove(cut)
    assert shown["count"] == shown["stated"] > 3000
    assert shown["views"]


class Dating(Pipeline):
    def tick(self, now):
        return replace(super().tick(now), utc=UTC + now if now > 102 else None)


@pytest.mark.parametrize(("limit", "spans"), [(120, [UTC]), (1, [0, UTC])], ids=["soon", "late"])
def test_each_file_is_on_one_clock_whenever_utc_comes(tmp_path, monkeypatch, limit, spans):
    monkeypatch.setattr(series, "_MOST_CHUNKS_TO_REDATE", limit)
    solutions = record(tmp_path, Setup(), ticks(4), Dating())
    for path, base in zip(sorted(tmp_path.iterdir()), spans, strict=True):
        with path.open("rb") as file:
            statistics = make_reader(file).get_summary().statistics
        assert base + 99.9 < statistics.message_start_time / 1e9 < statistics.message_end_time / 1e9 < base + 104
    events = list(Recording(tmp_path / FIRST).events())
    assert not any(isinstance(each, Gap) for each in events)
    assert [each.t for each in events if isinstance(each, messages.SolutionMessage)] == [each.t for each in solutions]


def test_a_file_cut_anywhere_is_indexed_and_loses_nothing_more(tmp_path):
    record(tmp_path, Setup(), list(ticks(1.5))[::10])
    content, cut = (tmp_path / FIRST).read_bytes(), tmp_path / "cut" / "a.mcap"
    cut.parent.mkdir()
    with (tmp_path / FIRST).open("rb") as file:
        first, *_, last = (
            each.chunk_start_offset + each.chunk_length for each in make_reader(file).get_summary().chunk_indexes
        )
    for end in (*range(first, len(content), 797), last - 1, last, last + 20, len(content) - 1):
        cut.write_bytes(content[:end] + bytes(end % 2 * 512))
        before = encoded_events(cut)
        recovery.index_unclosed([cut])
        assert encoded_events(cut) == before
        with cut.open("rb") as file:
            reader = make_reader(file, validate_crcs=True)
            assert len(list(reader.iter_messages())) == reader.get_summary().statistics.message_count >= len(before)
            assert [each.name for each in reader.iter_metadata()] == ["ahrsd"]
    for scrap in b"", content[: first - 1], b"my notes":
        cut.write_bytes(scrap)
        recovery.index_unclosed([cut])
        assert cut.read_bytes() == scrap


def test_the_next_start_indexes_an_old_file_but_not_one_that_is_being_written(tmp_path):
    unclosed = (Path(__file__).parents[2] / "formats/1/recording.mcap").read_bytes()[:-100]
    old, live = tmp_path / FIRST, tmp_path / "ahrsd-000002-0000.mcap"
    old.write_bytes(unclosed), live.write_bytes(unclosed)
    with live.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        record(tmp_path, Setup(), ticks(0.1))
        wait_until(lambda: recovery.is_closed(old))
    assert live.read_bytes() == unclosed
