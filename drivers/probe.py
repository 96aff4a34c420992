"""What is on an I2C bus, and how fast the bus runs."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from ahrsd.drivers import i2c
from ahrsd.drivers.bus_names import BusName
from ahrsd.drivers.chips import table, unsupported
from ahrsd.drivers.chips.base import Imu
from ahrsd.drivers.chips.table import AIRSPEED_SENSORS, BAROMETERS, IMUS, MAGNETOMETERS, AnyChip, search
from ahrsd.errors import InputError

NOTES = {
    "mpu6500": "it has no magnetometer, though it is often sold as an MPU-9250",
    "mpu6515": "it has no magnetometer, though it is often sold as an MPU-9250",
    "mpu-clone": "its identity is none of InvenSense's: it is run as an MPU-6500, so check it with care",
    "qmc5883l": "it is often sold as an HMC5883L",
    "qmc5883p": "it is often sold as an HMC5883L or QMC5883L",
    "icm20689": "it is often sold as an MPU-6050",
    "ms4525do": "it has no identity register, so that is judged by its address and the form of its answer",
    "bno085": "it has no identity register, so that is judged by its address and the form of its answer",
}
SWITCHING_TIME = 0.015
"""For an IMU to wake, or its auxiliary master to finish"""
SHORT_READ, LONG_READ = 1, 25


class Found(NamedTuple):
    address: int
    kind: Literal["imu", "magnetometer", "barometer", "airspeed", "unsupported", "unknown", "held"]
    name: str | None
    note: str = ""


class Scan(NamedTuple):
    chips: list[Found]
    """Of each kind, the first is the one that `auto` takes"""
    speed: float | None
    """The clock in Hz. None without a known chip to read, or on a bus too quick to time."""


def scan(
    bus: BusName,
    open_bus: Callable[[BusName], i2c.Bus] = i2c.open_bus,
    clock: i2c.Clock = time.monotonic,
    sleep: Callable[[float], object] = time.sleep,
    magnetometer: str = "auto",
    airspeed_address: int | None = None,
) -> Scan:
    """Reads only at the addresses of known chips. The only writes open an identified IMU's bypass, and are undone.

    Raises InputError, with the fix, when the bus cannot be used.
    """
    with contextlib.closing(i2c.Wire(bus, open_bus, clock)) as wire:
        try:
            return _scan(wire, sleep, magnetometer, airspeed_address)
        except OSError as error:
            raise InputError(wire.complaint(error)) from None


def _scan(wire: i2c.Wire, sleep: Callable[[float], object], magnetometer: str, airspeed_address: int | None) -> Scan:
    imus = list(_free(wire, IMUS))
    with contextlib.ExitStack() as stack:
        for driver, device, _ in imus:
            stack.enter_context(_bypassed(driver, device, sleep))
        magnetometers = list(_free(wire, table.magnetometers(magnetometer)))
        timed = [*imus, *magnetometers][:1]
        speed = _speed(timed[0][1], timed[0][0].identity_register) if timed else None
    found = [Found(device.address, "imu", name, NOTES.get(name, "")) for _, device, name in imus]
    found += [Found(device.address, "magnetometer", name, NOTES.get(name, "")) for _, device, name in magnetometers]
    found += [Found(device.address, "barometer", name) for _, device, name in _free(wire, BAROMETERS)]
    for _, device, name in _free(wire, AIRSPEED_SENSORS, airspeed_address):
        found.append(Found(device.address, "airspeed", name, NOTES[name]))
    known = {address for driver in (*IMUS, *MAGNETOMETERS, *BAROMETERS) for address in driver.addresses}
    others = {address for family in unsupported.FAMILIES for address in family.addresses}
    for address in sorted((known | others) - {chip.address for chip in found}):
        found += _stranger(i2c.Device(wire, address), address in known)
    return Scan(found, speed)


def _free(
    wire: i2c.Wire, drivers: Sequence[type[AnyChip]], address: int | None = None
) -> Iterator[tuple[type[AnyChip], i2c.Device, str]]:
    with contextlib.suppress(i2c.HeldByKernel):  # `_stranger` reports each of those
        yield from search(wire, drivers, address)


@contextlib.contextmanager
def _bypassed(driver: type[Imu], device: i2c.Device, sleep: Callable[[float], object]) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for register, (bit, wanted) in driver.bypass.items():
            before = device.read(register)[0]
            if bool(before & bit) != wanted:
                device.write(register, before ^ bit)
                undo.callback(device.write, register, before)
                sleep(SWITCHING_TIME)
        yield


def _stranger(device: i2c.Device, usual: bool) -> list[Found]:
    """Only at the usual address of a supported chip does it matter what else is there."""
    try:
        if name := unsupported.identify(device):
            return [Found(device.address, "unsupported", name, NOTES.get(name, ""))]
        if not usual:
            return []
        device.read(0x00)
    except i2c.HeldByKernel as error:
        return (
            [Found(device.address, "held", "clock" if error.is_clock else None, str(error.strerror))] if usual else []
        )
    except OSError as error:
        if error.errno not in i2c.NOT_ACKNOWLEDGED:
            raise
        return []
    note = "a real-time clock, or an ICM that another program left in the wrong bank (the daemon cures that)"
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
