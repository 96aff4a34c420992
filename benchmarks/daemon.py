"""The daemon's CPU, memory, tick lateness, latency and start-up, beside a bare asyncio loop and a blocking one.

The daemon is a process of its own, and only that process is counted. Nothing else should be running.
"""

import asyncio
import contextlib
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import paho.mqtt.client as paho

from ahrsd.hil.rig.broker import LOOPBACK, Broker, free_port
from ahrsd.hil.rig.daemon_process import DaemonProcess
from ahrsd.hil.rig.faults import Fault
from ahrsd.hil.rig.scenario import Scenario, Sensors
from ahrsd.hil.rig.stage import Stage
from benchmarks import timed_daemon
from benchmarks.figures import Figures

WARM_UP, SECONDS = 5.0, 40.0
TICK_MS = 10.0


class Usage(NamedTuple):
    cpu: float
    megabytes: float


async def usage(process: int) -> Usage:
    def cpu_seconds() -> float:
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    await asyncio.sleep(WARM_UP)
    before = cpu_seconds()
    await asyncio.sleep(SECONDS)
    peak = Path(f"/proc/{process}/status").read_text().partition("VmHWM:")[2].split()[0]
    return Usage((cpu_seconds() - before) / SECONDS, int(peak) * 1024 / 1e6)


@contextlib.contextmanager
def broker(port: int) -> Iterator[str]:
    """Mosquitto, as in a vehicle, where it is installed."""
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if mosquitto is None:
        with in_a_process(serve_broker, port):
            yield "amqtt"
        return
    with tempfile.NamedTemporaryFile("w") as config:
        config.write(f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n")
        config.flush()
        with subprocess.Popen([mosquitto, "-c", config.name], stderr=subprocess.PIPE, text=True) as process:
            try:
                next(line for line in process.stderr if "running" in line)
                yield "Mosquitto"
            finally:
                process.kill()


def serve_broker(port: int, ready: Connection) -> None:
    async def serve() -> None:
        async with Broker(port).running():
            ready.send(True)
            await asyncio.Event().wait()

    asyncio.run(serve())


def time_deliveries(port: int, results: Connection) -> None:
    """A subscriber with nothing else to do. A message's `t` is its newest IMU sample's, on the clock that we share."""
    ages, client = [], paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: ages.append(time.monotonic() - json.loads(message.payload)["t"])
    client.connect(LOOPBACK, port)
    client.subscribe("ahrsd/+/attitude")
    results.send(True)
    while not results.poll():
        client.loop(0.1)
    results.send(ages[round(WARM_UP * 50) :])


@contextlib.contextmanager
def in_a_process(job: object, port: int) -> Iterator[Connection]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=job, args=(port, theirs))
    process.start()
    try:
        ours.recv()
        yield ours
    finally:
        process.kill()


async def measure_baseline(module: str, port: int) -> tuple[Usage, bytes]:
    """With what it printed."""
    command = sys.executable, "-m", module, str(port), str(WARM_UP + SECONDS + 1)
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    return await usage(process.pid), (await process.communicate())[0]


def jammed_twice(port: int, folder: Path) -> Stage:
    """Jamming makes every satellite's ambiguity unknown twice more after the start."""
    scenario = Scenario(seconds=60, faults=(Fault("jamming", 15, 2), Fault("jamming", 30, 2)))
    return Stage(scenario, folder, tables={"mqtt": {"port": port}, "recorder": {"keep_free": 0}}, keep=1)


async def measure_daemon(port: int, folder: Path) -> tuple[Usage, dict]:
    stage = jammed_twice(port, folder)
    async with stage.running():
        return await usage(stage.daemon.process.pid), stage.observer.statuses[-1].message


async def measure_stretches(port: int, folder: Path) -> np.ndarray:
    """Milliseconds, from the start so that the first search counts. Timing costs CPU, so this is a run of its own."""
    stage = jammed_twice(port, folder)
    stage.daemon = DaemonProcess(module=timed_daemon.__name__)
    async with stage.running():
        await asyncio.sleep(WARM_UP + SECONDS)
    return np.fromfile(folder / timed_daemon.FILE_NAME) * 1e3


def in_a_folder(measure: Callable[[int, Path], Coroutine], port: int) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(measure(port, Path(folder)))


async def time_to_valid_tilt(port: int, folder: Path) -> float:
    """With no receivers, so that only the accelerometer can give it."""
    stage = Stage(Scenario(trajectory="rest", sensors=Sensors(antennas=())), folder, tables={"mqtt": {"port": port}})
    async with stage.running():
        await asyncio.sleep(5)
    return next((each.arrival for each in stage.observer.attitudes if each.message["tilt_valid"]), np.inf)


def stolen_seconds() -> float:
    """For which the host of a virtual machine has kept it waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def main() -> int:
    figures, port = Figures("The daemon beside a bare loop"), free_port()
    began, stolen_before = time.monotonic(), stolen_seconds()
    with broker(port) as name:
        blocking, _ = asyncio.run(measure_baseline("benchmarks.blocking_loop", port))
        bare, printed = asyncio.run(measure_baseline("benchmarks.bare_loop", port))
        with in_a_process(time_deliveries, port) as subscriber:
            daemon, status = in_a_folder(measure_daemon, port)
            subscriber.send(True)
            latency = float(np.percentile(subscriber.recv(), 99)) * 1e3
        stretches = in_a_folder(measure_stretches, port)
        start = in_a_folder(time_to_valid_tilt, port)

    ratio, lateness = daemon.cpu / bare.cpu, status["loop"]["facts"]["lateness_p99_ms"]
    lost, bare_lateness = status["sensors"]["imu"]["facts"]["gaps"], float(printed) * 1e3
    stretch = float(np.percentile(stretches, 99.9))
    figures.show(
        "CPU, beside the bare asyncio loop",
        f"{ratio:.2f} times ({daemon.cpu:.1%} against {bare.cpu:.1%})",
        "at most 1.3 times",
        ratio <= 1.3,
    )
    figures.show("CPU, beside the blocking loop", f"{daemon.cpu / blocking.cpu:.1f} times ({blocking.cpu:.1%})")
    figures.show(
        "CPU time of a stretch, 99.9th percentile",
        f"{stretch:.2f} ms (longest {stretches.max():.1f})",
        "a fifth of a tick",
        stretch <= TICK_MS / 5,
    )
    figures.show(
        "Peak resident", f"{daemon.megabytes:.0f} MB (bare {bare.megabytes:.0f})", "80 MB", daemon.megabytes <= 80
    )
    figures.show(
        "Tick lateness, 99th percentile",
        f"{lateness:.1f} ms (bare {bare_lateness:.1f})",
        "within 2 ms of the bare loop",
        lateness <= bare_lateness + 2,
    )
    figures.show("Gaps in the IMU's samples", str(lost), "none", lost == 0)
    figures.show(
        "IMU sample to subscriber, 99th percentile", f"{latency:.1f} ms, through {name}", "under 20 ms", latency < 20
    )
    figures.show("Process start to valid tilt", f"{start:.2f} s", "under 2 s", start < 2)
    stolen = (stolen_seconds() - stolen_before) / (time.monotonic() - began)
    figures.show("Time stolen by a virtual machine's host", f"{stolen:.0%} of a core, which inflates all of these")
    return figures.missed


if __name__ == "__main__":
    sys.exit(main())
