import asyncio
import math
import subprocess
import sys

import numpy as np
import pytest
import serial
from pyubx2 import SET, UBXReader

from ahrsd.drivers.receiver.framer import CFG_VALGET, RXM_RAWX
from ahrsd.drivers.receiver.group import Receivers
from ahrsd.drivers.receiver.settings import ReceiverSettings
from ahrsd.errors import InputError
from ahrsd.samples import GnssFix, NavigationWords, RawEpoch, ReceiverHeading, RelativePosition
from tests.drivers.receiver.bench import now


def is_setting(request):
    return request.kind[0] == 6 and len(request.payload) > 2 and request.kind != CFG_VALGET


def settings_sent(device):
    return [UBXReader.parse(each.data, msgmode=SET) for each in device.requests if is_setting(each)]


@pytest.mark.parametrize("interface", ["USB", "UART1"])
@pytest.mark.parametrize("model", ["NEO-M8P", "NEO-M8T", "ZED-F9P", "ZED-X20P"])
def test_a_receiver_fresh_from_the_factory_is_found_and_set_up(bench, model, interface):
    device = bench.add(model=model, interface=interface)
    health = bench.watch(5)
    assert (health.state, health.facts["unique_id"]) == ("ok", device.unique_id)
    assert health.facts["baud"] == (None if interface == "USB" else 460800)
    assert not device.firmware.nmea
    epochs = bench.of(RawEpoch)
    assert epochs[0].t < (1.0 if interface == "USB" else 2.0)  # some 30 requests of 25 ms, and a period
    assert epochs[0].model == f"u-blox {model}"
    assert np.diff([epoch.t for epoch in epochs]) == pytest.approx(0.2, abs=0.04)
    assert len(bench.of(GnssFix)) >= len(epochs) - 1
    assert bench.of(NavigationWords)


@pytest.mark.parametrize("model", ["ZED-F9P", "ZED-X20P"])
def test_new_generations_get_keys_in_ram_and_only_nmea_changes_on_other_ports(bench, model):
    device = bench.add(model=model, interface="UART2")
    assert bench.watch(4).state == "ok"
    sent = settings_sent(device)
    assert {(each.identity, each.ram, each.bbr, each.flash) for each in sent} == {("CFG-VALSET", 1, 0, 0)}
    assert [key for each in sent for key in vars(each) if "UART1" in key or "USB" in key] == ["CFG_UART1OUTPROT_NMEA"]


def test_generation_8_gets_the_old_messages_and_is_never_told_to_save(bench):
    device = bench.add(model="NEO-M8P", interface="UART1")
    bench.watch(4)
    sent = settings_sent(device)
    assert {each.identity for each in sent} == {"CFG-PRT", "CFG-NAV5", "CFG-RATE", "CFG-MSG", "CFG-INF", "CFG-TMODE3"}
    assert all(each.outRTCM3 and each.inRTCM3 for each in sent if each.identity == "CFG-PRT")


@pytest.mark.parametrize("model", ["NEO-M8T", "ZED-F9P"])
@pytest.mark.parametrize(
    ("vehicle", "dynamic_model"), [("aircraft", 8), ("multirotor", 8), ("rover", 4), ("boat", 0), ("handheld", 0)]
)
def test_the_dynamic_model_suits_the_vehicle(bench, model, vehicle, dynamic_model):
    device = bench.add(model=model)
    device.firmware.dynamic_model = 2
    bench.watch(1, vehicle=vehicle)
    assert device.firmware.dynamic_model == dynamic_model


@pytest.mark.parametrize("baud", [4800, 57600, 115200, 921600])
def test_a_receiver_left_at_any_speed_and_saying_nothing_is_found(bench, baud):
    device = bench.add(interface="UART1")
    device.firmware.baud, device.firmware.nmea = baud, False
    assert bench.watch(7, [bench.settings(0, baud=230400)]).state == "ok"
    assert device.firmware.baud == 230400


def test_stamps_are_steady_though_arrivals_jitter(bench):
    for _ in range(3):
        bench.add(interface="UART1", latency=0.04, jitter=0.02)
    bench.watch(20)
    _, start = bench.sky.gps_time(0)
    delays = [each.t - round((each.tow - start) * 5) / 5 for n in range(3) for each in bench.of(RawEpoch, n, after=8)]
    assert len(delays) > 170
    assert delays == pytest.approx([0.04] * len(delays), abs=0.002)


