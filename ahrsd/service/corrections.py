"""Passes RTCM corrections from the network or a radio to the primary receiver.

Only whole RTCM 3 frames with a good checksum go on, so nothing that arrives can change the receiver's settings.
"""

import asyncio
import math
import os
import socket
from collections.abc import Callable

from ahrsd.drivers.receiver.framer import Frame, Framer
from ahrsd.drivers.receiver.port import Port, ReceiverError
from ahrsd.health import Health
from ahrsd.outputs.base import RETRY_INTERVAL
from ahrsd.outputs.settings import split_address
from ahrsd.samples import Corrections, GnssFix
from ahrsd.service.config import CorrectionsSection

_SILENCE = 10.0
"""Seconds. A base station sends every second or few."""
_UNUSED = 60.0
_MOST_BYTES = 16_000
"""In a second: about ten times what all the constellations need"""
_BETWEEN_READS = 0.002
_FAULT_MEMORY = 3.0
_DIFFERENTIAL = (2, 4, 5)


class CorrectionLink:
    """`deliver` says whether the receiver took the frames."""

    def __init__(self, settings: CorrectionsSection, deliver: Callable[[Corrections], bool]) -> None:
        self._settings, self._deliver = settings, deliver
        self._source = settings.serial or settings.udp or settings.tcp or ""
        self._clock = asyncio.get_running_loop().time
        self._started = self._used_at = self._second_began = self._clock()
        self._bytes_at = self._frame_at = self._dropped_at = -math.inf
        self._frames = self._dropped = self._bytes_this_second = 0
        self._link_fault = self._why_dropped = ""

    async def run(self) -> None:
        while True:
            try:
                await (self._from_serial() if self._settings.serial else self._from_network())
            except ReceiverError as error:
                self._link_fault = str(error)
            except OSError as error:
                self._link_fault = self._explain(error)
            await asyncio.sleep(RETRY_INTERVAL)

    def health(self, now: float, fix: GnssFix | None) -> Health:
        age = now - self._frame_at
        if fix is None or fix.quality in (None, *_DIFFERENTIAL) or age > _SILENCE:
            self._used_at = now  # or at least, it has not left them unused
        facts = {
            "from": self._source,
            "frames": self._frames,
            "dropped_bytes": self._dropped,
            "age": round(age, 1) if math.isfinite(age) else None,
        }
        if self._link_fault:
            return Health("failed", self._link_fault, facts)
        if now - self._dropped_at < _FAULT_MEMORY:
            return Health("degraded", f"corrections are dropped, because {self._why_dropped}", facts)
        if age < _SILENCE:
            unused = "the receiver does not use the corrections: it needs RTK firmware and a base station near by"
            return Health("degraded", unused, facts) if now - self._used_at > _UNUSED else Health("ok", "", facts)
        if now - self._started < _SILENCE:
            return Health("starting", f"waiting for corrections on {self._source}", facts)
        if now - self._bytes_at < _SILENCE:
            cure = "check `baud` and the base's format" if self._settings.serial else "check the sender's format"
            return Health("failed", f"what arrives on {self._source} is not RTCM 3; {cure}", facts)
        return Health("failed", f"no corrections arrive on {self._source}; check the sender", facts)

    async def _from_serial(self) -> None:
        async with Port(self._source, self._clock, device="radio", key="serial") as port:
            if not await port.set_baud(self._settings.baud):
                raise ReceiverError(f"{self._source} does not have the speed {self._settings.baud}; correct `baud`")
            self._link_fault = ""
            port.listener = lambda _, data, frames: self._take(data, lambda _: frames)
            while True:
                await port.pause(_SILENCE)

    async def _from_network(self) -> None:
        loop, listening = asyncio.get_running_loop(), bool(self._settings.udp)
        kind = socket.SOCK_DGRAM if listening else socket.SOCK_STREAM
        found = await loop.getaddrinfo(*split_address(self._source, "corrections"), type=kind)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        with socket.socket(family, kind) as link:
            link.setblocking(False)
            if listening:
                link.bind(address)
            else:
                async with asyncio.timeout(_SILENCE):
                    await loop.sock_connect(link, address)
            self._link_fault, framer = "", Framer()
            while True:
                # A server that lost its power or its network never closes the connection.
                async with asyncio.timeout(None if listening else 2 * _SILENCE):
                    data = await loop.sock_recv(link, 65536 if listening else 4096)
                if not (data or listening):
                    raise ConnectionResetError
                self._take(data, framer.feed)
                await asyncio.sleep(_BETWEEN_READS)  # a socket that always has data would never yield to the tick

    def _explain(self, error: OSError) -> str:
        if isinstance(error, socket.gaierror):
            return f"{self._source} cannot be found by that name"
        cause = os.strerror(error.errno) if error.errno else None
        if self._settings.udp:
            return f"cannot listen for corrections on {self._source}: {cause}; `udp` is a free port of this machine"
        cause = "it is silent" if isinstance(error, TimeoutError) else cause or "it closed the connection"
        return f"the server at {self._source} gives no corrections: {cause}"

    def _take(self, data: bytes, frames_in: Callable[[bytes], list[Frame]]) -> None:
        self._bytes_at = now = self._clock()
        if now - self._second_began >= 1:
            self._second_began, self._bytes_this_second = now, 0
        self._bytes_this_second += len(data)
        if self._bytes_this_second > _MOST_BYTES:
            self._drop(data, f"more than {_MOST_BYTES} bytes arrive in a second")
        elif frames := [frame.data for frame in frames_in(data) if frame.protocol == "RTCM"]:
            self._frame_at, whole = now, b"".join(frames)
            if self._deliver(Corrections(now, whole)):
                self._frames += len(frames)
            else:
                self._drop(whole, "the primary receiver is not connected, or its link is too slow for them")

    def _drop(self, data: bytes, why: str) -> None:
        self._dropped += len(data)
        self._dropped_at, self._why_dropped = self._clock(), why
