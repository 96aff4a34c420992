"""What the live page and a TCP output share: a port to listen on, and clients that may fall behind."""

import asyncio
import contextlib
import errno
import socket
import struct
from collections.abc import Awaitable, Callable
from typing import TypeVar

from ahrsd.outputs.base import RETRY_INTERVAL, LinkState

_Opened = TypeVar("_Opened")


async def listen(
    open_port: Callable[[], Awaitable[_Opened]], link: LinkState, failure: str, port: int, keys: tuple[str, str]
) -> _Opened:
    """A taken port is no reason to withhold attitude from the other outputs, so wait for it.

    `keys` are the settings that give the host and the port.
    """
    while True:
        try:
            return await open_port()
        except OSError as error:
            cause = {
                errno.EADDRINUSE: f"port {port} is already in use; stop what has it, or set another {keys[1]}",
                errno.EACCES: f"port {port} needs privileges; set {keys[1]} to 1024 or above",
            }.get(error.errno or 0, f"that is not an address of this machine; check {keys[0]}")
            link.fault(f"{failure}: {cause}")
        await asyncio.sleep(RETRY_INTERVAL)


def reset(writer: asyncio.StreamWriter) -> None:
    """So that the kernel does not go on delivering old attitudes after we have let go."""
    with contextlib.suppress(OSError):
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()
