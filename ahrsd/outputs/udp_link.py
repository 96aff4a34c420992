"""Datagrams to the one configured address, a message in each."""

import asyncio
import math
import socket

from ahrsd.outputs.base import RETRY_INTERVAL, LinkState
from ahrsd.outputs.settings import split_address

_SEND_BUFFER = 8192
"""Small, so that a stalled Wi-Fi link holds a few datagrams and not seconds of them."""
_QUIET_TO_RECOVER = 2.5
"""Longer than the second that a host leaves between two refusals."""


class UdpLink:
    def __init__(self, target: str, link: LinkState) -> None:
        self._target, self._link = target, link
        self._socket: socket.socket | None = None
        self._broken = asyncio.Event()
        self._last_error = -math.inf
        self._clean_frames = 0

    async def run(self) -> None:
        while True:
            try:
                family, address = await self._resolve()
                with socket.socket(family, socket.SOCK_DGRAM) as self._socket:
                    self._socket.setblocking(False)
                    self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
                    self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)  # in case the address is one
                    self._socket.connect(address)  # only a connected socket hears of refusals
                    self._broken.clear()
                    await self._broken.wait()
            except OSError as error:
                self._fail(error)
            finally:
                self._socket = None
            await asyncio.sleep(RETRY_INTERVAL)

    def send(self, messages: list[bytes], now: float) -> bool:
        if self._socket is None:
            return False
        try:
            for message in messages:
                self._send_one(self._socket, message, now)
        except BlockingIOError:
            self._note_error(now)
            self._link.fault(f"the network to {self._target} is not taking UDP datagrams as fast as they come")
            return False
        except OSError as error:  # our own address may have changed, so start again
            self._note_error(now)
            self._fail(error)
            self._broken.set()
            return False
        self._clean_frames += 1
        if now - self._last_error > _QUIET_TO_RECOVER and self._clean_frames > 1:
            self._link.working()
        return True

    def _send_one(self, sock: socket.socket, message: bytes, now: float) -> None:
        try:
            sock.send(message)
        except ConnectionRefusedError:  # of an earlier datagram; this one has not left yet
            self._note_error(now)
            self._link.fault(f"nothing listens for UDP at {self._target}", "degraded")
            sock.send(message)

    def _note_error(self, now: float) -> None:
        self._last_error, self._clean_frames = now, 0

    async def _resolve(self) -> tuple[int, tuple[object, ...]]:
        host, port = split_address(self._target, "udp")
        found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)  # most listeners are IPv4 only
        return family, address

    def _fail(self, error: OSError) -> None:
        self._link.fault(f"UDP to {self._target} fails: {error.strerror or error}")
