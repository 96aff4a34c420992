"""The far end of a receiver's cable: a pseudo-terminal, or a real serial port."""

import contextlib
import fcntl
import os
import termios
import tty
from pathlib import Path

import serial

from ahrsd.drivers.receiver.search import BAUDS
from ahrsd.errors import InputError

_BAUDS_BY_CODE = {getattr(termios, f"B{baud}"): baud for baud in BAUDS}


class Line:
    """Never blocks: what the host is too slow to take is lost, as on a wire."""

    _descriptor: int

    def read(self) -> bytes:
        try:
            return os.read(self._descriptor, 4096)
        except OSError:
            return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            os.write(self._descriptor, data)


class PseudoTerminal(Line):
    def __init__(self, link: Path) -> None:
        if link.exists() and not link.is_symlink():
            raise InputError(f"{link} exists, so it cannot become a virtual receiver's port")
        self._link = link
        self._descriptor, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._descriptor, False)
        self._device = os.ttyname(self._host_end)
        link.unlink(missing_ok=True)
        link.symlink_to(self._device)

    def host_baud(self, own: int) -> int:
        """The speed that the program on the other end has set."""
        return _BAUDS_BY_CODE.get(termios.tcgetattr(self._host_end)[5], 0)

    def read(self) -> bytes:
        # A real port stops being exclusive when its user dies. This one would not, since we keep it open.
        fcntl.ioctl(self._host_end, termios.TIOCNXCL)
        return super().read()

    def close(self) -> None:
        if self._link.is_symlink() and os.readlink(self._link) == self._device:
            self._link.unlink()
        os.close(self._host_end)
        os.close(self._descriptor)


class SerialPort(Line):
    def __init__(self, path: Path) -> None:
        try:
            self._serial = serial.Serial(str(path), timeout=0, exclusive=True)
        except OSError as error:
            raise InputError(f"{path} cannot carry a virtual receiver: {error}") from None
        self._descriptor = self._serial.fileno()

    def host_baud(self, own: int) -> int:
        """The port follows the receiver's speed, and a real wire garbles a mismatch by itself."""
        if self._serial.baudrate != own:
            self._serial.baudrate = own
        return own

    def close(self) -> None:
        self._serial.close()
