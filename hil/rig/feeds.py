"""What other programs send to the daemon: a speed through the broker, and a base station's corrections."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Coroutine
from pathlib import Path
from typing import Any

import aiomqtt
import numpy as np

from ahrsd import rotation
from ahrsd.hil.receivers.line import PseudoTerminal
from ahrsd.hil.receivers.messages import rtcm_station
from ahrsd.hil.rig.broker import LOOPBACK, free_port
from ahrsd.hil.rig.hardware import Hardware

_SPEED_INTERVAL, _SPEED_NOISE = 0.1, 0.05
_CORRECTION_INTERVAL = 1.0


@contextlib.asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        if not task.cancel():
            task.result()  # it failed, and the run means nothing
        await asyncio.wait([task], timeout=2.0)


class SpeedPublisher:
    def __init__(self, hardware: Hardware, kind: str, seed: int) -> None:
        self.silent = self.garbled = False
        self._hardware, self._kind, self._random = hardware, kind, np.random.default_rng(seed)

    async def run(self, host: str, port: int, name: str) -> None:
        while True:
            with contextlib.suppress(aiomqtt.MqttError):
                async with aiomqtt.Client(host, port) as client:
                    while True:
                        await asyncio.sleep(_SPEED_INTERVAL)
                        if not self.silent:
                            await client.publish(f"ahrsd/{name}/in/{self._kind}", self._payload())
            await asyncio.sleep(_SPEED_INTERVAL)

    def _payload(self) -> str:
        if self.garbled:
            return str(self._random.choice(["", "fast", "NaN", "65535", '{"speed": 3, "t": 0}']))
        motion = self._hardware.trajectory.at(self._hardware.now())
        forward = motion.velocity_ned @ rotation.to_matrix(motion.quaternion)[:, 0]
        speed = motion.airspeed if self._kind == "airspeed" else forward
        return f"{speed + self._random.normal() * _SPEED_NOISE:.3f}"


class BaseStation:
    """It sends only its position, in two pieces as a radio might. A virtual receiver asks no more for an RTK fix."""

    def __init__(self, hardware: Hardware, link: str, folder: Path) -> None:
        self.silent = False
        self._frame = rtcm_station(hardware.trajectory.origin)
        self._link, self._address, self._radio = link, (LOOPBACK, free_port()), folder / "radio"
        self.table = {link: str(self._radio) if link == "serial" else f"{LOOPBACK}:{self._address[1]}"}
        """The daemon's `[corrections]`"""

    async def run(self) -> None:
        clients: list[asyncio.StreamWriter] = []

        def welcome(_: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
            clients.append(stack.enter_context(contextlib.closing(client)))

        with contextlib.ExitStack() as stack:
            if self._link == "serial":
                radio = stack.enter_context(contextlib.closing(PseudoTerminal(self._radio)))
            elif self._link == "udp":
                sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            else:
                server = await asyncio.start_server(welcome, *self._address)
                stack.callback(server.close)
            while True:
                await asyncio.sleep(_CORRECTION_INTERVAL)
                for piece in () if self.silent else (self._frame[:9], self._frame[9:]):
                    if self._link == "serial":
                        radio.write(piece)
                    elif self._link == "udp":
                        sender.sendto(piece, self._address)
                    for client in clients:
                        if not client.is_closing():
                            client.write(piece)
