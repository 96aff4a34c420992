"""Corrections and speeds on their way into the daemon, on simulated time and loopback."""

import asyncio
import os
import socket
import subprocess
import tty

import pytest
from msgspec.structs import replace

from ahrsd.errors import InputError
from ahrsd.hil.receivers.messages import rtcm_station
from ahrsd.hil.rig.broker import free_port
from ahrsd.hil.rig.scenario import Scenario, Sensors
from ahrsd.hil.rig.simulated_time import SimulatedTimeLoop
from ahrsd.hil.rig.stage import Stage
from ahrsd.hil.world.trajectory import ORIGIN
from ahrsd.samples import GnssFix
from ahrsd.service import toml_file
from ahrsd.service.config import Config, CorrectionsSection
from ahrsd.service.corrections import CorrectionLink
from ahrsd.service.daemon import Daemon

FRAME = rtcm_station(ORIGIN)
STANDALONE = GnssFix(0.0, None, None, quality=1)


def simulated(story):
    with asyncio.Runner(loop_factory=SimulatedTimeLoop) as runner:
        return runner.run(story)


def linked(story, **settings):
    async def main():
        delivered = []
        link = CorrectionLink(CorrectionsSection(**settings), lambda each: not delivered.append(each.data))
        running = asyncio.create_task(link.run())
        await asyncio.sleep(0.1)
        await story(lambda fix=None: link.health(asyncio.get_running_loop().time(), fix), delivered)
        assert running.cancel()

    simulated(main())


@pytest.mark.parametrize("link", ["udp", "tcp", "serial"])
def test_corrections_reach_only_the_primary_receiver_and_its_rtk_fix_reaches_the_outputs(link, tmp_path, monkeypatch):
    solutions, report = [], Daemon._report
    monkeypatch.setattr(Daemon, "_report", lambda self: solutions.append(self._solution) or report(self))
    sensors = Sensors(corrections=link, mqtt_speed="airspeed", antennas=((0, 0, 0), (1, 0, 0)))

    async def story():
        stage = Stage(Scenario(trajectory="weave", sensors=sensors), tmp_path)
        async with stage.running():
            await asyncio.sleep(4.5)
            assert [each.corrected_at > 0 for each in stage.hardware.receivers] == [True, False]
        return stage.observer

    observer = simulated(story())
    fix, healths = solutions[-1].fix, observer.statuses[-1].message["sensors"]
    assert (fix.quality, fix.hdop, fix.correction_age in (1, 2)) == (4, 0.8, True)
    assert (healths["corrections"]["state"], healths["mqtt airspeed"]["state"]) == ("ok", "ok")
    assert observer.attitudes[-1].message["airspeed"] == pytest.approx(55, abs=0.3)


def test_only_whole_rtcm_frames_are_passed_on_and_a_flood_is_named():
    port = free_port()

    async def story(health, delivered):
        async def send(*datagrams, wait=0.5):
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                for datagram in datagrams:
                    sender.sendto(datagram, ("127.0.0.1", port))
            await asyncio.sleep(wait)

        assert health().state == "starting"
        await asyncio.sleep(10)
        reset = bytes.fromhex("b56206040400ffff00000c5d")
        await send(b"", reset, b"$PUBX,00*33\r\n", FRAME[:-1] + b"?")
        assert (delivered, "is not RTCM 3" in health().detail) == ([], True)
        await send(FRAME[:4], FRAME[4:] + reset + FRAME, wait=1)
        assert (delivered, health().state) == ([FRAME * 2], "ok")
        await send(FRAME * 1000)
        assert (len(delivered), "more than 16000 bytes" in health().detail) == (1, True)
        for _ in range(13):
            await send(FRAME, wait=5)
        assert "does not use the corrections" in health(STANDALONE).detail
        assert health(replace(STANDALONE, quality=5)).state == "ok"

    linked(story, udp=f"127.0.0.1:{port}")


def test_a_server_that_is_absent_closes_or_falls_silent_is_named_and_tried_again():
    port, clients = free_port(), []

    async def story(health, delivered):
        assert "Connection refused" in health().detail
        server = await asyncio.start_server(lambda _, writer: clients.append(writer), "127.0.0.1", port)
        await asyncio.sleep(1)
        clients[0].write(FRAME)
        clients[0].close()
        await asyncio.sleep(0.1)
        assert (delivered, "closed the connection" in health().detail) == ([FRAME], True)
        await asyncio.sleep(15)
        assert (len(clients), "no corrections arrive" in health().detail) == (2, True)
        await asyncio.sleep(10)
        assert len(clients) == 3
        for each in server, *clients:
            each.close()

    linked(story, tcp=f"127.0.0.1:{port}")


def test_a_missing_radio_is_named_by_its_own_key(tmp_path):
    async def story(health, delivered):
        assert "plug the radio in, or correct `serial`" in health().detail

    linked(story, serial=str(tmp_path / "radio"))


@pytest.mark.realtime
def test_str2str_brings_corrections_from_an_ntrip_caster(program, tmp_path):
    """Over a pseudo-terminal, because str2str's TCP server cannot be kept to loopback."""
    caster, command, (cable, port) = free_port(), program("str2str"), os.openpty()
    tty.setraw(port)

    async def base_station(reader, writer):
        assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"GET /MOUNT ")
        writer.write(b"ICY 200 OK\r\n")
        while not writer.is_closing():
            writer.write(FRAME)
            await asyncio.sleep(0.1)

    async def main():
        delivered = asyncio.Queue()
        link = CorrectionLink(CorrectionsSection(serial=os.ttyname(port)), lambda each: not delivered.put_nowait(each))
        server, running = await asyncio.start_server(base_station, "127.0.0.1", caster), asyncio.create_task(link.run())
        arguments = ["-in", f"ntrip://user:password@127.0.0.1:{caster}/MOUNT"]
        with subprocess.Popen([command, *arguments], cwd=tmp_path, stdout=cable, stderr=subprocess.DEVNULL) as relay:
            try:
                return await asyncio.wait_for(delivered.get(), 30)
            finally:
                relay.kill(), running.cancel(), server.close()

    assert asyncio.run(main()).data.startswith(FRAME)
    os.close(cable), os.close(port)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[corrections]\nudp = '127.0.0.1:2102'", "needs a"),
        ("[corrections]\n[[receiver]]\nport = 'a'", "give one of"),
        ("[corrections]\ntcp = 'ntrip://me:secret@127.0.0.1:2101/A'", "run str2str"),
        ("[corrections]\nserial = 'a'\n[[receiver]]\nport = 'a'", "named twice"),
        ("[corrections]\nserial = 'b'\n[[receiver]]\nport = 'a'\nmessages = 'relposned'", "moving base"),
        ("[airspeed]\n[mqtt]\ninputs = ['airspeed']", "from both"),
    ],
)
def test_inputs_that_cannot_work_are_refused(text, words):
    with pytest.raises(InputError, match=words) as refusal:
        toml_file.parse(text, Config, "a.toml", 1)
    assert "secret" not in str(refusal.value)
