"""A receiver's serial port on the event loop."""

import asyncio
import contextlib
import errno
import fcntl
import os
import termios
import threading
from collections.abc import Callable
from typing import Self, TypeVar

import serial

from ahrsd.blocking import in_thread
from ahrsd.drivers.receiver.framer import Frame, Framer

BITS_PER_BYTE = 10

_Result = TypeVar("_Result")

_HUNG = 2.0  # a working port answers a call in milliseconds; Linux gives up on a USB request after 5 s
_BATCH = 0.02  # a UART would wake us every few bytes; at 921600 baud this fills half the kernel's buffer
_IN_USE = "is in use by another program; stop it (gpsd, ModemManager or another ahrsd)"
_REASONS = {
    errno.ENOENT: "does not exist; plug the {device} in, or correct `{key}`",
    errno.EACCES: "may not be opened by this user; add the user to the group dialout",
    errno.EBUSY: _IN_USE,
    errno.EAGAIN: _IN_USE,
    errno.EISDIR: "is a folder; name one of the ports in it",
    None: "is not a serial port; correct `{key}`",
}


class ReceiverError(Exception):
    """Why a receiver cannot be used just now, and what to do about it."""


class Absent(ReceiverError):
    """The port has gone, or never was there."""


class Hung(ReceiverError):
    def __init__(self, path: str) -> None:
        super().__init__(
            f"{path} has hung: it is still plugged in, but answers nothing; unplug it and plug it in again"
        )