@pytest.mark.parametrize("baud", [9600, 38400, 57600])
def test_a_link_too_slow_for_the_rate_is_named_with_a_speed_that_would_do(bench, baud):
    bench.add(interface="UART1")
    health = bench.watch(20, [bench.settings(0, baud=baud)])
    assert health.state == "degraded"
    assert f"too slow at {baud} baud; set baud = 115200 or more" in health.detail
    assert health.facts["connections"] == 1


def test_the_speed_that_the_warning_names_does_do(bench):
    bench.add(interface="UART1")
    assert bench.watch(8, [bench.settings(0, baud=115200)]).state == "ok"


@pytest.mark.parametrize("model", ["NEO-M8N", "NEO-M9N", "ZED-F9H"])
def test_a_model_without_raw_output_is_named_and_still_gives_fixes(bench, model):
    bench.add(model=model)
    health = bench.watch(2)
    assert health.state == "degraded"
    assert f"the u-blox {model} has no raw output" in health.detail
    assert len(bench.of(GnssFix)) > 5


def test_raw_output_that_is_agreed_to_but_never_sent_is_noticed(bench):
    device = bench.add()

    async def story():
        await bench.until("ok")
        del device.firmware.outputs[RXM_RAWX]
        await bench.until("degraded")

    bench.play(story)
    assert "agreed to send RXM-RAWX, but sends none" in bench.health[0].detail


def test_position_alone_asks_nothing_more(bench):
    bench.add(model="NEO-M8N")
    assert bench.watch(5, [bench.settings(0, messages="position")]).state == "ok"


def test_a_refused_rate_is_reported(bench):
    bench.add(model="NEO-M8P")
    health = bench.watch(6, [bench.settings(0, rate=20)])
    assert "refuses 20 measurements a second" in health.detail
    assert health.facts["connections"] == 1


def test_a_receiver_that_never_acknowledges_is_reported(bench):
    device = bench.add()
    answer = device.firmware.answer
    device.firmware.answer = lambda request: b"" if is_setting(request) else answer(request)
    assert "does not acknowledge CFG-VALSET" in bench.watch(5).detail


def test_an_nmea_only_port_gives_a_clear_message(bench):
    bench.add(nmea_only=True, interface="UART1")
    health = bench.watch(15)
    assert health.state == "failed"
    assert 'For an NMEA-only receiver set messages = "nmea"' in health.detail


def test_an_nmea_source_is_heard_at_its_speed_and_never_written_to(bench):
    device = bench.add(nmea_only=True, interface="UART1", base=(-1.0, 0.0, 0.0))
    device.firmware.baud = 115200
    assert bench.watch(8, [bench.settings(0, messages="nmea")]).state == "ok"
    assert device.bytes_heard == 0
    heading, fix = bench.of(ReceiverHeading)[-1], bench.of(GnssFix)[-1]
    north, east, _ = bench.sky.view(0).ned_from_body[:, 0]
    assert heading.heading == pytest.approx(math.atan2(east, north) % math.tau, abs=0.02)
    assert heading.t == pytest.approx(fix.t, abs=0.002)


@pytest.mark.parametrize("model", ["NEO-M8P", "ZED-F9P"])
def test_a_moving_base_rover_gives_its_baseline(bench, model):
    bench.add(model=model, base=(-1.0, 0.0, 0.0))
    assert bench.watch(5, [bench.settings(0, messages="relposned", rate=4)]).state == "ok"
    baseline = bench.of(RelativePosition)[-1]
    assert baseline.fixed and baseline.moving_base
    assert baseline.vector_ned == pytest.approx(bench.sky.view(0).ned_from_body[:, 0], abs=0.02)


@pytest.mark.parametrize(("model", "interface"), [("ZED-F9P", "USB"), ("ZED-F9P", "UART1"), ("NEO-M8P", "UART1")])
def test_unplugging_is_flagged_at_once_and_replugging_recovers(bench, model, interface):
    device = bench.add(model=model, interface=interface)

    async def story():
        await bench.until("ok")
        device.unplug()
        assert await bench.until("failed") < 0.05
        await asyncio.sleep(3)
        assert "does not exist" in bench.driver.health()[0].detail
        device.plug()
        assert await bench.until("ok") < 2

    bench.play(story)


