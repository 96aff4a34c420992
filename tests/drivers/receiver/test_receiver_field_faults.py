"""What real receivers and real serial drivers do, which a friendly model would not."""

import asyncio
import gzip
import io
import termios
import threading

import pytest
import serial
from pyubx2 import ERR_IGNORE, UBXReader

from ahrsd.drivers.receiver import framer, ubx
from ahrsd.drivers.receiver.decoder import decode_log
from ahrsd.drivers.receiver.framer import Framer
from ahrsd.samples import GnssFix, RawEpoch
from tests.drivers.receiver.bench import now


@pytest.mark.parametrize(
    ("model", "interface", "silenced"),
    [("ZED-F9P", "USB", "UART1 and I2C"), ("NEO-M8T", "USB", "UART1 and I2C"), ("ZED-F9P", "UART1", "I2C")],
)
def test_ports_that_cannot_carry_their_nmea_are_silenced_and_the_raw_data_keeps_coming(
    bench, model, interface, silenced
):
    device = bench.add(model=model, interface=interface)
    health = bench.watch(10)
    assert (health.state, health.facts["nmea_silenced"]) == ("ok", silenced)
    assert f"NMEA is off on its {silenced}" in health.detail
    assert len(bench.of(RawEpoch, after=5)) in (24, 25)
    assert device.firmware.ports["UART1"].protocols == 0x21  # UBX and RTCM


@pytest.mark.parametrize("model", ["ZED-F9P", "NEO-M8T"])
def test_with_silencing_forbidden_the_overflow_is_named(bench, model):
    device = bench.add(model=model)
    health = bench.watch(10, [bench.settings(0, silence_other_ports=False)])
    assert all(device.firmware.ports[name].nmea for name in ("UART1", "I2C"))
    assert not bench.of(RawEpoch, after=5)
    assert health.state == "degraded"
    assert "txbuf alloc" in health.detail and "no raw output" not in health.detail


@pytest.mark.parametrize("model", ["ZED-F9P", "NEO-M8T"])
@pytest.mark.parametrize(("baud", "sentences"), [(230400, {"GGA", "GSA", "GSV", "RMC"}), (9600, {"GGA", "RMC"})])
def test_another_port_that_can_carry_its_nmea_keeps_it(bench, model, baud, sentences):
    other = bench.add(model=model).firmware.ports["UART1"]
    other.baud, other.sentences = baud, sentences
    assert bench.watch(5).state == "ok"
    assert (other.nmea, other.baud) == (True, baud)


def test_a_receiver_whose_buffer_is_already_full_is_brought_back(bench):
    bench.add().firmware.period = 0.2
    bench.devices[0].link.rename(hidden := bench.folder / "hidden")

    async def story():
        await asyncio.sleep(4)
        hidden.rename(bench.devices[0].link)
        await asyncio.sleep(8)

    bench.play(story)
    assert bench.health[0].state == "ok"


@pytest.mark.parametrize("call", ["open", "_reconfigure_port", "close"])
def test_a_hung_usb_receiver_is_named_holds_up_nothing_and_is_taken_back(bench, monkeypatch, call):
    hanging, _ = bench.add(), bench.add()
    real, details = getattr(serial.Serial, call), []

    async def story():
        def slowly(port, *args, **kwargs):
            if hanging.silent and port.port == str(hanging.link) and (port.is_open or call == "open"):
                assert threading.current_thread() is not threading.main_thread()
                loop.block(5)  # Linux's time-out for a USB control request
            return real(port, *args, **kwargs)

        loop = asyncio.get_running_loop()
        monkeypatch.setattr(serial.Serial, call, slowly)
        await bench.until("ok", "ok")
        hanging.silent = True
        await asyncio.sleep(5)
        for _ in range(24):
            await asyncio.sleep(0.5)
            details.append(bench.driver.health()[0].detail)
        assert len(bench.of(RawEpoch, 1, after=now() - 17)) >= 83  # 17 s at 5 Hz, less one epoch at each end
        hanging.silent = False
        await bench.until("ok", "ok", limit=7)

    bench.play(story)
    assert all("has hung" in detail for detail in details), details
    assert "back after it had hung" in bench.health[0].detail


