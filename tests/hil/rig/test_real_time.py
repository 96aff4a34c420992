"""The daemon as its own process, on the real clock."""

import json
import re
import socket
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from ahrsd.hil.rig.broker import free_port
from ahrsd.hil.rig.judge import judge
from ahrsd.hil.rig.scenario import load_scenario
from ahrsd.hil.rig.stage import run_scenario
from tests.outputs.mosquitto import Mosquitto

pytestmark = pytest.mark.realtime


def test_a_hung_bus_in_a_turn_through_real_mosquitto(program, tmp_path):
    with Mosquitto(program("mosquitto"), tmp_path) as broker:
        run = run_scenario(load_scenario("bus-hang"), tables={"mqtt": {"port": broker.port}})
    assert [check for check in judge(run) if not check.passed] == []
    assert len(run.observer.sentences) > 1000


def test_hil_run_reports_as_a_table_junit_and_plots(ahrsd_command, tmp_path):
    result = ahrsd_command("hil", "run", "paused", "--junit", tmp_path / "r.xml", "--plots", tmp_path)
    assert result.returncode == 0, result.stdout
    assert re.search(r"pause: named +pass", result.stdout)
    suites = ElementTree.parse(tmp_path / "r.xml").getroot()
    assert [(suite.get("name"), suite.get("failures")) for suite in suites] == [("paused", "0")]
    assert (tmp_path / "paused.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_shows_estimate_beside_truth_and_its_recording_replays(ahrsd_command, ahrsd_here, tmp_path):
    result = ahrsd_command("demo", "--seconds", 7, "--mqtt-port", free_port(), "--record", tmp_path / "demo.mcap")
    assert result.returncode == 0
    last = result.stdout.splitlines()[-1]
    pairs = re.findall(r"(-?[\d.]+) \(truth +(-?[\d.]+)\)", last)
    assert [abs(float(estimate) - float(truth)) < 1 for estimate, truth in pairs] == [True] * 3
    assert last.endswith("heading from gnss")
    assert ahrsd_here("replay", tmp_path / "demo.mcap", "--out", tmp_path / "out.csv").returncode == 0


def test_the_demo_names_a_broker_port_that_is_taken(ahrsd_here):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = ahrsd_here("demo", "--mqtt-port", taken.getsockname()[1])
    assert result.returncode == 1
    assert "in use" in result.stderr


def test_the_rig_serves_a_daemon_elsewhere_over_a_socket_and_serial_cables(null_modem, tmp_path):
    (tmp_path / "two.toml").write_text(
        'seconds = 16\ntrajectory = "rest"\n[sensors]\nantennas = [[0, 0, 0], [1, 0, 0]]\n[limits]\nsettle = 13\n'
    )
    wires = [argument for _ in range(2) for argument in ("--wire", "=".join(null_modem()))]
    ports = "--bus-port", str(free_port()), "--mqtt-port", str(free_port())
    command = [sys.executable, "-m", "ahrsd"]
    serve = [*command, "hil", "serve", tmp_path / "two.toml", "--out", tmp_path / "pi", *wires, *ports]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as rig:
        assert "Waiting" in rig.stderr.readline()
        with subprocess.Popen([*command, "run", "--config", "ahrsd.toml"], cwd=tmp_path / "pi") as daemon:
            try:
                report = rig.communicate(timeout=60)[0]
            finally:
                rig.kill()
                daemon.terminate()
    assert rig.returncode == 0, report
    assert json.loads((tmp_path / "pi/ahrsd-state/state.json").read_text())["learned"]
