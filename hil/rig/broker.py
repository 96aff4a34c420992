"""An embedded MQTT broker, on loopback unless told otherwise, which can be stopped or frozen."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator
from typing import Any

from ahrsd.errors import InputError
from ahrsd.outputs.settings import host_and_port

LOOPBACK = "127.0.0.1"
_NO_KEEP_ALIVE = -0xFFFF
"""amqtt adds this to each client's keep-alive, and so reads without a time limit. With one, Python 3.11's `wait_for`
loses a cancellation that comes together with a packet, and the broker never stops."""


def free_port(preferred: int = 0, kind: int = socket.SOCK_STREAM) -> int:
    """The preferred port if nobody has it, or else any that is free."""
    with socket.socket(type=kind) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
        try:
            probe.bind((LOOPBACK, preferred))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


class Broker:
    """Subscribers use `port` and the daemon `daemon_port`. If `freezable`, a relay that can stall lies between them."""

    def __init__(self, port: int | None = None, freezable: bool = False, host: str = LOOPBACK) -> None:
        self.host = host
        self.port = port or free_port()
        self.daemon_port = self.port
        self._freezable = freezable
        self._broker: Any = None
        self._flowing = asyncio.Event()
        self._flowing.set()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self._start()
        relay = await asyncio.start_server(self._relay, self.host, 0) if self._freezable else None
        if relay:
            self.daemon_port = relay.sockets[0].getsockname()[1]
        try:
            yield
        finally:
            if relay:
                relay.close()
            await self._stop()

    @contextlib.asynccontextmanager
    async def stopped(self) -> AsyncIterator[None]:
        await self._stop()
        yield
        await self._start()

    @contextlib.asynccontextmanager
    async def frozen(self) -> AsyncIterator[None]:
        self._flowing.clear()
        yield
        self._flowing.set()

    async def _start(self) -> None:
        from amqtt.broker import Broker as Amqtt
        from amqtt.errors import BrokerError

        class Mended(Amqtt):  # type: ignore[misc]
            """amqtt 0.12 sends a new client the retained messages of every other client's subscriptions."""

            async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
                if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
                    await super()._publish_retained_messages_for_subscription(subscription, session)

        for name in "amqtt", "transitions", "mqtt":  # they report every disconnection as an error
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._broker = Mended(
            {
                "listeners": {"default": {"type": "tcp", "bind": host_and_port(self.host, self.port)}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
                "timeout_disconnect_delay": _NO_KEEP_ALIVE,
            }
        )
        try:
            await self._broker.start()
        except BrokerError:
            raise InputError(
                f"the broker cannot listen on {self.host} port {self.port}: in use or not allowed"
            ) from None

    async def _stop(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(broker.shutdown(), 3.0)

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # Python 3.11 logs a traceback for a handler that ends by cancellation.
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection(self.host, self.port)
            await asyncio.gather(self._pass_on(reader, far_writer), self._pass_on(far_reader, writer))

    async def _pass_on(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(65536):
                await self._flowing.wait()
                writer.write(data)
