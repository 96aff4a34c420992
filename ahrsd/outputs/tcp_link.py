"""A TCP port that gives the same stream to each of a few clients."""

import asyncio
import contextlib
import functools
import socket

from ahrsd.outputs.base import LinkState
from ahrsd.outputs.listener import listen, reset
from ahrsd.outputs.settings import split_address

MOST_CLIENTS = 8
_SEND_BUFFER = 8192
"""A client that lets this fill is a few seconds behind, and is dropped."""
_READ_INTERVAL = 0.05


class TcpLink:
    def __init__(self, address: str, link: LinkState) -> None:
        self._address, self._link = address, link
        self._clients: set[asyncio.StreamWriter] = set()
        link.facts.update(clients=0, clients_refused=0, clients_dropped=0)

    async def run(self) -> None:
        host, port = split_address(self._address, "tcp")
        start = functools.partial(asyncio.start_server, self._serve, host, port)
        server = await listen(start, self._link, f"cannot serve TCP on {self._address}", port, ("tcp", "port in tcp"))
        self._link.working()
        try:
            await asyncio.Future()
        finally:
            server.close()
            for client in self._clients:
                client.transport.abort()

    def send(self, messages: list[bytes], now: float) -> bool | None:
        if not self._clients:
            return None
        frame, taken = b"".join(messages), False
        for client in self._clients:
            if client.is_closing():
                continue
            if client.transport.get_write_buffer_size():
                self._link.facts["clients_dropped"] += 1
                reset(client)
            else:
                client.write(frame)
                taken = True
        return taken

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MOST_CLIENTS:
            self._link.facts["clients_refused"] += 1
            writer.transport.abort()
            return
        self._clients.add(writer)
        self._link.facts["clients"] = len(self._clients)
        with contextlib.suppress(OSError, asyncio.CancelledError):  # Python 3.11 logs a cancelled handler
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
            while await reader.read(4096):  # what a client says is discarded, slowly enough to cost nothing
                await asyncio.sleep(_READ_INTERVAL)
            await writer.wait_closed()  # it has nothing more to say, but may still be reading
        self._clients.discard(writer)
        self._link.facts["clients"] = len(self._clients)
        writer.transport.abort()
