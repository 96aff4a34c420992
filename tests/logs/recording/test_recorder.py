import collections
import errno
import io
import json
import math
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import Writer

from ahrsd.calibration.store import Calibration, LevelSection
from ahrsd.errors import InputError
from ahrsd.logs.recording import messages, series
from ahrsd.logs.recording import recorder as recorder_module
from ahrsd.logs.recording.chunks import records_in
from ahrsd.logs.recording.messages import SolutionMessage
from ahrsd.logs.recording.reader import Gap, Recording
from ahrsd.logs.recording.recorder import Recorder, RecorderSettings
from ahrsd.pipeline import Setup
from ahrsd.samples import ImuBatch, MagSample
from tests.logs.recorded import feed, finish, record, ticks
from tests.waiting import wait_until

FIRST = "ahrsd-000001-0000.mcap"


def events_of(path, kind=object):
    return [each for each in Recording(path).events() if isinstance(each, kind)]


def started(folder, **settings):
    recorder = Recorder(RecorderSettings(**{"keep_free": 0} | settings), folder)
    recorder.start(Setup(), "")
    return recorder


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """Two and a half seconds, at ten ticks a second."""
    folder = tmp_path_factory.mktemp("short")
    record(folder, Setup(), list(ticks(2.5))[::10])
    return folder / FIRST


def test_setup_and_samples_come_back_exactly_and_in_order(tmp_path):
    setup = Setup("ukf", "rover", 0.1, ((0.1, 0.2, 1 / 3),), calibration=Calibration(level=LevelSection((0, 1, 0, 0))))
    odd = ImuBatch(np.array([101.0]), np.full((1, 3), math.nan), np.ones((1, 3)), clipped=np.array([[False, True]]))
    empty = ImuBatch(np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)))
    stream = [*ticks(1), (101.0, [odd, MagSample(math.nan, (1.0, math.nan, -0.0))])]
    record(tmp_path, setup, [*stream, (101.01, [empty])])
    first, *rest = events_of(tmp_path / FIRST)
    assert first == setup
    sent = [each for _, samples in stream for each in samples]
    assert [messages.encode(each) for each in rest if not isinstance(each, SolutionMessage)] == list(
        map(messages.encode, sent)
    )
    assert [each.now for each in rest[3:-4:4]] == [now for now, _ in stream[:-1]]


def test_an_ordinary_mcap_reader_finds_an_index_and_messages_that_fit_their_schemas(short):
    types = {"number": (int, float), "array": list, "boolean": bool, "string": str, "integer": int, "object": dict}
    counts = collections.Counter()
    with short.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert len(reader.get_summary().chunk_indexes) >= 5
        for schema, channel, message in reader.iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            assert 99.9e9 < message.log_time < 103e9
            fields, content = json.loads(schema.data)["properties"], json.loads(message.data)
            assert all(
                value is None or isinstance(value, types[fields[name]["type"]]) for name, value in content.items()
            )
            counts[channel.topic] += 1
            if channel.topic == "/setup":
                assert content["config"] == 'name = "test"'
    assert counts == {"/setup": 1, "/imu": 50, "/magnetometer": 25, "/receiver": 25, "/solution": 25}


def test_a_cut_at_any_byte_loses_no_more_than_the_chunk_it_goes_through(short, tmp_path):
    content, cut = short.read_bytes(), tmp_path / "cut.mcap"
    whole = [each.now for each in events_of(short, SolutionMessage)]
    with short.open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    assert max(each.message_end_time - each.message_start_time for each in chunks[1:]) < 1e9
    edges = [each.chunk_start_offset + each.chunk_length * end for each in chunks for end in (0, 1)]
    for end in {*range(150), *range(0, len(content), 37), *(edge + k for edge in edges for k in range(-2, 12))}:
        cut.write_bytes(content[:end])
        complete = [each for each in chunks if each.chunk_start_offset + each.chunk_length <= end]
        if not complete:
            with pytest.raises(InputError, match="cut short"):
                events_of(cut)
            continue
        kept = [each.now for each in events_of(cut, SolutionMessage)]
        assert kept == whole[: len(kept)]
        assert len(kept) >= sum(now < complete[-1].message_end_time / 1e9 - 0.01 for now in whole)


def test_the_zeros_that_a_power_cut_leaves_end_the_file(short, tmp_path):
    (tmp_path / "cut.mcap").write_bytes(short.read_bytes()[:-6000] + bytes(20_000))
    assert len(events_of(tmp_path / "cut.mcap", SolutionMessage)) >= 15


def test_zeros_that_begin_between_two_records_are_not_read_as_empty_records(short):
    file = io.BytesIO(short.read_bytes())
    ends = [file.tell() for _ in records_in(file)]
    assert len(list(records_in(io.BytesIO(file.getvalue()[: ends[-1]] + bytes(20_000))))) == len(ends)


@given(st.data())
def test_damage_gives_a_gap_or_an_end_and_never_a_wrong_sample(short, tmp_path_factory, data):
    content, path = bytearray(short.read_bytes()), tmp_path_factory.getbasetemp() / "damaged.mcap"
    start, scrap = data.draw(st.integers(0, len(content))), data.draw(st.binary(min_size=1, max_size=30))
    content[start : start + len(scrap)] = scrap
    path.write_bytes(content)
    true = list(map(messages.encode, events_of(short)))
    try:
        events = events_of(path)
    except InputError:
        return
    read = [messages.encode(each) for each in events if not isinstance(each, Gap)]
    assert set(read) <= set(true)
    assert read == true[: len(read)] or len(read) < len(events)


