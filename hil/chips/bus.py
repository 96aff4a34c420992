"""An I2C bus with virtual chips on it, which stands in for `smbus2.SMBus`."""

import ctypes
import errno
import os
import random
import time
from collections.abc import Callable, Sequence

from smbus2 import i2c_msg

from ahrsd.drivers.i2c import BITS_PER_BYTE, Clock
from ahrsd.drivers.linux_bus import KernelDriver
from ahrsd.hil.chips.base import VirtualChip

SMBUS_BLOCK_LIMIT = 32
MESSAGE_LIMIT = 8192
READ_FLAG = 1


def _failure(code: int) -> OSError:
    return OSError(code, os.strerror(code))


class VirtualBus:
    """Set the attributes to cause faults. On simulated time, give a `sleep` that advances the clock."""

    def __init__(self, clock: Clock, sleep: Callable[[float], object] = time.sleep, seed: int = 0) -> None:
        self.clock = clock
        self.chips: list[VirtualChip] = []
        self.nack_share = 0.0
        """The share of transfers that are not acknowledged"""
        self.hang: float | None = None
        """Every transfer times out after this many seconds. Linux waits for 1."""
        self.held_until = 0.0
        """A transfer that starts before this time succeeds, but does not return until then."""
        self.speed: float | None = None
        """Bits a second. None takes no time."""
        self.error: int | None = None
        """Every transfer fails at once with this errno, as EOPNOTSUPP from an adapter that has only SMBus."""
        self.kernel_drivers: dict[int, str] = {}
        """By address. As in Linux, they stop no transfer."""
        self.transfers = 0
        self.sleep = sleep
        self._random = random.Random(seed)

    def attach(self, chip: VirtualChip) -> None:
        self.chips += [part for part in (chip.host, chip, chip.magnetometer) if part]

    def duration(self, written: int, wanted: int) -> float:
        if self.hang is not None:
            return self.hang
        bits = (written + wanted + bool(written) + bool(wanted)) * BITS_PER_BYTE
        return max(bits / self.speed if self.speed else 0.0, self.held_until - self.clock())

    def exchange(self, address: int, written: bytes, wanted: int) -> bytes:
        """Write and then read, at once. The caller lets `duration` pass."""
        self.transfers += 1
        if max(len(written), wanted) > MESSAGE_LIMIT:
            raise _failure(errno.EINVAL)
        if self.hang is not None:
            raise _failure(errno.ETIMEDOUT)
        if self.error:
            raise _failure(self.error)
        if self.nack_share and self._random.random() < self.nack_share:
            raise _failure(errno.EREMOTEIO)
        for chip in self.chips:
            if chip.address == address and chip.answers():
                return chip.exchange(written, wanted)
        raise _failure(errno.EREMOTEIO)

    def i2c_rdwr(self, *messages: i2c_msg) -> None:
        first, last = messages[0], messages[-1]
        first_reads, last_reads = first.flags & READ_FLAG, last.flags & READ_FLAG
        if len(messages) != 1 + (last_reads > first_reads):
            raise _failure(errno.EOPNOTSUPP)  # the Pi's controller takes one read, and only at the end
        written = b"" if first_reads else first.buf[: first.len]
        wanted = last.len if last_reads else 0
        ctypes.memmove(last.buf, self.transfer(first.addr, written, wanted), wanted)

    def kernel_driver(self, address: int) -> KernelDriver | None:
        name = self.kernel_drivers.get(address)
        return KernelDriver(name, f"1-{address:04x}") if name else None

    def read_byte_data(self, address: int, register: int) -> int:
        return self.transfer(address, bytes([register]), 1)[0]

    def write_byte_data(self, address: int, register: int, value: int) -> None:
        self.transfer(address, bytes([register, value]), 0)

    def read_i2c_block_data(self, address: int, register: int, length: int) -> list[int]:
        if length > SMBUS_BLOCK_LIMIT:
            raise ValueError(f"an SMBus block holds at most {SMBUS_BLOCK_LIMIT} bytes")
        return list(self.transfer(address, bytes([register]), length))

    def write_i2c_block_data(self, address: int, register: int, data: Sequence[int]) -> None:
        self.transfer(address, bytes([register, *data]), 0)

    def close(self) -> None:
        """The chips run on, as real ones do."""

    def transfer(self, address: int, written: bytes, wanted: int) -> bytes:
        seconds = self.duration(len(written), wanted)
        try:
            return self.exchange(address, written, wanted)
        finally:
            if seconds:
                self.sleep(seconds)
