"""What recording costs, and how replay's time and memory grow with the length of a log."""

import io
import os
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from ahrsd.hil.receivers.messages import rxm_rawx, rxm_sfrbx
from ahrsd.hil.world.broadcast import navigation_words
from ahrsd.hil.world.manoeuvres import Leg, hold
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from ahrsd.logs.recording.recorder import Recorder, RecorderSettings
from ahrsd.pipeline import Pipeline, Setup
from ahrsd.samples import Array, ImuBatch, MagSample, ReceiverBytes, Sample

_RATE, _BAG_RATE = 100, 25


def _at_rest(count: int, seed: int) -> Array:
    means, sigmas = [0, 0, 0, 0, 0, -9.81, 20, 0, 45], np.repeat([2e-3, 0.03, 0.3], 3)
    return np.random.default_rng(seed).normal(means, sigmas, (count, 9))


def _write_table(path: Path, hours: float) -> None:
    minute = io.StringIO()
    np.savetxt(minute, _at_rest(60 * _RATE, 0), "%.4f", ",")
    lines = minute.getvalue().splitlines()
    with path.open("w") as file:
        file.write("t,gx,gy,gz,ax,ay,az,mx,my,mz\n")
        file.writelines(f"{row / _RATE},{lines[row % len(lines)]}\n" for row in range(round(hours * 3600 * _RATE)))


def _write_bag(path: Path, hours: float, storage: str) -> None:
    """An IMU alone. Each message is the bytes of one of a minute's, with its own stamp."""
    ros1 = storage == "ROS 1"
    store, kind = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE), "sensor_msgs/msg/Imu"
    types, unknown, contents = store.types, np.zeros(9), []
    header = types["std_msgs/msg/Header"](*[0] * ros1, types["builtin_interfaces/msg/Time"](0, 0), "imu")
    for row in _at_rest(60 * _BAG_RATE, 0) * np.tile([1, -1, -1], 3):
        gyro, accel = (types["geometry_msgs/msg/Vector3"](*each) for each in (row[:3], row[3:6]))
        imu = types[kind](
            header, types["geometry_msgs/msg/Quaternion"](0, 0, 0, 0), unknown, gyro, unknown, accel, unknown
        )
        contents.append(bytes((store.serialize_ros1 if ros1 else store.serialize_cdr)(imu, kind)))
    plugin = rosbag2.StoragePlugin.MCAP if storage == "MCAP" else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer:
        connection = writer.add_connection("/imu", kind, typestore=store)
        for count in range(round(hours * 3600 * _BAG_RATE)):
            content, now = contents[count % len(contents)], 10**9 + count * 10**9 // _BAG_RATE
            writer.write(connection, now, content[:4] + struct.pack("<II", *divmod(now, 10**9)) + content[12:])


def _ticks(seconds: int, receivers: int) -> Iterator[tuple[float, list[Sample]]]:
    """A 200 Hz IMU, a 50 Hz magnetometer and receivers at 5 Hz."""
    sky = Sky(hold([Leg(2)]))
    simulated = [SimulatedReceiver(sky, index, (index, 0, 0)) for index in range(receivers)]
    for second in range(seconds):
        for tick, rows in enumerate(_at_rest(2 * _RATE, second).reshape(_RATE, 2, 9)):
            now = 1 + second + tick / _RATE
            samples: list[Sample] = [ImuBatch(now - np.array([0.005, 0.0]), rows[:, :3], rows[:, 3:6], 25.0)]
            if tick % 2:
                samples.append(MagSample(now, tuple(rows[0, 6:].tolist())))
            for each in simulated if tick % 20 == 0 else ():
                words = b"".join(map(rxm_sfrbx, navigation_words(sky, each, now - 0.2, now)))
                samples.append(ReceiverBytes(now, each.receiver, rxm_rawx(each.epoch(now)) + words))
            yield now, samples


def _record(path: Path, seconds: int, receivers: int) -> tuple[float, float, float]:
    """CPU seconds of the pipeline, of the recorder inside the tick, and of the recorder's thread."""
    pipeline, recorder = Pipeline(), Recorder(RecorderSettings(file=str(path)), path.parent)
    recorder.start(Setup(), "")
    time.sleep(0.5)  # The thread loads its libraries.
    filtering = queueing = 0.0
    others_before = time.process_time() - time.thread_time()
    for now, samples in _ticks(seconds, receivers):
        start = time.thread_time()
        for sample in samples:
            if not isinstance(sample, ReceiverBytes):
                pipeline.push(sample)
        solution, middle = pipeline.tick(now), time.thread_time()
        for sample in samples:
            recorder.sample(sample)
        recorder.solution(now, solution)
        filtering, queueing = filtering + middle - start, queueing + time.thread_time() - middle
        while recorder.health().facts["queued"] > 5000:
            time.sleep(0.01)
    recorder.close()
    return filtering, queueing, time.process_time() - time.thread_time() - others_before


def _replay(path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes. A child's own rusage would start from this process's peak."""
    script = """
import atexit, re, time
from ahrsd.cli.main import main
atexit.register(lambda: print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
main()
"""
    command = [sys.executable, "-c", script, "replay", str(path), "--out", os.devnull]
    seconds, kilobytes = subprocess.run(command, check=True, capture_output=True).stdout.split()
    return float(seconds), int(kilobytes) / 1e3


def _compare(name: str, short: Path, long: Path) -> None:
    (short_time, short_memory), (long_time, long_memory) = _replay(short), _replay(long)
    print(f"{name}: {short_time:.1f} s and {long_time:.1f} s of CPU, ratio {long_time / short_time:.1f} (target 10)")
    print(f"  {short_memory:.0f} MB and {long_memory:.0f} MB, ratio {long_memory / short_memory:.2f} (target 1)")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), 120
        costs = _record(folder / "full.mcap", seconds, receivers=3)
        filtering, queueing, writing = (cost / seconds / _RATE * 1e6 for cost in costs)
        size = (folder / "full.mcap").stat().st_size / seconds * 3600 / 1e6
        print(f"Recorder, three receivers: {queueing:.1f} µs in the tick and {writing:.0f} µs a tick in its thread")
        print(f"  (baseline: the filter without GNSS, {filtering:.0f} µs a tick); {size:.0f} MB an hour")

        for minutes in (2, 20):
            _record(folder / f"{minutes}.mcap", 60 * minutes, receivers=0)
        _compare("Replay of 2 and 20 minutes of recording", folder / "2.mcap", folder / "20.mcap")
        for hours in (1, 10):
            _write_table(folder / f"{hours}.csv", hours)
        _compare("Replay of 1 and 10 hours of CSV at 100 Hz", folder / "1.csv", folder / "10.csv")
        for storage in ("ROS 1", "MCAP", "SQLite"):
            bags = [folder / f"{storage}-{hours}" for hours in (1, 10)]
            for hours, path in zip((1, 10), bags, strict=True):
                _write_bag(path, hours, storage)
            _compare(f"Replay of 1 and 10 hours of {storage} bag at {_BAG_RATE} Hz", *bags)


if __name__ == "__main__":
    main()
