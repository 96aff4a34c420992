import asyncio
import gzip
import os
import subprocess
from pathlib import Path

import pytest

from ahrsd.drivers.receiver.framer import Frame, Framer
from ahrsd.service.doctor import listening
from ahrsd.service.doctor.machine import Machine
from ahrsd.service.doctor.ports import examine_port, judge_roles
from tests.drivers.receiver.bench import open_bench, run


@pytest.fixture
def bench(tmp_path):
    with open_bench(tmp_path) as opened:
        yield opened


@pytest.fixture
def root(tmp_path):
    """Writes a file of a made-up machine."""

    def write(name, content=""):
        path = tmp_path / "root" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        if isinstance(content, Path):
            path.symlink_to(content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    write.machine = Machine(tmp_path / "root")
    return write


def examine(bench, number=0, settings=None, ublox=False, machine=None):
    async def main():
        serving = asyncio.create_task(bench.serve())
        port = str(bench.devices[number].link)
        report = await examine_port(port, settings, machine or Machine(bench.folder / "root"), ublox)
        serving.cancel()
        return report

    for device in bench.devices:
        device._due = -1e9  # each examination starts the clock anew
    return run(main())


def said(report, level):
    return " | ".join(finding.text for finding in report.findings if finding.level == level)


@pytest.mark.parametrize(
    ("model", "interface", "place"),
    [("ZED-F9P", "USB", "on USB"), ("NEO-M8T", "UART1", "at 9600 baud"), ("ZED-X20P", "UART1", "at 38400 baud")],
)
def test_a_ublox_from_the_factory_is_named_by_polls_alone(bench, model, interface, place):
    device = bench.add(model=model, interface=interface)
    report = examine(bench)
    assert {finding.level for finding in report.findings} == {"ok"}
    assert f"u-blox {model} {place}" in said(report, "ok")
    assert f'unique_id = "{device.unique_id}"' in said(report, "ok")
    assert "satellites" in said(report, "ok")
    assert not any(request.payload for request in device.requests)
    assert device.bytes_heard == 8 * len(device.requests)  # so none went out at a wrong speed


@pytest.mark.parametrize(("messages", "level"), [(None, "note"), ("raw", "problem")])
def test_an_nmea_only_receiver_is_explained_and_not_written_to(bench, messages, level):
    device = bench.add(nmea_only=True, interface="UART1")
    report = examine(bench, settings=messages and bench.settings(0, messages=messages))
    assert "an NMEA-only receiver at 38400 baud, sending GGA, RMC" in said(report, level)
    assert device.bytes_heard == 0


def test_a_silent_port_is_written_to_only_on_the_users_word(bench):
    device = bench.add(interface="UART1")
    device.firmware.nmea = False
    assert "--ublox" in said(examine(bench, settings=bench.settings(0)), "problem")
    assert device.bytes_heard == 0
    assert "ZED-F9P at 38400 baud" in said(examine(bench, ublox=True), "ok")


def test_a_silent_port_is_asked_when_usb_says_it_is_a_ublox(bench, root):
    device = bench.add()
    device.firmware.nmea = False
    root(f"sys/class/tty/{device.link.resolve().name}/device", root("sys/usb/1-1/1-1:1.0/name").parent)
    root("sys/usb/1-1/idVendor", "1546\n")
    assert "ZED-F9P on USB" in said(examine(bench), "ok")
    device.silent = True
    assert "has hung" in said(examine(bench), "problem")


def test_a_device_that_is_no_receiver_is_not_written_to(bench):
    device = bench.add()
    device.messages = lambda t: [b"temperature=21.5 flaps=0\n" * 5]
    assert "neither UBX nor NMEA" in said(examine(bench, settings=bench.settings(0)), "problem")
    assert device.bytes_heard == 0


def test_a_ublox_with_no_wire_to_its_input_is_diagnosed(bench):
    device = bench.add(interface="UART1")
    device.firmware.answer = lambda request: b""
    assert "check the wire to its RX pin" in said(examine(bench), "problem")


@pytest.mark.parametrize(("messages", "complaint"), [("raw", "has no raw output"), ("relposned", "no RTK rover")])
def test_a_model_that_cannot_send_what_is_configured_is_a_problem(bench, messages, complaint):
    bench.add(model="NEO-M9N")
    assert complaint in said(examine(bench, settings=bench.settings(0, messages=messages)), "problem")
    assert not said(examine(bench, settings=bench.settings(0, messages="position")), "problem")


@pytest.mark.parametrize(
    ("jamming", "level", "words"), [(12, "warning", "weak signals"), (30, "problem", "no satellite")]
)
def test_poor_signals_are_reported(bench, jamming, level, words):
    bench.add().simulated.jamming = jamming
    assert words in said(examine(bench), level)


def test_a_configured_speed_too_slow_for_the_sky_is_a_problem(bench):
    bench.add(interface="UART1")
    assert "too slow at 38400" in said(examine(bench, settings=bench.settings(0, baud=38400)), "problem")


def test_real_receivers_are_told_apart_by_their_sentences(data):
    def frames(name):
        return Framer().feed((data / "gnss" / name).read_bytes())

    def sentences(name):
        return [frame for frame in frames(name) if frame.protocol == "NMEA"]

    rover = Framer().feed(
        gzip.decompress((data / "gnss/m8p-static-33cm/rover-20181004-1237.ubx.gz").read_bytes())[:9000]
    )
    assert listening._sounds_like_ublox([frame for frame in rover if frame.protocol == "NMEA"])
    for name in ("hemi", "rst39", "saab-r4", "skytraq-PX1172RH_DS"):
        assert not listening._sounds_like_ublox(sentences(f"gpsd/{name}.log"))
    strengths = listening._strengths_in_gsv(rover)
    assert 10 < len(strengths) < 25 and 40 < max(strengths) < 55


def test_roles_are_dealt_as_the_daemon_would_deal_them(bench):
    first, second = bench.add(), bench.add()
    reports = [examine(bench, 0), examine(bench, 1)]

    def verdicts(*ids):
        settings = [bench.settings(number, unique_id=unique_id) for number, unique_id in enumerate(ids)]
        return [(each.level, each.text) for each in judge_roles(settings, reports)]

    assert not verdicts(first.unique_id, second.unique_id)
    assert "this is receiver 1, not 0" in verdicts(second.unique_id, first.unique_id)[0][1]
    assert "set its unique_id" in verdicts(first.unique_id, None)[0][1]
    assert verdicts(first.unique_id, "00" * 5)[0][0] == "problem"


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"proc/cmdline": "quiet console=serial0,115200 console=tty1"}, "login console"),
        ({"proc/7/comm": "agetty\n", "proc/7/cmdline": "/sbin/agetty\0-L\0serial0\0vt220\0"}, "login console"),
        ({"proc/7/comm": "gpsd\n", "proc/7/cmdline": "gpsd\0-n\0/dev/serial0\0"}, "gpsd has this port"),
    ],
)
def test_a_port_with_a_console_or_gpsd_on_it_is_named_and_left_alone(bench, root, files, words):
    device = bench.add()
    root("dev/serial0", device.link)
    for name, content in files.items():
        root(name, content)
    report = examine(bench)
    assert words in said(report, "problem")
    assert report.heard is None and device.bytes_heard == 0


