import io
import math
import os
import subprocess
import termios

import numpy as np
import pynmea2
import pytest
import serial
from pyubx2 import ERR_RAISE, POLL, UBXMessage, UBXReader

from ahrsd import earth
from ahrsd.errors import InputError
from ahrsd.hil.receivers.receiver import VirtualReceiver
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from tests.drivers.receiver.bench import open_bench, trajectory


@pytest.fixture
def bench(tmp_path):
    with open_bench(tmp_path) as opened:
        yield opened


def record(device):
    """Everything that it sends from now on, its answers included."""
    sent, write = io.BytesIO(), device._line.write
    device._line.write = lambda data: (sent.write(data), write(data))
    return sent


def parse(content):
    pairs = list(UBXReader(io.BytesIO(content), quitonerror=ERR_RAISE))
    assert b"".join(raw for raw, _ in pairs) == content
    return [message for _, message in pairs]


@pytest.mark.parametrize(
    ("model", "messages", "expected"),
    [
        ("NEO-M8P", "raw", {"RXM-RAWX", "RXM-SFRBX", "CFG-PRT"}),
        ("ZED-X20P", "raw", {"RXM-RAWX", "RXM-SFRBX", "MON-COMMS", "ACK-NAK"}),
        ("NEO-M8P", "relposned", {"NAV-RELPOSNED"}),
        ("ZED-F9P", "relposned", {"NAV-RELPOSNED"}),
    ],
)
def test_pyubx2_parses_every_byte_that_is_sent(bench, model, messages, expected):
    device = bench.add(model=model, base=(-1.0, 0.5, 0.0))
    sent = record(device)
    bench.watch(2.5, [bench.settings(0, messages=messages)])
    last = {message.identity: message for message in parse(sent.getvalue())}
    assert last.keys() >= expected | {"MON-VER", "SEC-UNIQID", "ACK-ACK", "NAV-PVT", "GNGGA", "GNRMC"}
    assert last["SEC-UNIQID"].uniqueId.to_bytes(5, "little").hex() == device.unique_id
    latitude, longitude, _ = np.degrees(bench.sky.trajectory.origin)
    for place in last["NAV-PVT"], last["GNGGA"], last["GNRMC"]:
        assert (place.lat, place.lon) == pytest.approx((latitude, longitude), abs=1e-4)
    if vector := last.get("NAV-RELPOSNED"):
        north, east, down = bench.sky.view(0).ned_from_body @ (1.0, -0.5, 0.0) * 100
        assert (vector.relPosN, vector.relPosE, vector.relPosD) == pytest.approx((north, east, down), abs=2)
        if vector.version:
            assert vector.relPosHeading == pytest.approx(math.degrees(math.atan2(east, north)) % 360, abs=1)


@pytest.mark.parametrize("jammed", [False, True])
def test_an_nmea_only_receiver_sends_sentences_that_others_parse(bench, jammed):
    device = bench.add(nmea_only=True, base=(-1.0, 0.0, 0.0))
    device.simulated.jammed = jammed
    content = b"".join(device.messages(1.0))
    assert [message.msgID for message in parse(content)] == ["RMC", "GGA", "HDT"]
    assert pynmea2.parse(content.decode().split()[0], check=True).is_valid != jammed


def test_a_uart_carries_its_baud_rate_and_garbles_any_other(bench):
    device = bench.add(interface="UART1", model="NEO-M8P")
    poll = UBXMessage("MON", "MON-VER", POLL).serialize()
    with serial.Serial(str(device.link), 38400, timeout=0) as host:
        host.write(poll)
        for t in np.arange(0.2, 1.5, 0.01):
            device.step(t)
        garbled = host.read(4000)
        assert garbled and b"GGA" not in garbled and not device.requests
        host.baudrate = 9600
        host.reset_input_buffer()
        host.write(poll * 10)
        for t in np.arange(1.5, 2.005, 0.01):
            device.step(t)
        assert sum(len(host.read(4000)) for _ in range(60)) == pytest.approx(480, abs=2)


def test_it_can_sit_on_a_real_serial_port_whose_speed_follows_its_own(tmp_path):
    far_end, near_end = os.openpty()
    simulated = SimulatedReceiver(Sky(trajectory("rest")), 0, (0, 0, 0))
    device = VirtualReceiver(simulated, os.ttyname(near_end), interface="UART1", real_port=True)
    os.write(far_end, UBXMessage.config_set(1, 0, [("CFG_UART1_BAUDRATE", 115200)]).serialize())
    device.step(0.2), device.step(0.3)
    assert termios.tcgetattr(near_end)[5] == termios.B115200
    assert os.read(far_end, 100).startswith(b"\xb5")
    device.close(), os.close(far_end), os.close(near_end)


def test_a_file_in_the_way_of_the_link_is_kept(bench, tmp_path):
    (tmp_path / "port0").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        bench.add()
    assert (tmp_path / "port0").read_text() == "mine"


def test_rtklib_solves_the_logs_to_the_true_baseline(bench, program, tmp_path):
    bench.sky = Sky(trajectory("rest"), "GEC")
    bench.add(), bench.add()
    bench.watch(90, [bench.settings(number, rate=1) for number in (0, 1)])
    for number in (0, 1):
        log = tmp_path / f"{number}.ubx"
        log.write_bytes(b"".join(chunk.data for chunk in bench.chunks if chunk.receiver == number))
        subprocess.run([program("convbin"), "-r", "ubx", "-od", "-os", log], check=True, capture_output=True)
    base = map(str, earth.ecef_from_position(bench.sky.trajectory.origin))
    files = [tmp_path / name for name in ("1.obs", "0.obs", "0.nav")]
    command = [program("rnx2rtkp"), "-p", "2", "-sys", "G,E,C", "-a", "-r", *base, *files]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    rows = np.array([line.split()[2:6] for line in lines if not line.startswith("%")], dtype=float)
    east, north, up, _ = rows[rows[:, 3] == 1].T
    errors = np.linalg.norm(np.c_[north, east, -up] - bench.sky.view(0).ned_from_body[:, 0], axis=1)
    assert len(errors) > 60
    assert np.median(errors) < 0.015 and errors.max() < 0.05