@pytest.mark.parametrize("boot", [0, 1.5])
def test_a_replugging_is_named_afterwards_and_a_slow_boot_is_not_taken_for_a_hang(bench, boot):
    device = bench.add()

    async def story():
        await bench.until("ok")
        device.plug()
        device.silent = True
        await asyncio.sleep(boot)
        device.silent = False
        await asyncio.sleep(1.5)
        assert "back after it was unplugged and replugged" in bench.driver.health()[0].detail
        await asyncio.sleep(10)

    bench.play(story)
    assert "replugged" not in bench.health[0].detail
    assert "replugged" in bench.health[0].facts["last_outage"]


@pytest.mark.parametrize("model", ["ZED-F9P", "NEO-M8P", "NEO-M8T"])
def test_base_or_timing_mode_is_cleared_and_named_if_it_stays(bench, model):
    device = bench.add(model=model)
    device.firmware.time_mode = True

    async def story():
        await bench.until("ok")
        device.firmware.time_mode = True
        await bench.until("degraded")

    bench.play(story)
    assert "timing mode" in bench.health[0].detail and "antenna" not in bench.health[0].detail


@pytest.mark.parametrize(("steady_rate", "rate"), [(2, 5), (4, 5), (8, 10), (15, 20)])
def test_a_receiver_that_skips_epochs_is_named(bench, steady_rate, rate):
    device = bench.add()
    device.steady_rate = steady_rate

    async def story():
        await asyncio.sleep(9)
        while bench.driver.health()[0].state == "failed":  # within a gap
            await asyncio.sleep(0.05)

    bench.play(story, [bench.settings(0, rate=rate)])
    assert "skips epochs" in bench.health[0].detail
    assert bench.health[0].facts["rate"] == pytest.approx(steady_rate, rel=0.1)


@pytest.mark.parametrize(("baud", "state"), [(None, "ok"), (460800, "degraded")])
def test_a_uart_that_lacks_a_speed_runs_at_its_highest(bench, monkeypatch, baud, state):
    def as_a_16550(descriptor, when, settings, real=termios.tcsetattr):
        if settings[5] > termios.B115200:
            settings[2:6] = termios.tcgetattr(descriptor)[2:6]
        real(descriptor, when, settings)

    device = bench.add(interface="UART1")
    monkeypatch.setattr(termios, "tcsetattr", as_a_16550)
    health = bench.watch(6, [bench.settings(0, baud=baud)])
    assert (health.state, health.facts["baud"], device.firmware.baud) == (state, 115200, 115200)
    assert (f"{device.link} refuses 460800 baud" in health.detail) == bool(baud)


def test_a_receiver_that_ignores_settings_which_it_can_do_without_is_still_set_up(bench):
    device = bench.add(model="NEO-M8N")
    answer = device.firmware.answer
    device.firmware.answer = lambda request: b"" if request.kind in (framer.CFG_INF, b"\x06\x3d") else answer(request)
    assert bench.watch(8, [bench.settings(0, messages="position")]).state == "ok"


def test_a_rover_without_a_baseline_is_told_the_rate_that_its_base_needs(bench):
    bench.add()
    assert (
        "corrections at this receiver's rate, 5 Hz" in bench.watch(5, [bench.settings(0, messages="relposned")]).detail
    )


def test_an_m8p_rover_is_warned_above_4_hz(bench):
    bench.add(model="NEO-M8P", base=(-1.0, 0.0, 0.0))
    assert "4 Hz at most" in bench.watch(2, [bench.settings(0, messages="relposned")]).detail


@pytest.mark.parametrize("interface", ["USB", "UART1", "UART2"])
def test_the_port_is_found_by_its_traffic_where_no_message_names_it(bench, interface):
    bench.add(model="ZED-X20P", interface=interface).firmware.names_asking_port = False
    health = bench.watch(4)
    assert (health.state, health.facts["interface"]) == ("ok", interface)


