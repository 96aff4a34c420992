"""A `/dev/i2c-N`, and what the kernel knows about the chips on it."""

import errno
import fcntl
import functools
import os
from pathlib import Path
from typing import NamedTuple

from smbus2 import I2cFunc, SMBus, i2c_msg

I2C_SLAVE = 0x0703
DEVICES = Path("/sys/bus/i2c/devices")


class KernelDriver(NamedTuple):
    name: str | None
    device: str
    """The kernel's name for the chip, such as 1-0068"""


class LinuxBus(SMBus):
    def __init__(self, path: str) -> None:
        super().__init__()
        try:
            self.open(path)
            if not self.funcs & I2cFunc.I2C:
                raise OSError(errno.EOPNOTSUPP, os.strerror(errno.EOPNOTSUPP))
        except OSError:
            self.close()
            raise
        # Building messages costs more than sending them.
        self._messages = functools.lru_cache(maxsize=64)(_messages)

    def transfer(self, address: int, written: bytes, wanted: int) -> bytes:
        """By `i2c_rdwr`, because SMBus block reads stop at 32 bytes."""
        messages = self._messages(address, written, wanted)
        self.i2c_rdwr(*messages)
        data: bytes = messages[-1].buf[:wanted]  # `bytes(message)` would make a foreign call
        return data

    def kernel_driver(self, address: int) -> KernelDriver | None:
        """`i2c_rdwr` reaches a chip even while a driver is bound to it. Only I2C_SLAVE refuses."""
        assert self.fd is not None
        try:
            fcntl.ioctl(self.fd, I2C_SLAVE, address)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            return _bound_driver(os.minor(os.fstat(self.fd).st_rdev), address)
        return None


def _messages(address: int, written: bytes, wanted: int) -> list[i2c_msg]:
    write = [i2c_msg.write(address, written)] if written else []
    return [*write, i2c_msg.read(address, wanted)] if wanted else write


def _bound_driver(bus: int, address: int) -> KernelDriver:
    """The kernel also refuses for a chip on the other side of a multiplexer, whose bus is above or below this one."""
    ours = (DEVICES / f"i2c-{bus}").resolve()
    for link in sorted(DEVICES.glob(f"*-{address:04x}/driver")):
        theirs = link.parent.resolve().parent
        if theirs.is_relative_to(ours) or ours.is_relative_to(theirs):
            return KernelDriver(link.resolve().name, link.parent.name)
    return KernelDriver(None, f"{bus}-{address:04x}")
