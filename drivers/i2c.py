"""Register access over I2C."""

import contextlib
import errno
import time
from collections.abc import Callable
from typing import Protocol

from ahrsd.drivers.bus_names import BusName, device_path, socket_address
from ahrsd.drivers.linux_bus import DEVICES, KernelDriver, LinuxBus
from ahrsd.drivers.socket_bus import SocketBus

Clock = Callable[[], float]

NOT_ACKNOWLEDGED = (errno.EREMOTEIO, errno.ENXIO)
"""A chip can refuse only its address or a byte written to it, so such a read took nothing from its FIFO."""
TRIES = 3
BITS_PER_BYTE = 9
OWNER_INTERVAL = 0.25
"""A kernel driver can be bound at any time. It is looked for before each write, and this often before reads."""
CAUSES = {
    errno.ETIMEDOUT: "hangs, and a transfer timed out: check the wiring for a short",
    errno.EOPNOTSUPP: "cannot make plain I2C transfers, as its adapter is limited to SMBus or to short messages: "
    "use another adapter",
    errno.ENODEV: "has lost its adapter: plug that in again",
    errno.ESHUTDOWN: "has lost its adapter: plug that in again",
    errno.EAGAIN: "lost arbitration: another master uses it, or it picks up noise",
}


class Bus(Protocol):
    def transfer(self, address: int, written: bytes, wanted: int) -> bytes:
        """A write, a read, or a write and then a read."""

    def kernel_driver(self, address: int) -> KernelDriver | None: ...
    def close(self) -> None: ...


def open_bus(name: BusName) -> Bus:
    address = socket_address(name)
    return SocketBus(address) if address else LinuxBus(device_path(name) or str(name))


class Unusable(OSError):
    """A bus or a chip cannot be used, for a known cause. `strerror` says why and what to do."""


class HeldByKernel(Unusable):
    def __init__(self, driver: KernelDriver, address: int, bus: str) -> None:
        self.is_clock = (driver.name or "").startswith("rtc")
        who = f"the kernel driver {driver.name}" if driver.name else "a kernel driver"
        fix = (
            f"remove its dtoverlay from config.txt or blacklist its module, or until the next boot run "
            f"`echo {driver.device} | sudo tee {DEVICES / driver.device}/driver/unbind`"
        )
        if self.is_clock:
            fix = "that is a real-time clock, so a sensor needs another address"
        super().__init__(errno.EBUSY, f"{who} holds the chip at 0x{address:02X} on {bus}, so it is left alone: {fix}")


class Wire:
    """A bus that is opened when needed and again after an error, and that counts its traffic."""

    def __init__(
        self, name: BusName, open_bus: Callable[[BusName], Bus] = open_bus, clock: Clock = time.monotonic
    ) -> None:
        self.label = device_path(name) or str(name)
        self.clock = clock
        self.bits = 0
        self.best_speed = 0.0
        """Bits a second of the quickest transfer since this was cleared. Scheduling only ever slows one."""
        self.transferring = False
        self.timed_out = False
        """Whether the last transfer that ended did so"""
        self._owner_due: dict[int, float] = {}
        self._name = name
        self._open_bus = open_bus
        self._bus: Bus | None = None

    def transfer(self, address: int, written: bytes, wanted: int) -> bytes:
        self.transferring = True
        try:
            bus = self._bus or self._open()
            started, both_ways = self.clock(), bool(written and wanted)
            if not both_ways or started >= self._owner_due.get(address, started):
                if driver := bus.kernel_driver(address):
                    raise HeldByKernel(driver, address, self.label)
                self._owner_due[address] = started + OWNER_INTERVAL
            data = bus.transfer(address, written, wanted)
        except OSError as error:
            self.timed_out = error.errno == errno.ETIMEDOUT
            if error.errno not in NOT_ACKNOWLEDGED:
                self.close()
            raise
        finally:
            self.transferring = False
        self.timed_out = False
        elapsed = self.clock() - started
        bits = (1 + both_ways + len(written) + wanted) * BITS_PER_BYTE  # the address is sent for each direction
        self.bits += bits
        if elapsed > 0 and bits > self.best_speed * elapsed:
            self.best_speed = bits / elapsed
        return data

    def close(self) -> None:
        bus, self._bus = self._bus, None
        self._owner_due.clear()
        if bus:
            with contextlib.suppress(OSError):
                bus.close()

    def complaint(self, error: OSError, chip: str = "a chip") -> str:
        if isinstance(error, Unusable):
            return str(error.strerror)
        if error.errno in NOT_ACKNOWLEDGED:
            return f"{chip} does not answer on {self.label} (NACK): check its power and wiring"
        cause = CAUSES.get(error.errno or 0, f"fails: {error.strerror or error}")
        return f"the I2C bus {self.label} {cause}"

    def _open(self) -> Bus:
        try:
            self._bus = self._open_bus(self._name)
        except OSError as error:
            raise Unusable(error.errno, self._explain(error)) from error
        return self._bus

    def _explain(self, error: OSError) -> str:
        if device_path(self._name) and error.errno == errno.ENOENT:
            return f"{self.label} does not exist: turn I2C on with `sudo raspi-config nonint do_i2c 0`"
        if device_path(self._name) and error.errno == errno.EACCES:
            return f"no permission to open {self.label}: add this user to the group i2c and log in again"
        if device_path(self._name) and error.errno == errno.EOPNOTSUPP:
            return self.complaint(error)
        if error.errno == errno.ENOTTY:
            return f"{self.label} is not an I2C bus"
        return f"cannot open {self.label}: {error.strerror or error}"


class Device:
    """One address on a bus."""

    def __init__(self, wire: Wire, address: int) -> None:
        self.wire = wire
        self.address = address
        self.errors = 0

    def read(self, register: int, length: int = 1) -> bytes:
        return self._transfer(register.to_bytes(), length)

    def receive(self, length: int) -> bytes:
        """A read that sends no register's number first."""
        return self._transfer(b"", length)

    def send(self, data: bytes) -> None:
        self._transfer(data, 0)

    def write(self, register: int, value: int) -> None:
        self.send(bytes((register, value)))

    def _transfer(self, written: bytes, wanted: int, tries: int = TRIES) -> bytes:
        try:
            return self.wire.transfer(self.address, written, wanted)
        except Unusable:
            raise
        except OSError as error:
            self.errors += 1
            if tries == 1 or error.errno not in NOT_ACKNOWLEDGED:
                raise
        return self._transfer(written, wanted, tries - 1)