def test_a_port_that_cannot_be_found_is_not_guessed(bench):
    device = bench.add(model="ZED-X20P")
    answer = device.firmware.answer
    device.firmware.answer = lambda request: b"" if request.kind == framer.MON_COMMS else answer(request)
    assert "does not say which of its ports" in bench.watch(5).detail
    assert device.firmware.ports["UART1"].baud == 38400


def test_fixes_carry_their_quality_and_dilution(bench):
    bench.add()
    bench.watch(4)
    assert {(fix.quality, fix.hdop, fix.correction_age) for fix in bench.of(GnssFix, after=2)} == {(1, 0.8, None)}


def captured(data, name, kind):
    return [frame for frame in Framer().feed((data / "gnss" / name).read_bytes()) if frame.kind == kind]


@pytest.mark.parametrize("name", ["pygpsdata-MON.log", "ucenter-ZEDF9P-configdebug.log"])
def test_real_mon_comms_counts_messages_on_usb_and_names_no_port(data, name):
    frame = captured(data, f"pyubx2/{name}", framer.MON_COMMS)[0]
    _, theirs = next(UBXReader(io.BytesIO(frame.data)))
    row = next(row for row in range(1, theirs.nPorts + 1) if getattr(theirs, f"portId_{row:02}") == 0x300)
    asking, counts = ubx.port_traffic(frame.payload)
    assert asking is None
    assert {name: count for name, count in counts.items() if count} == {"USB": getattr(theirs, f"msgs_{row:02}_01")}


@pytest.mark.parametrize(
    ("name", "time_mode"), [("zed-f9t-rtcm3", True), ("lea-m8f", True), ("neo-m8p", False), ("glo", False)]
)
def test_real_receivers_in_timing_mode_are_known(data, name, time_mode):
    frames = captured(data, f"gpsd/ublox-{name}.log", framer.NAV_PVT)
    assert {ubx.in_time_mode(frame.payload) for frame in frames} == {time_mode}


def fixes_and_messages(data, name):
    with (gzip.open if name.endswith(".gz") else open)(data / "gnss" / name, "rb") as file:
        content = file.read(150_000)
    wanted = [each.data + b"\r\n" for each in Framer().feed(content) if each.kind in (b"GGA", framer.NAV_DOP)]
    messages = [message for _, message in UBXReader(io.BytesIO(b"".join(wanted)), quitonerror=ERR_IGNORE)]
    return [each for each in decode_log([content]) if isinstance(each, GnssFix) and each.position], messages


@pytest.mark.parametrize(
    "name", ["gpsd/rst39.log", "gpsd/skytraq-PX1172RH_DS.log", "m8p-static-33cm/rover-20181004-1237.ubx.gz"]
)
def test_real_gga_gives_the_quality_that_pynmeagps_reads(data, name):
    fixes, sentences = fixes_and_messages(data, name)
    theirs = {(each.quality, each.HDOP, each.diffAge if each.diffAge != "" else None) for each in sentences}
    ours = {(fix.quality, fix.hdop, fix.correction_age) for fix in fixes if fix.satellites}
    assert ours == {each for each in theirs if each[0]}


def test_real_nav_pvt_gives_the_quality_of_the_gga_beside_it(data):
    fixes, sentences = fixes_and_messages(data, "single-gen20-walk/gnss_1730.ubx")
    stated = {(each.time.minute * 60 + each.time.second, each.time.microsecond): each for each in sentences}
    pairs = [(fix, gga) for fix in fixes if (gga := stated.get(divmod(round(fix.utc % 3600, 2) * 1e6, 1e6)))]
    assert len(pairs) > 20
    assert all(fix.quality == gga.quality and abs(fix.correction_age - gga.diffAge) <= 1 for fix, gga in pairs)


def test_real_nav_dop_gives_the_dilution(data):
    fixes, dilutions = fixes_and_messages(data, "gpsd/ublox-zed-f9p-rtk.log")
    assert {fix.hdop for fix in fixes[1:]} <= {each.hDOP for each in dilutions}
    assert {(fix.quality, fix.correction_age) for fix in fixes} == {(5, 30), (5, 45)}
