"""Finds tablets by ForeFlight's announcement, and sends each the stream over UDP."""

import asyncio
import ipaddress
import socket
from typing import Annotated, NamedTuple

import msgspec

from ahrsd.outputs.base import LinkState
from ahrsd.outputs.listener import listen
from ahrsd.outputs.settings import split_address
from ahrsd.outputs.udp_link import UdpLink

MOST_TABLETS = 8
_MEMORY = 1800.0
"""ForeFlight announces itself only while it is on the screen, so a silent tablet is served for this long."""
_PRESENT = 15.0
"""A tablet heard this recently, three announcements, does not lose its place to a new one."""
_READ_INTERVAL = 0.02


class _Gdl90(msgspec.Struct):
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)]


class _Announcement(msgspec.Struct):
    GDL90: _Gdl90


class _Tablet(NamedTuple):
    link: UdpLink
    task: asyncio.Task[None]


def announced_target(datagram: bytes, sender: str) -> str | None:
    """Only the sender itself, and only on a local network, so that nobody can have our position sent elsewhere."""
    try:
        port = msgspec.json.decode(datagram.rstrip(b"\0"), type=_Announcement).GDL90.port
    except (ValueError, RecursionError):
        return None
    address = ipaddress.ip_address(sender)
    return None if address.is_global or address.is_unspecified else f"{sender}:{port}"


class Discovery:
    def __init__(self, address: str, link: LinkState) -> None:
        self._address, self._link = address, link
        self._tablets: dict[str, _Tablet] = {}
        self._heard: dict[str, float] = {}
        link.facts["tablets"] = []

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        failure, port = f"cannot listen for tablets on {self._address}", split_address(self._address, "discover_on")[1]
        with await listen(self._bind, self._link, failure, port, ("discover_on", "port in discover_on")) as sock:
            self._link.working()
            try:
                while True:
                    datagram, (sender, _) = await loop.sock_recvfrom(sock, 1500)
                    if target := announced_target(datagram, sender):
                        self._admit(target, loop.time())
                    await asyncio.sleep(_READ_INTERVAL)  # the kernel drops a flood
            finally:
                for target in list(self._tablets):
                    self._forget(target)

    def send(self, messages: list[bytes], now: float) -> bool | None:
        for target in [target for target, heard in self._heard.items() if now - heard > _MEMORY]:
            self._forget(target)
        taken = [tablet.link.send(messages, now) for tablet in self._tablets.values()]
        return any(taken) if taken else None

    async def _bind(self) -> socket.socket:
        found = await asyncio.get_running_loop().getaddrinfo(
            *split_address(self._address, "discover_on"), family=socket.AF_INET, type=socket.SOCK_DGRAM
        )
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs hear the broadcast too
            sock.bind(found[0][-1])
        except OSError:
            sock.close()
            raise
        return sock

    def _admit(self, target: str, now: float) -> None:
        if target not in self._tablets:
            if len(self._tablets) >= MOST_TABLETS:
                longest_silent = min(self._heard, key=self._heard.__getitem__)
                if now - self._heard[longest_silent] < _PRESENT:
                    return
                self._forget(longest_silent)
            link = UdpLink(target, LinkState())  # a tablet that has left is no fault of ours
            self._tablets[target] = _Tablet(link, asyncio.create_task(link.run()))
            self._link.facts["tablets"] = list(self._tablets)
        self._heard[target] = now

    def _forget(self, target: str) -> None:
        self._tablets.pop(target).task.cancel()
        del self._heard[target]
        self._link.facts["tablets"] = list(self._tablets)
