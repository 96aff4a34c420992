"""A serial port that is written without waiting, and reopened when it goes away."""

import asyncio
import contextlib
import errno
import os
import select
import termios
import threading
from collections.abc import Callable

import serial

from ahrsd.blocking import in_thread
from ahrsd.outputs.base import RETRY_INTERVAL, LinkState
from ahrsd.outputs.settings import StreamSettings

_STALL = 0.5
_READER_POLL = 0.05
_PLUG, _MOST_PLUGS = bytes(1024), 128
_PORT_ERRORS = (OSError, termios.error)
_CAUSES = {
    errno.ENOENT: "does not exist; is it plugged in?",
    errno.EACCES: "may not be opened by this user; add the user to the dialout group",
    errno.EBUSY: "is in use by another program",
    errno.EAGAIN: "is in use by another program",
    errno.EIO: "has gone away; is it plugged in?",
}


class SerialLink:
    """The event loop only writes, without blocking. Opening, flushing and closing can wait on a USB adapter for
    seconds, so they run on a thread, one at a time.
    """

    def __init__(self, settings: StreamSettings, link: LinkState) -> None:
        self._link = link
        self._port = serial.Serial(baudrate=settings.baud, exclusive=True)
        self._port.port = settings.serial
        self._one_call = threading.Lock()
        self._ready = False
        self._trouble: asyncio.Future[None]
        self._unwritten = b""
        self._largest_frame = 0
        self._blocked_since: float | None = None

    async def run(self) -> None:
        while True:
            try:
                await self._off_the_loop(serial.Serial.open)
                while True:
                    await self._write_until_stalled()
                    await self._wait_for_the_reader()
            except (*_PORT_ERRORS, ValueError) as error:
                self._fail(error)
            finally:
                self._ready = False
                await self._off_the_loop(_close)
            await asyncio.sleep(RETRY_INTERVAL)

    def send(self, messages: list[bytes], now: float) -> bool:
        if not self._ready or self._trouble.done():
            return False
        try:
            if self._write(b"".join(messages)):
                self._blocked_since = None
                return True
            if self._blocked_since is None:
                self._blocked_since = now
            elif now - self._blocked_since >= _STALL:
                self._trouble.set_result(None)
        except _PORT_ERRORS as error:
            self._trouble.set_exception(error)
        return False

    def _write(self, frame: bytes) -> bool:
        """Whole frames or none: one that the port took only part of is finished before the next begins."""
        port = self._port
        if self._unwritten:
            self._unwritten = self._unwritten[_write_some(port, self._unwritten) :]
        self._largest_frame = max(self._largest_frame, len(frame))
        if self._unwritten or port.out_waiting > self._largest_frame:
            return False
        written = _write_some(port, frame)
        self._unwritten = frame[written:] if written else b""
        return written > 0

    async def _write_until_stalled(self) -> None:
        self._trouble = asyncio.get_running_loop().create_future()
        self._ready, self._unwritten, self._blocked_since = True, b"", None
        self._link.working()
        await self._trouble
        self._ready = False

    async def _wait_for_the_reader(self) -> None:
        await self._off_the_loop(_plug)
        self._link.fault(f"the serial port {self._port.port} is blocked: its reader has stopped reading")
        while self._port.out_waiting or not _writable(self._port):
            await asyncio.sleep(_READER_POLL)
        await self._off_the_loop(serial.Serial.reset_output_buffer)

    async def _off_the_loop(self, call: Callable[[serial.Serial], None]) -> None:
        def alone() -> None:
            with self._one_call:  # a cancelled call may still be running
                call(self._port)

        await in_thread(alone)

    def _fail(self, error: Exception) -> None:
        cause = _CAUSES.get(error.args[0] if error.args else 0, f"cannot be used: {error}")
        if isinstance(error.__context__, termios.error) and error.__context__.args[0] == errno.ENOTTY:
            cause = "is not a serial port"
        self._link.fault(f"the serial port {self._port.port} {cause}")


def _write_some(port: serial.Serial, data: bytes) -> int:
    try:
        return os.write(port.fileno(), data)  # pyserial's own write spins while the port is full
    except BlockingIOError:
        return 0


def _writable(port: serial.Serial) -> bool:
    poller = select.poll()
    poller.register(port, select.POLLOUT)
    return bool(poller.poll(0))


def _plug(port: serial.Serial) -> None:
    """Throw away the old attitudes that wait in the port, and leave zero bytes, which every reader skips.

    Their going is the only sign that the reader is back. A pseudo-terminal does not count what waits in it, so it
    has to be filled completely.
    """
    port.reset_output_buffer()
    for _ in range(_MOST_PLUGS):
        if port.out_waiting or not _write_some(port, _PLUG):
            break


def _close(port: serial.Serial) -> None:
    with contextlib.suppress(*_PORT_ERRORS):
        if port.is_open and port.out_waiting:
            port.reset_output_buffer()  # or closing waits half a minute for a blocked port to drain
    with contextlib.suppress(*_PORT_ERRORS):
        port.close()
