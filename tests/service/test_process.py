"""`ahrsd run` and `ahrsd status` as a service manager and a user meet them."""

import asyncio
import json
import signal
import socket
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ahrsd import rotation
from ahrsd.calibration import store
from ahrsd.hil.rig.broker import free_port
from ahrsd.hil.rig.scenario import Scenario, Sensors
from ahrsd.hil.rig.stage import Stage

pytestmark = pytest.mark.realtime
STANDING = Scenario(trajectory="rest", vehicle="rover", sensors=Sensors(antennas=((0, 0, 0), (1, 0, 0))))


def while_running(visit, scenario=STANDING, **options):
    """Calls `visit` on a thread, while the virtual hardware carries on."""

    async def run(folder):
        stage = Stage(scenario, folder, **options)
        async with stage.running():
            await asyncio.to_thread(visit, stage)
        assert stage.stayed_up, stage.log.read_text()
        return stage.log.read_text()

    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(run(Path(folder)))


@pytest.fixture
def status_when(ahrsd_here):
    def wait(stage, condition):
        for _ in range(100):
            time.sleep(0.3)
            result = ahrsd_here("status", "--config", stage.config, "--json")
            status = json.loads(result.stdout)
            if status["state"] != "stopped" and condition(status):
                return result.returncode, status
        pytest.fail(result.stdout)

    return wait


def test_it_tells_systemd_shows_its_status_and_refuses_a_twin(ahrsd_command, status_when, monkeypatch, tmp_path):
    def visit(stage):
        code, status = status_when(stage, lambda status: status["state"] == "ok")
        assert code == 0
        assert list(status["sensors"]) == ["imu", "magnetometer", "receiver 0", "receiver 1"]
        shown = ahrsd_command("status", "--config", stage.config).stdout
        assert all(word in shown for word in ("icm20948", "carrier_phase", "mqtt", "overruns"))
        twin = ahrsd_command("run", "--config", stage.config, timeout=20)
        assert (twin.returncode, "another ahrsd is using" in twin.stderr) == (1, True)

    address = f"ahrsd-test-{tmp_path}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{address}")
    monkeypatch.setenv("WATCHDOG_USEC", "5000000")
    monkeypatch.setenv("JOURNAL_STREAM", "8:1")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(60)
        with ThreadPoolExecutor() as pool:  # unread, the socket would hold only ten messages
            listening = pool.submit(list, iter(lambda: systemd.recv(100), b"STOPPING=1"))
            log = while_running(visit)
        heard = listening.result()
    assert heard[0] == b"READY=1"
    assert set(heard[1:]) == {b"WATCHDOG=1"}
    assert log.endswith("<6>stopped\n")


def test_with_no_broker_or_mounting_it_runs_says_so_and_takes_a_calibration_on_sighup(status_when):
    def visit(stage):
        code, status = status_when(stage, lambda status: status["uptime"] > 2)
        assert (code, status["attitude"]["tilt_valid"]) == (2, False)
        assert "mounting is unknown" in status["calibration"]["detail"]
        assert status["links"]["mqtt"]["state"] == "failed"

        path = stage.folder / "ahrsd-state/calibration.json"
        store.save_section(path, "level", store.LevelSection(tuple(rotation.from_euler((3.14159, 0, 0)).tolist())))
        stage.daemon.process.send_signal(signal.SIGHUP)
        assert status_when(stage, lambda status: status["attitude"]["tilt_valid"])[0] == 1

        path.write_text("{")
        stage.daemon.process.send_signal(signal.SIGHUP)
        _, status = status_when(stage, lambda status: "damaged" in status["calibration"]["detail"])
        assert status["attitude"]["tilt_valid"]

    while_running(visit, tables={"mqtt": {"port": free_port()}, "imu": {"mounting": None}})


def test_a_calibration_made_for_another_chip_is_named_and_not_applied(status_when):
    def visit(stage):
        status_when(stage, lambda status: status["attitude"]["tilt_valid"])
        askew = store.ImuSection(store.Correction((3.0, 0.0, 0.0)), store.Correction(), chip="mpu6050")
        store.save_section(stage.folder / "ahrsd-state/calibration.json", "imu", askew)
        stage.daemon.process.send_signal(signal.SIGHUP)
        status_when(stage, lambda status: "another chip" in status["calibration"]["detail"] and status["uptime"] > 5)
        assert abs(stage.observer.attitudes[-1].message["pitch"]) < 2

    while_running(visit)


def test_status_with_no_daemon_exits_with_3(ahrsd_command, tmp_path):
    (tmp_path / "a.toml").touch()
    result = ahrsd_command("status", "--config", tmp_path / "a.toml")
    assert (result.returncode, "no daemon is running" in result.stderr) == (3, True)
