import asyncio
import json
import subprocess
import threading
import time

import pytest

from ahrsd.hil import chips
from ahrsd.hil.chips.bus import VirtualBus
from ahrsd.hil.chips.server import serve
from ahrsd.hil.rig.broker import free_port
from ahrsd.service.config import load_config
from ahrsd.service.lock import hold_sensors
from tests.drivers.receiver.bench import open_bench, trajectory


@pytest.fixture
def vehicle(tmp_path):
    """An ICM-20948 on a socket and whatever receivers are added, served in real time."""
    started, ready, done = time.monotonic(), threading.Event(), threading.Event()

    def clock():
        return time.monotonic() - started

    async def main():
        bus = VirtualBus(clock)
        bus.attach(chips.create("icm20948", trajectory("rest"), clock))
        async with await serve(bus, bench.bus):
            ready.set()
            while not done.is_set():
                await asyncio.sleep(min([clock() + 0.05, *(each.step(clock()) for each in bench.devices)]) - clock())

    with open_bench(tmp_path) as bench:
        bench.bus = f"unix:{tmp_path}/bus"
        bench.named = lambda: ["--bus", bench.bus, *(word for each in bench.devices for word in ("--port", each.link))]
        thread = threading.Thread(target=asyncio.run, args=[main()])
        thread.start()
        ready.wait()
        yield bench
        done.set()
        thread.join()


def findings(result):
    return [(each["subject"], each["level"], each["text"]) for each in json.loads(result.stdout)["findings"]]


def test_init_writes_what_it_finds_and_the_doctor_then_asks_only_for_calibration(
    vehicle, ahrsd_command, program, tmp_path
):
    devices = vehicle.add(), vehicle.add(model="NEO-M9N")
    path, port = tmp_path / "new" / "ahrsd.toml", free_port()
    options = ["--antenna", "0,0,0", "--antenna", "-1.2,0,0", "--vehicle", "rover", "--name", 'Bö "[red]"']
    assert ahrsd_command("init", "--config", path, *vehicle.named(), *options).returncode == 0
    config = load_config(path)
    assert (config.name, config.vehicle, config.imu.chip, config.imu.bus) == (
        'Bö "[red]"',
        "rover",
        "icm20948",
        vehicle.bus,
    )
    assert [(each.unique_id, each.messages, each.antenna[0]) for each in config.receivers] == [
        (devices[0].unique_id, "raw", 0),
        (devices[1].unique_id, "position", -1.2),
    ]

    path.write_text(path.read_text().replace("port = 1883", f"port = {port}"))
    with subprocess.Popen([program("mosquitto"), "-p", str(port)], stderr=subprocess.DEVNULL) as broker:
        try:
            result = ahrsd_command("doctor", "--config", path, "--json")
        finally:
            broker.terminate()
    assert ("broker", "ok") in {finding[:2] for finding in findings(result)}
    assert {subject for subject, level, _ in findings(result) if level == "problem"} == {"calibration"}
    advice = " ".join(text for subject, _, text in findings(result) if subject == "calibration")
    assert all(f"ahrsd calibrate {what}" in advice for what in ("imu", "mag", "level"))


def test_the_doctor_probes_only_what_is_named_and_is_content_with_it(vehicle, ahrsd_here):
    result = ahrsd_here("doctor", *vehicle.named(), "--json")
    assert result.returncode == 0
    assert {subject for subject, _, _ in findings(result)} == {vehicle.bus}


def test_init_guesses_no_antenna_position(vehicle, ahrsd_here, tmp_path):
    vehicle.add(nmea_only=True), vehicle.add()
    result = ahrsd_here("init", "--config", tmp_path / "ahrsd.toml", *vehicle.named())
    assert "Only the first receiver is in use" in result.stdout
    assert [each.messages for each in load_config(tmp_path / "ahrsd.toml").receivers] == ["nmea"]
    assert f'# unique_id = "{vehicle.devices[1].unique_id}"' in (tmp_path / "ahrsd.toml").read_text()


@pytest.mark.parametrize("dangling_link", [False, True])
def test_init_overwrites_nothing(ahrsd_here, tmp_path, dangling_link):
    path = tmp_path / "ahrsd.toml"
    path.symlink_to(tmp_path / "gone") if dangling_link else path.write_text("mine")
    result = ahrsd_here("init", "--config", path, "--port", tmp_path / "port")
    assert result.returncode == 1 and "exists" in result.stderr
    assert not (tmp_path / "gone").exists() if dangling_link else path.read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "words"),
    [([], "no IMU and no receiver"), (["--antenna", "1,2"], "three numbers"), (["--vehicle", "submarine"], '"rover"')],
)
def test_init_leaves_no_file_when_it_cannot_write_a_good_one(ahrsd_here, tmp_path, options, words):
    result = ahrsd_here("init", "--config", tmp_path / "ahrsd.toml", "--port", tmp_path / "port", *options)
    assert result.returncode == 1 and words in result.stderr
    assert not (tmp_path / "ahrsd.toml").exists()


def test_the_doctor_lists_every_problem_in_one_run(ahrsd_here, tmp_path):
    path = tmp_path / "ahrsd.toml"
    path.write_text(
        f'[imu]\nbus = "{tmp_path}/i2c-1"\n[mqtt]\nport = {free_port()}\n[service]\ncalibration = "damaged"\n'
        f'[[receiver]]\nport = "{tmp_path}/[bold]gps"\n[[output]]\nserial = "{tmp_path}/display"\n'
    )
    (tmp_path / "damaged").write_text("{")
    result = ahrsd_here("doctor", "--config", path)
    assert result.returncode == 1
    for words in (
        "turn I2C on",
        "[bold]gps does not exist",
        "output's port",
        "is not running",
        "is damaged",
        "5 problems",
    ):
        assert words in result.stdout


def test_the_doctor_leaves_a_running_daemons_sensors_alone(vehicle, ahrsd_command, tmp_path):
    device, path = vehicle.add(), tmp_path / "ahrsd.toml"
    path.write_text(f'[imu]\nbus = "{vehicle.bus}"\n[[receiver]]\nport = "{device.link}"\n')
    with hold_sensors(load_config(path)):
        result = ahrsd_command("doctor", "--config", path)
    assert "systemctl stop ahrsd" in result.stdout and "ICM20948" not in result.stdout
    assert device.bytes_heard == 0
