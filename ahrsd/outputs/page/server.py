"""Serves the page's files, and the attitude and status as server-sent events."""

import asyncio
import functools
import http
import ipaddress
import socket
from importlib import resources
from typing import Any

from ahrsd.outputs.base import LinkState, Output
from ahrsd.outputs.listener import listen, reset
from ahrsd.outputs.payload import attitude_json, to_json
from ahrsd.outputs.settings import PageSettings, host_and_port
from ahrsd.solution import Solution

RATE = 25.0
MOST_VIEWERS = 8
MOST_CONNECTIONS = 48
_REQUEST_TIMEOUT = 5.0
_LONGEST_REQUEST = 16384
_SEND_BUFFER = 16384
"""With as much again in our own buffer, a viewer is dropped when it is a few seconds behind."""
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = (
    "Cache-Control: no-store\r\nConnection: close\r\nX-Content-Type-Options: nosniff\r\n"
    "Content-Security-Policy: default-src 'self'; img-src data:\r\n"
)


class PageOutput(Output):
    def __init__(self, settings: PageSettings) -> None:
        super().__init__(RATE, LinkState(url=None, viewers=0))
        self._settings = settings
        self._files: dict[str, tuple[str, bytes]] = {}
        self._connections: set[asyncio.StreamWriter] = set()
        self._viewers: set[asyncio.StreamWriter] = set()
        self._status: dict[str, Any] | None = None
        self._sequence = 0
        self._loopback_only = True

    def offer_status(self, status: dict[str, Any]) -> None:
        self._status = status
        if self._viewers:
            self._broadcast(_event(b"status", to_json(status)))

    async def run(self) -> None:
        self._files = await asyncio.to_thread(_read_files)
        host, port = self._settings.host, self._settings.port
        start = functools.partial(asyncio.start_server, self._serve, host, port, limit=_LONGEST_REQUEST)
        failure = f"the live page cannot listen on {host_and_port(host, port)}"
        server = await listen(start, self._link, failure, port, ("page.host", "page.port"))
        bound = [sock.getsockname()[:2] for sock in server.sockets]
        self._loopback_only = all(ipaddress.ip_address(host).is_loopback for host, _ in bound)
        host, port = min(bound)
        host = socket.gethostname() if ipaddress.ip_address(host).is_unspecified else host
        self._link.facts["url"] = f"http://{host_and_port(host, port)}/"
        self._link.working()
        try:
            await asyncio.Future()
        finally:
            server.close()
            for writer in self._connections:
                writer.transport.abort()

    def _send(self, solution: Solution, now: float) -> None:
        if self._viewers:
            self._broadcast(_event(b"attitude", attitude_json(solution, self._sequence)))
            self._link.sent += 1
        self._sequence += 1

    def _broadcast(self, event: bytes) -> None:
        for viewer in self._viewers:
            if viewer.is_closing():
                continue
            if viewer.transport.get_write_buffer_size() > _SEND_BUFFER:
                self._link.dropped += 1
                reset(viewer)
            else:
                viewer.write(event)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= MOST_CONNECTIONS:
            writer.transport.abort()
            return
        self._connections.add(writer)
        try:
            async with asyncio.timeout(_REQUEST_TIMEOUT):
                response = await self._answer(reader)
                if response is not None:
                    writer.write(response)
                    writer.close()
                    await writer.wait_closed()
                    return
            await self._stream_to(reader, writer)
        except (OSError, asyncio.IncompleteReadError, asyncio.CancelledError):  # Python 3.11 logs a cancelled handler
            pass
        finally:
            self._connections.discard(writer)
            writer.transport.abort()

    async def _answer(self, reader: asyncio.StreamReader) -> bytes | None:
        """The whole response, or None to a viewer who may have the event stream."""
        try:
            request, *headers = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").split("\r\n")
            method, target, _ = request.split(" ")
        except (asyncio.LimitOverrunError, ValueError):
            return _refusal(400, "That is not an HTTP request of a size this page reads.")
        path = target.partition("?")[0]
        if method not in ("GET", "HEAD"):
            return _refusal(405, "This page is read-only.", "Allow: GET, HEAD\r\n")
        if self._loopback_only and not _asks_for_this_machine(headers):
            return _refusal(403, "This page listens on loopback: open it as localhost or by its address.")
        if path == "/events":
            if len(self._viewers) >= MOST_VIEWERS:
                return _refusal(503, f"This page already has {MOST_VIEWERS} viewers.")
            return None if method == "GET" else _head(200, "text/event-stream")
        if path not in self._files:
            return _refusal(404, "There is no such page.")
        kind, body = self._files[path]
        return _head(200, kind, f"Content-Length: {len(body)}\r\n") + (body if method == "GET" else b"")

    async def _stream_to(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        writer.write(_head(200, "text/event-stream"))
        if self._status is not None:
            writer.write(_event(b"status", to_json(self._status)))
        self._viewers.add(writer)
        self._link.facts["viewers"] = len(self._viewers)
        try:
            await reader.read(1)  # a viewer has nothing more to say, so this is its leaving
        finally:
            self._viewers.discard(writer)
            self._link.facts["viewers"] = len(self._viewers)


def _read_files() -> dict[str, tuple[str, bytes]]:
    files = {
        f"/{file.name}": (_TYPES[suffix], file.read_bytes())
        for file in resources.files("ahrsd.outputs.page").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _TYPES
    }
    files["/"] = files.pop("/index.html")
    return files


def _event(name: bytes, json: bytes) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name, json)


def _head(code: int, kind: str, more: str = "") -> bytes:
    phrase = http.HTTPStatus(code).phrase
    return f"HTTP/1.1 {code} {phrase}\r\nContent-Type: {kind}; charset=utf-8\r\n{_HEADERS}{more}\r\n".encode()


def _refusal(code: int, words: str, more: str = "") -> bytes:
    return _head(code, "text/plain", f"Content-Length: {len(words) + 1}\r\n{more}") + words.encode() + b"\n"


def _asks_for_this_machine(headers: list[str]) -> bool:
    """Keeps a web site from reading the page by pointing its own name at 127.0.0.1."""
    host = next((line[5:].strip().lower() for line in headers if line.lower().startswith("host:")), "localhost")
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name in ("localhost", socket.gethostname().lower())
    return True
