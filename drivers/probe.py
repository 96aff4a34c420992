"""What is on an I2C bus, and how fast the bus runs."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from ahrsd.drivers import i2c
from ahrsd.drivers.bus_names import BusName
from ahrsd.drivers.chips.base import Imu
from ahrsd.drivers.chips.table import IMUS, MAGNETOMETERS, AnyChip, search
from ahrsd.errors import InputError

UNSUPPORTED = (
    ((0x2C,), 0x00, {0x80: "qmc5883p"}),
    ((0x68, 0x69), 0x75, {0x42: "icm42605", 0x44: "icm42686"}),
    ((0x6A, 0x6B), 0x0F, {0x68: "lsm9ds1", 0x69: "lsm6ds33", 0x6A: "lsm6ds3"}),
)
"""Addresses, identity register and identities of chips that get bought by mistake"""
NOTES = {
    "mpu6500": "it has no magnetometer, though it is often sold as an MPU-9250",
    "mpu6515": "it has no magnetometer, though it is often sold as an MPU-9250",
    "mpu-clone": "its identity is none of InvenSense's: it is run as an MPU-6500, so check it with care",
    "qmc5883l": "it is often sold as an HMC5883L",
    "qmc5883p": "it is often sold as an HMC5883L or QMC5883L, but its registers differ",
}
SHORT_READ, LONG_READ = 1, 25


class Found(NamedTuple):
    address: int
    kind: Literal["imu", "magnetometer", "unsupported", "unknown", "held"]
    name: str | None
    note: str = ""


class Scan(NamedTuple):
    chips: list[Found]
    """Of each kind, the first is the one that `auto` takes"""
    speed: float | None
    """The clock in Hz. None without a known chip to read, or on a bus too quick to time."""


def scan(
    bus: BusName, open_bus: Callable[[BusName], i2c.Bus] = i2c.open_bus, clock: i2c.Clock = time.monotonic
) -> Scan:
    """Reads only at the addresses of known chips. The one write is to an identified IMU's bypass switch, and is undone.

    Raises InputError, with the fix, when the bus cannot be used.
    """
    with contextlib.closing(i2c.Wire(bus, open_bus, clock)) as wire:
        try:
            return _scan(wire)
        except OSError as error:
            raise InputError(wire.complaint(error)) from None


def _scan(wire: i2c.Wire) -> Scan:
    imus = list(_free(wire, IMUS))
    with contextlib.ExitStack() as stack:
        for driver, device, _ in imus:
            stack.enter_context(_bypassed(driver, device))
        magnetometers = list(_free(wire, MAGNETOMETERS))
        timed = [*imus, *magnetometers][:1]
        speed = _speed(timed[0][1], timed[0][0].identity_register) if timed else None
    found = [Found(device.address, "imu", name, NOTES.get(name, "")) for _, device, name in imus]
    found += [Found(device.address, "magnetometer", name, NOTES.get(name, "")) for _, device, name in magnetometers]
    known = {address for driver in (*IMUS, *MAGNETOMETERS) for address in driver.addresses}
    known.update(address for addresses, _, _ in UNSUPPORTED for address in addresses)
    for address in sorted(known - {chip.address for chip in found}):
        found += _stranger(i2c.Device(wire, address))
    return Scan(found, speed)


def _free(wire: i2c.Wire, drivers: Sequence[type[AnyChip]]) -> Iterator[tuple[type[AnyChip], i2c.Device, str]]:
    with contextlib.suppress(i2c.HeldByKernel):  # `_stranger` reports each of those
        yield from search(wire, drivers)


@contextlib.contextmanager
def _bypassed(driver: type[Imu], device: i2c.Device) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for register, (bit, wanted) in driver.bypass.items():
            before = device.read(register)[0]
            if bool(before & bit) != wanted:
                device.write(register, before ^ bit)
                undo.callback(device.write, register, before)
        yield


def _stranger(device: i2c.Device) -> list[Found]:
    try:
        device.read(0x00)
        for addresses, register, names in UNSUPPORTED:
            if device.address in addresses and (name := names.get(device.read(register)[0])):
                return [Found(device.address, "unsupported", name, NOTES.get(name, ""))]
    except i2c.HeldByKernel as error:
        return [Found(device.address, "held", "clock" if error.is_clock else None, str(error.strerror))]
    except OSError as error:
        if error.errno not in i2c.NOT_ACKNOWLEDGED:
            raise
        return []
    note = "a real-time clock, or an ICM-20948 that another program left in the wrong bank (the daemon cures that)"
    return [Found(device.address, "unknown", None, f"perhaps {note}" if device.address == 0x68 else "")]


def _speed(device: i2c.Device, register: int) -> float | None:
    """From the difference between a long read and a short one, which leaves out the time spent in the kernel."""

    def duration(length: int) -> float:
        started = device.wire.clock()
        device.read(register, length)
        return device.wire.clock() - started

    short, long = (min(duration(length) for _ in range(20)) for length in (SHORT_READ, LONG_READ))
    bits = (LONG_READ - SHORT_READ) * i2c.BITS_PER_BYTE
    return bits / (long - short) if long - short > bits / 5e6 else None