@pytest.mark.parametrize("outage", [0.7, 2.0, 3.1, 9.3, 31.0])
def test_a_silent_receiver_is_flagged_within_half_a_second_and_taken_back(bench, outage):
    device = bench.add(interface="UART1")

    async def story():
        await bench.until("ok")
        device.silent = True
        assert await bench.until("failed") < 0.5
        await asyncio.sleep(outage)
        device.silent = False
        back = now()
        await asyncio.sleep(1.5)
        assert bench.of(RawEpoch, after=back)
        await bench.until("ok", limit=3)

    bench.play(story)


@pytest.mark.parametrize("interface", ["USB", "UART1"])
def test_a_receiver_that_restarts_on_its_cable_is_set_up_again(bench, interface):
    device = bench.add(interface=interface)

    async def story():
        await bench.until("ok")
        await asyncio.sleep(3)
        device.restart()
        restarted = now()
        await asyncio.sleep(5)
        assert bench.of(RawEpoch, after=restarted + 0.1)[0].t < restarted + 2.6

    bench.play(story)


@pytest.mark.parametrize("pause", [1.0, 20.0])
def test_a_paused_daemon_keeps_its_receiver_and_its_stamps(bench, pause):
    bench.add(latency=0.03)

    async def story():
        await asyncio.sleep(8)
        asyncio.get_running_loop().skip(pause)
        await asyncio.sleep(2)

    bench.play(story)
    assert (bench.health[0].state, bench.health[0].facts["connections"]) == ("ok", 1)
    delays = [fix.t - (fix.utc - bench.sky.trajectory.utc) for fix in bench.of(GnssFix, after=6)]
    assert delays == pytest.approx([0.03] * len(delays), abs=0.005)


def test_lost_bytes_are_named_and_counted_while_whole_frames_still_pass(bench):
    device = bench.add(interface="UART1")

    async def story():
        await bench.until("ok")
        device.byte_loss = 0.004
        await asyncio.sleep(10)
        health = bench.driver.health()[0]
        assert "bytes are being lost" in health.detail
        assert health.facts["damaged_frames"] == bench.decoder.facts(0)["damaged_frames"] > 10
        assert 10 < len(bench.of(RawEpoch)) < 45
        device.byte_loss = 0
        await bench.until("ok", limit=5)

    bench.play(story)


def test_jamming_shows_as_no_fix_and_not_as_a_lost_receiver(bench):
    device = bench.add()
    device.simulated.jammed = True
    health = bench.watch(6)
    assert health.detail.startswith("no fix")
    assert health.facts["connections"] == 1


def test_the_port_is_exclusive_until_the_driver_is_cancelled(bench):
    link = str(bench.add().link)

    async def story():
        await bench.until("ok")
        with pytest.raises(serial.SerialException):
            serial.Serial(link, exclusive=True)

    bench.play(story)
    with serial.Serial(link, exclusive=True):
        assert "in use by another program" in bench.watch(1).detail


def test_a_path_that_is_no_port_is_explained(bench, tmp_path):
    (tmp_path / "notes").write_text("mine")
    bench.watch(1, [ReceiverSettings(str(tmp_path / "notes")), ReceiverSettings(str(tmp_path))])
    assert "is not a serial port" in bench.health[0].detail
    assert "is a folder" in bench.health[1].detail
    assert (tmp_path / "notes").read_text() == "mine"


def swap(first, second):
    links = first.link, second.link
    first.unplug(), second.unplug()
    first.plug(links[1]), second.plug(links[0])


def mark_second(bench):
    """Give the second device a weaker signal, by which its epochs are known."""
    bench.devices[1].simulated.jamming = 6


def assert_never_mistaken(bench, after):
    for role in (0, 1):
        assert len(bench.of(RawEpoch, role, after)) > 3
        assert all((epoch.strength.max() < 44) == role for epoch in bench.of(RawEpoch, role))


@pytest.mark.parametrize("pinned", [(0, 1), (0,), (1,)])
def test_roles_follow_the_unique_id_when_enumeration_has_swapped_the_ports(bench, pinned):
    devices = bench.add("ttyACM0"), bench.add("ttyACM1")
    mark_second(bench)
    settings = [bench.settings(n, unique_id=devices[n].unique_id.upper() if n in pinned else None) for n in (0, 1)]
    swap(*devices)
    bench.watch(2, settings)
    assert [health.state for health in bench.health] == ["ok", "ok"]
    assert_never_mistaken(bench, after=0)


