"""Other people's programs read the virtual aircraft on loopback. `.ci/run` installs them.

The daemon flies in simulated time. Its solutions at a few instants then go out through real outputs, each held until
the reader shows it, so that a slow machine adds no error.
"""

import asyncio
import contextlib
import json
import math
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.rig.broker import free_port
from ahrsd.hil.rig.scenario import Scenario
from ahrsd.hil.rig.simulated_time import SimulatedTimeLoop
from ahrsd.hil.rig.stage import Stage
from ahrsd.outputs.base import Output
from ahrsd.outputs.settings import StreamSettings
from tests.outputs.bench import Bench
from tests.waiting import wait_until

HERE, INSTALLED = Path(__file__).parent, Path(sys.prefix, "readers")
INSTANTS = (9, 12, 15, 18)
PATIENCE = 60


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Solutions from a weave, each with the true roll, pitch and heading in degrees."""
    offered, poses = [], []

    async def fly():
        stage = Stage(Scenario(trajectory="weave"), tmp_path_factory.mktemp("flight"))
        async with stage.running():
            for instant in INSTANTS:
                await asyncio.sleep(instant - stage.hardware.now())
                truth = stage.hardware.trajectory.attitude(stage.hardware.along(offered[-1].t))
                poses.append((offered[-1], np.degrees(rotation.to_euler(truth))))

    with pytest.MonkeyPatch.context() as patch, asyncio.Runner(loop_factory=SimulatedTimeLoop) as runner:
        patch.setattr(Output, "offer", lambda _, solution, now: offered.append(solution))
        runner.run(fly())
    assert max(truth[0] for _, truth in poses) > 25 and min(truth[0] for _, truth in poses) < -25
    return poses


def installed(path):
    if not (INSTALLED / path).exists():
        pytest.skip(f"{Path(path).name} is not installed: run .ci/install-readers")


@contextlib.contextmanager
def reading(*command, **options):
    """Gives the latest value of each key in the lines of JSON that the program prints."""
    shown = {}

    def collect():
        for line in process.stdout:
            with contextlib.suppress(ValueError, TypeError):
                shown.update(json.loads(line))

    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, **options) as process:
        collector = threading.Thread(target=collect)
        collector.start()
        try:
            yield shown
        finally:
            process.kill()
            collector.join()


def wait_to_show(shown, condition):
    def met():
        with contextlib.suppress(KeyError):
            return condition()

    try:
        wait_until(met, PATIENCE)
    except AssertionError as error:
        error.add_note(repr(shown))
        raise


def within_a_degree(angles, truth):
    return all(abs(math.remainder(angle - true, 360)) < 1 for angle, true in zip(angles, truth, strict=True))


def radians_within_a_degree(attitude, truth):
    return within_a_degree(np.degrees([attitude[axis] for axis in ("roll", "pitch", "yaw")]), truth)


def near(latitude, longitude, solution):
    return (latitude, longitude) == pytest.approx(np.degrees(solution.fix.position[:2]), abs=3e-4)


def test_mavproxys_horizon_and_console_show_the_vehicle(flight, tmp_path):
    installed("MAVProxy")
    address = f"127.0.0.1:{free_port(kind=socket.SOCK_DGRAM)}"
    options = f"--master=udpin:{address} --daemon --no-state --default-modules=wp,param,mavproxy_windows"
    environment = os.environ | {"PYTHONPATH": f"{INSTALLED}:{HERE}", "HOME": str(tmp_path)}
    with (
        Bench(streams=[StreamSettings("mavlink", udp=address, role="vehicle")]) as bench,
        reading(sys.executable, "-m", "MAVProxy.mavproxy", *options.split(), env=environment, cwd=tmp_path) as shown,
    ):
        for bench.solution, truth in flight:
            wait_to_show(shown, lambda truth=truth: radians_within_a_degree(shown["Attitude"], truth))
        wait_to_show(shown, lambda: shown["GPS"][0].startswith("GPS: OK3"))
        speed = math.hypot(*bench.solution.fix.velocity_ned[:2])
        wait_to_show(shown, lambda: shown["GPSSpeed"][0] in [f"GPSSpeed {int(speed) + step}m/s" for step in (-1, 0, 1)])
        wait_to_show(shown, lambda: shown["AHRS"][1] == [0, 128, 0])
        bench.solution = replace(bench.solution, tilt_valid=False)
        wait_to_show(shown, lambda: shown["AHRS"][1] == "red")


def test_signal_ks_validator_accepts_the_deltas_and_its_model_has_the_attitude(flight, program):
    installed("node_modules/@signalk/signalk-schema")
    port, environment = free_port(), os.environ | {"NODE_PATH": str(INSTALLED / "node_modules")}
    with Bench(streams=[StreamSettings("signalk", tcp=f"127.0.0.1:{port}", rate=4)]) as bench:
        bench.wait_for("output 0", "ok")
        with reading(program("node"), HERE / "signalk.js", port, env=environment) as shown:
            for bench.solution, truth in flight:
                wait_to_show(shown, lambda truth=truth: radians_within_a_degree(shown["attitude"]["value"], truth))
                assert shown["errors"] == []
                assert within_a_degree([math.degrees(shown["headingTrue"]["value"])], truth[2:])
                assert near(**shown["position"]["value"], solution=bench.solution)


def test_gpsd_gives_the_heading_and_position(flight, program):
    """Debian 12's gpsd reports no roll or pitch from any NMEA sentence of ours."""
    ours, its, gpsd = free_port(), free_port(), program("gpsd")
    sentences = ("GGA", "RMC", "VTG", "HDT", "XDR")
    with Bench(streams=[StreamSettings(tcp=f"127.0.0.1:{ours}", sentences=sentences)]) as bench:
        bench.wait_for("output 0", "ok")
        with reading(gpsd, "-N", "-n", "-b", "-S", its, f"tcp://127.0.0.1:{ours}"):
            wait_until(lambda: bench.health("output 0").facts["clients"], PATIENCE)
            with reading(program("gpspipe"), "-w", f"127.0.0.1:{its}") as shown:
                wait_to_show(shown, lambda: shown["heading"])
                for bench.solution, truth in flight:
                    wait_to_show(shown, lambda truth=truth: within_a_degree([shown["heading"]], truth[2:]))
                wait_to_show(shown, lambda: near(shown["lat"], shown["lon"], bench.solution))