def test_gpsd_on_another_port_is_no_problem_but_its_plans_for_ours_are(bench, root):
    root("dev/serial0", bench.add().link)
    root("proc/7/comm", "gpsd\n"), root("proc/7/cmdline", "gpsd\0/dev/ttyUSB3\0")
    root("etc/default/gpsd", '# DEVICES="/dev/x"\nDEVICES="/dev/pps0 /dev/serial0"\n')
    report = examine(bench)
    assert not said(report, "problem")
    assert "gpsd is set to take this port" in said(report, "warning")


@pytest.mark.parametrize(
    ("name", "usb_id", "taken"),
    [("ttyUSB0", "10c4:ea60", True), ("ttyACM0", "1546:01a9", True), ("ttyUSB0", "0403:6001", False)],
)
def test_gpsd_will_take_what_its_rules_list_unless_a_later_rule_stops_it(root, name, usb_id, taken):
    rule = 'ATTRS{idVendor}=="%s", ATTRS{idProduct}=="%s", ENV{SYSTEMD_WANTS}="gpsdctl@"\n'
    rules = rule % ("10c4", "ea60") + "#" + rule % ("0403", "6001") + rule % ("1546", "01a9")
    root("usr/lib/udev/rules.d/60-gpsd.rules", rules), root("etc/default/gpsd", 'USBAUTO="true"\n')
    root(f"sys/class/tty/{name}/device", root(f"sys/usb/1-1/1-1:1.0/{name * ('USB' in name)}/uevent").parent)
    root("sys/usb/1-1/idVendor", usb_id[:4]), root("sys/usb/1-1/idProduct", usb_id[5:])
    port = str(root(f"dev/{name}"))
    assert root.machine.gpsd_will_take(port) == taken
    root(f"sys/class/tty/{name}/dev", "188:0\n"), root("run/udev/data/c188:0", "E:ID_MM_DEVICE_IGNORE=1\n")
    assert not root.machine.gpsd_will_take(port)