def test_receivers_swapped_while_running_keep_their_antennas_and_the_swap_is_named(bench):
    devices = bench.add(), bench.add()
    mark_second(bench)

    async def story():
        await asyncio.sleep(1)
        swap(*devices)
        await asyncio.sleep(2)

    bench.play(story)
    assert_never_mistaken(bench, after=1.1)
    assert all(health.state == "degraded" and "swapped" in health.detail for health in bench.health)


def test_a_stranger_is_refused_where_the_id_is_set(bench):
    device = bench.add()
    health = bench.watch(2, [bench.settings(0, unique_id="0123456789")])
    assert health.state == "failed"
    assert f"the id {device.unique_id}, not 0123456789" in health.detail
    assert not bench.chunks and not settings_sent(device)


def test_a_receiver_on_the_others_port_leaves_the_other_role_failed(bench):
    first, second = bench.add(), bench.add()
    settings = [bench.settings(0, unique_id=first.unique_id), bench.settings(1, unique_id=second.unique_id)]
    first.unplug()
    second.plug(first.link)
    bench.watch(2, settings)
    assert [health.state for health in bench.health] == ["failed", "ok"]
    assert {chunk.receiver for chunk in bench.chunks} == {1}


def test_a_receiver_changed_with_no_gap_in_the_data_is_caught(bench):
    device = bench.add(interface="UART1")

    async def story():
        await bench.until("ok")
        device.firmware.unique_id = bytes(5)
        assert await bench.until("failed") < 3

    bench.play(story, [bench.settings(0, unique_id=device.unique_id)])


def test_clones_that_share_an_id_go_by_their_ports(bench):
    bench.add(unique_id="ffffffffff"), bench.add(unique_id="ffffffffff", interface="UART1")
    mark_second(bench)
    bench.watch(3)
    assert_never_mistaken(bench, after=0)


def test_a_late_clone_does_not_take_the_role_of_an_absent_one(bench):
    first, second = bench.add(unique_id="ffffffffff"), bench.add(unique_id="ffffffffff")
    second.unplug()

    async def story():
        await bench.until("ok", "failed")
        second.plug()
        await bench.until("ok", "ok")
        first.unplug(), second.unplug()
        await bench.until("failed", "failed")
        second.plug()
        await bench.until("failed", "ok")

    bench.play(story)


@pytest.mark.parametrize(
    ("first", "second", "complaint"),
    [
        ({"port": "ttyACM0"}, {"port": "ttyACM1"}, "can swap"),
        ({"port": "ttyUSB0", "unique_id": "00" * 5}, {"port": "ttyUSB1", "messages": "nmea"}, "can swap"),
        ({"port": "x/by-id/usb-u-blox_AG_u-blox_GNSS_receiver-if00"}, {"port": "ttyACM1"}, "can swap"),
        ({"port": "a"}, {"port": "./a"}, "same port"),
        ({"port": "a", "unique_id": "ab" * 5}, {"port": "b", "unique_id": "AB" * 5}, "same unique_id"),
        ({"port": "a"}, {"port": "b", "rate": 8}, "same rate"),
    ],
)
def test_settings_that_could_mix_receivers_up_are_refused(first, second, complaint):
    with pytest.raises(InputError, match=complaint):
        Receivers([ReceiverSettings(**first), ReceiverSettings(**second)], "rover")


@pytest.mark.parametrize(
    "keys",
    [
        {"rate": 3},
        {"second_antenna": (1, 0, 0)},
        {"second_antenna": (0.1, 0, 0), "messages": "nmea"},
        {"unique_id": "12345"},
        {"antenna": (math.nan, 0, 0)},
        {"unique_id": "00" * 5, "messages": "nmea"},
    ],
)
def test_impossible_settings_are_refused_by_name(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        ReceiverSettings("port", **keys)


def test_heavy_libraries_load_only_for_a_ublox_and_before_the_loop_runs():
    script = """
import sys
import ahrsd.drivers.receiver.decoder
assert not {"pyubx2", "serial"} & set(sys.modules)
from ahrsd.drivers.receiver.group import Receivers, ReceiverSettings
Receivers([ReceiverSettings("port", messages="nmea")], "rover")
assert "pyubx2" not in sys.modules
Receivers([ReceiverSettings("port")], "rover")
assert "pyubx2" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
