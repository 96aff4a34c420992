"""The daemon's event loop."""

import asyncio
import contextvars
import threading
from collections.abc import Callable
from typing import Any


class EagerWriteLoop(asyncio.SelectorEventLoop):
    """Writes to a socket first and waits for room only if there was none, as asyncio's own transports do.

    For each message aiomqtt asks, as if from another thread, to be told when its socket has room. Granting that takes
    five system calls and three turns of the loop, which cost several times as much as the message. A client that asks
    in any other way gets the ordinary loop.
    """

    _home: int | None = None
    _trying: object = None
    """The socket whose writer is being called before it is registered"""

    def run_forever(self) -> None:
        self._home = threading.get_ident()
        super().run_forever()

    def call_soon_threadsafe(  # type: ignore[override]
        self,
        callback: Callable[..., object],
        *args: Any,
        context: contextvars.Context | None = None,
    ) -> asyncio.Handle:
        if callback == self.add_writer and threading.get_ident() == self._home and self._trying is None:
            self._write_now(*args)
            return asyncio.Handle(callback, args, self, context)
        return super().call_soon_threadsafe(callback, *args, context=context)

    def remove_writer(self, fd: Any) -> bool:
        if fd == self._trying:
            self._trying = None
            return True
        return super().remove_writer(fd)

    def _write_now(self, *request: Any) -> None:
        self._trying, write, *arguments = request
        try:
            write(*arguments)
        finally:
            unfinished, self._trying = self._trying is not None, None
        if unfinished:
            self.add_writer(*request)