def test_a_real_program_that_has_the_port_open_is_named(bench):
    descriptor = os.open(bench.add().link, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["sleep", "30"], stdin=descriptor) as holder:
        os.close(descriptor)
        report = examine(bench, machine=Machine())
        holder.kill()
    assert "in use by sleep" in said(report, "problem")


def test_a_port_that_may_not_be_opened_names_the_group(bench, monkeypatch):
    bench.add()

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patched:  # root may open anything
        patched.setattr(os, "open", refuse)
        assert "group dialout" in said(examine(bench), "problem")


def test_the_usual_ports_are_listed_once_each_by_socket(root):
    sockets = [root(f"dev/serial/by-path/{name}", root("dev/ttyACM0")) for name in ("usb-0:1.1", "usbv2-0:1.1")]
    loose, pins = root("dev/ttyUSB0"), root("dev/serial0", root("dev/ttyS0"))
    assert root.machine.usual_ports() == [str(sockets[0]), str(loose), str(pins)]
    assert root.machine.stable_name(str(sockets[0].resolve())) == str(sockets[0])


def test_the_mini_uart_and_modem_manager_are_known(root):
    assert not root.machine.is_mini_uart(str(root("dev/ttyS0")))
    root("proc/device-tree/model", "Raspberry Pi 4 Model B\0")
    assert root.machine.is_mini_uart(str(root("dev/serial0", root("dev/ttyS0"))))
    port = str(root("dev/ttyACM0"))
    assert not root.machine.modem_manager_will_probe(port)
    root("proc/9/comm", "ModemManager\n"), root("sys/class/tty/ttyACM0/dev", "166:0\n")
    assert root.machine.modem_manager_will_probe(port)
    root("run/udev/data/c166:0", "E:ID_MM_DEVICE_IGNORE=1\n")
    assert not root.machine.modem_manager_will_probe(port)


def test_the_i2c_speed_is_read_from_the_device_tree(root):
    root("sys/class/i2c-dev/i2c-1/device/of_node/clock-frequency", (400_000).to_bytes(4, "big"))
    assert (root.machine.i2c_speed("i2c-1"), root.machine.i2c_speed("i2c-3")) == (400_000, None)


@pytest.mark.parametrize(
    ("frames", "words"),
    [([], "sent one message at 9600 baud, then no more"), ([Frame("RTCM", b"\xd3" * 6, 0)], "sends RTCM at 9600")],
)
def test_a_device_is_said_to_send_rtcm_only_if_it_did(bench, monkeypatch, frames, words):
    async def listen(*_):
        return listening.Heard(9600, frames, 0, None, None, seems_ublox=False)

    bench.add()
    monkeypatch.setattr("ahrsd.service.doctor.ports.listen", listen)
    assert words in said(examine(bench), "problem")


def test_a_moving_base_must_share_the_rovers_rate_which_an_m8p_limits(bench):
    bench.add(model="NEO-M8P"), bench.add()
    rover = bench.settings(0, messages="relposned")
    assert "4 Hz at most" in said(examine(bench, settings=rover), "warning")

    def warnings(*others):
        return " | ".join(each.text for each in judge_roles([rover, *others], []))

    assert "only of a base that it is wired to" in warnings()
    assert "give both one `rate`" in warnings(bench.settings(1, messages="position", rate=1))
    assert not warnings(bench.settings(1, messages="position"))