class Port:
    """Held exclusively within an `async with` block.

    Opening, setting the speed and closing each wait for the device, so they run on a thread. Meanwhile the loop leaves
    the descriptor alone, since even a read would wait for the kernel's lock on the port's settings.
    """

    def __init__(
        self, path: str, clock: Callable[[], float] | None = None, *, device: str = "receiver", key: str = "port"
    ) -> None:
        self.path = path
        self._names = {"device": device, "key": key}
        """For messages: what is on the port, and the setting that names it"""
        self.baud = 9600  # every port has it
        self.framer = Framer()
        self.received = 0
        """Bytes"""
        self.refused: set[int] = set()
        """Speeds that the port was asked for and does not have"""
        self.listener: Callable[[float, bytes, list[Frame]], None] | None = None
        """Is given every read: when it returned, its bytes and the frames that they completed"""
        self._loop = asyncio.get_running_loop()
        self._clock = clock or self._loop.time
        self._lost: ReceiverError | None = None
        self._awaited: tuple[Callable[[Frame], bool], asyncio.Future[Frame | None]] | None = None
        self._resume: asyncio.TimerHandle | None = None
        self._serial = serial.Serial(None, self.baud, timeout=0, exclusive=True)
        self._descriptor = -1
        self._one_call = threading.Lock()
        self._called_at: float | None = None
        self._was_slow = False

    async def __aenter__(self) -> Self:
        try:
            self._descriptor = await self._call(self._open)
        except BaseException as error:
            await self.__aexit__(type(error), error, None)
            raise
        self._listen()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not isinstance(error, Absent) or self._descriptor >= 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_HUNG / 2 if isinstance(error, asyncio.CancelledError) else None):
                    await self._call(self._close)
        if self._was_slow and isinstance(error, ReceiverError) and not isinstance(error, Absent):
            raise Hung(self.path)

    @property
    def blocked(self) -> bool:
        """The call that is under way has taken far too long."""
        return self._called_at is not None and self._clock() - self._called_at > _HUNG

    async def set_baud(self, baud: int) -> bool:
        """False, at the old speed, if the port does not have this one. What was read before is forgotten."""
        began = self._clock()
        if agreed := await self._call(lambda: self._set_baud(baud)):
            self.baud = baud
        else:
            self.refused.add(baud)
        if self._clock() - began > _HUNG:
            raise Hung(self.path)
        self.framer = Framer()
        self._listen()
        return agreed

    async def _call(self, function: Callable[[], _Result]) -> _Result:
        def alone() -> _Result:
            with self._one_call:  # a cancelled call may still be running
                return function()

        self._stop_listening()
        self._called_at = self._clock()
        try:
            return await in_thread(alone)
        finally:
            self._was_slow |= self.blocked
            self._called_at = None

    def _open(self) -> int:
        try:
            self._serial.port = self.path
            self._serial.open()
        except (OSError, ValueError, termios.error) as error:
            code = getattr(error, "errno", None)
            reason = _REASONS.get(code) or f"cannot be opened: {os.strerror(code or errno.EIO)}"
            raise (Absent if code == errno.ENOENT else ReceiverError)(
                f"{self.path} {reason.format(**self._names)}"
            ) from None
        with contextlib.suppress(OSError):  # pyserial's lock binds only programs that ask for it
            fcntl.ioctl(self._serial, termios.TIOCEXCL)
        return int(self._serial.fileno())

    def _set_baud(self, baud: int) -> bool:
        try:
            with contextlib.suppress(serial.SerialException, termios.error):
                self._serial.baudrate = baud
            # A UART that lacks the speed reports success, and keeps the old one or takes another.
            agreed = bool(termios.tcgetattr(self._descriptor)[5] == getattr(termios, f"B{baud}"))
            if not agreed:
                self._serial.baudrate = self.baud
            self._serial.reset_input_buffer()
        except (OSError, termios.error):
            raise self._unplugged() from None
        return agreed

    def _close(self) -> None:
        with contextlib.suppress(OSError, termios.error):
            self._serial.reset_output_buffer()  # or closing waits for unsent bytes
            fcntl.ioctl(self._serial, termios.TIOCNXCL)
        with contextlib.suppress(OSError):
            self._serial.close()

    def seconds_for(self, count: int) -> float:
        return count * BITS_PER_BYTE / self.baud

    def send(self, data: bytes) -> bool:
        """Whether it all fitted. What does not is dropped."""
        try:
            return os.write(self._descriptor, data) == len(data)
        except BlockingIOError:
            return False
        except OSError:
            raise self._unplugged() from None

    async def expect(self, wanted: Callable[[Frame], bool], seconds: float) -> Frame | None:
        """The next frame that is wanted, or None if none comes in time."""
        frame = None
        if not self._lost:
            result = self._loop.create_future()
            self._awaited = wanted, result
            timer = self._loop.call_later(seconds, self._time_out)
            try:
                frame = await result
            finally:
                timer.cancel()
                self._awaited = None
        if self._lost:
            raise self._lost
        return frame

    async def pause(self, seconds: float) -> None:
        """Sleep, but raise at once if the port goes away."""
        await self.expect(lambda _: False, seconds)

    def _time_out(self) -> None:
        if not self._lost:
            self._take()  # had the process been stopped, the answer would be waiting
        self._answer(None)

    def _answer(self, frame: Frame | None) -> None:
        if self._awaited and not self._awaited[1].done():
            self._awaited[1].set_result(frame)

    def _listen(self) -> None:
        self._loop.add_reader(self._descriptor, self._on_readable)

    def _stop_listening(self) -> None:
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
        if self._resume:
            self._resume.cancel()

    def _on_readable(self) -> None:
        whole_frames = self._take()
        if not whole_frames and not self._lost:
            self._loop.remove_reader(self._descriptor)
            self._resume = self._loop.call_later(_BATCH, self._listen)

    def _take(self) -> bool:
        """Read what is there, and say whether it ended with the end of a frame."""
        try:
            data = os.read(self._descriptor, 65536)
            if not data:  # an idle port reads as empty too, but only one that has hung up refuses this
                termios.tcgetattr(self._descriptor)
                return False
        except BlockingIOError:
            return False
        except (OSError, termios.error):
            self._lost = self._unplugged()
            self._stop_listening()
            self._answer(None)
            return False
        arrival = self._clock()
        frames = self.framer.feed(data, arrival)
        self.received += len(data)
        if self.listener:
            self.listener(arrival, data, frames)
        if self._awaited and (frame := next(filter(self._awaited[0], frames), None)):
            self._answer(frame)
        return bool(frames) and not self.framer.within_frame

    def _unplugged(self) -> Absent:
        return Absent(f"{self.path} was unplugged")