def test_files_rotate_under_their_size_and_read_back_as_one_run(tmp_path):
    solutions = record(tmp_path, Setup(), ticks(20), file_size=0.2)
    files = sorted(tmp_path.iterdir())
    assert len(files) >= 4
    assert all(each.stat().st_size <= 200_000 for each in files)
    files[0].rename(tmp_path / "take-off.mcap")
    events = events_of(files[2])
    assert collections.Counter(map(type, events))[Setup] == 1
    assert not any(isinstance(each, Gap) for each in events)
    assert [each.t for each in events if isinstance(each, SolutionMessage)] == [each.t for each in solutions]


def test_the_oldest_recordings_make_room_and_nothing_else_is_deleted(tmp_path):
    record(tmp_path, Setup(), ticks(1))
    shutil.copy(tmp_path / FIRST, tmp_path / "keep.mcap")
    record(tmp_path, Setup(), ticks(25), file_size=0.2, total_size=0.6)
    ours = sorted(tmp_path.glob("ahrsd-*"))
    assert sum(each.stat().st_size for each in ours) <= 600_000
    assert all(each.name.startswith("ahrsd-000002") for each in ours)
    assert (tmp_path / "keep.mcap").exists()
    recording = Recording(ours[0])
    setup, gap, *rest = recording.events()
    assert (type(setup), type(gap), rest[-1].now) == (Setup, Gap, 124.99)
    assert "earlier files of this run are gone" in " ".join(recording.notes())


def test_a_named_file_replaces_the_last_run_but_no_other_kind_of_file(tmp_path):
    path = tmp_path / "demo.mcap"
    record(tmp_path, Setup(), ticks(10), file=str(path), file_size=0.2)
    assert len(Recording(path).parts) > 1
    record(tmp_path, Setup(), ticks(1), file=str(path))
    assert list(tmp_path.iterdir()) == [path]
    path.write_text("my notes")
    recorder = started(tmp_path, file=str(path))
    feed(recorder, ticks(1))
    finish(recorder)
    assert "is not a recording" in recorder.health().detail
    assert path.read_text() == "my notes"


def test_a_disk_that_hangs_holds_up_nothing_and_leaves_a_gap(tmp_path, monkeypatch):
    hung, released = threading.Event(), threading.Event()
    monkeypatch.setattr(series, "_SYNC_SECONDS", 0)
    monkeypatch.setattr(os, "fsync", lambda _: hung.set() or released.wait(60))
    monkeypatch.setattr(recorder_module, "_LONGEST_QUEUE", 1000)
    recorder = started(tmp_path)
    feed(recorder, ticks(0.1))
    assert hung.wait(30)
    feed(recorder, ticks(10, start=0.1), patient=False)
    health = recorder.health()
    assert (health.state, health.facts["queued"]) == ("degraded", 1000)
    assert "too slow" in health.detail
    recorder.start(Setup(vehicle="rover"), "")
    released.set()
    wait_until(lambda: not recorder.health().facts["queued"])
    feed(recorder, ticks(1, start=30))
    finish(recorder)
    assert recorder.health().state == "ok"
    assert [getattr(each, "vehicle", "gap") for each in events_of(tmp_path / FIRST, Setup | Gap)] == [
        "handheld",
        "gap",
        "rover",
    ]


@pytest.mark.parametrize("fault", ["reserve", "write"])
def test_a_full_disk_is_reported_and_recording_resumes(tmp_path, monkeypatch, fault):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(recorder_module, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(series, "_SYNC_SECONDS", 0)
    recorder = started(tmp_path, keep_free=1)
    feed(recorder, ticks(1))
    wait_until(lambda: recorder.health().state == "ok")
    with monkeypatch.context() as full:
        if fault == "reserve":
            full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5e5))
        else:
            full.setattr(series.Writer, "write_chunk", refuse)
        feed(recorder, ticks(3, start=1))
        wait_until(lambda: recorder.health().facts["dropped"] > 800)
        assert recorder.health().state == "failed"
        assert "is full" in recorder.health().detail
    feed(recorder, ticks(1, start=4))
    finish(recorder)
    assert recorder.health().state == "ok"
    assert len(list(tmp_path.iterdir())) == 2
    assert len(events_of(tmp_path / FIRST, Gap)) == 1
    assert events_of(tmp_path / FIRST)[-1].now == 104.99


def test_a_folder_that_cannot_be_made_is_reported(tmp_path):
    (tmp_path / "file").touch()
    recorder = started(tmp_path / "file" / "folder")
    feed(recorder, ticks(1))
    finish(recorder)
    assert recorder.health().state == "failed"
    assert "cannot record to" in recorder.health().detail


@pytest.mark.realtime
def test_a_kill_loses_under_two_seconds(tmp_path):
    script = """
import sys, time
from pathlib import Path
from tests.logs.recorded import *
from ahrsd.pipeline import Setup
recorder = Recorder(RecorderSettings(keep_free=0), Path(sys.argv[1]))
recorder.start(Setup(), "")
for tick in ticks(60):
    feed(recorder, [tick])
    print(tick[0], flush=True)
    time.sleep(0.01)
"""
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE, cwd=root) as child:
        reached = next(now for now in map(float, child.stdout) if now > 103.3)
        child.kill()
    recording = Recording(tmp_path / FIRST)
    assert [each for each in recording.events() if isinstance(each, SolutionMessage)][-1].now > reached - 2
    assert "was not closed" in " ".join(recording.notes())


@pytest.mark.parametrize(
    ("name", "metadata", "cause"), [("ahrsd", {"version": "3"}, "newer ahrsd"), ("ros", {}, "not as ahrsd recorded")]
)
def test_a_newer_or_foreign_file_is_refused(tmp_path, name, metadata, cause):
    writer = Writer(str(tmp_path / "other.mcap"))
    writer.start()
    writer.add_metadata(name, metadata)
    writer.finish()
    with pytest.raises(InputError, match=cause):
        Recording(tmp_path / "other.mcap")
