"""The chips that have a driver, in the order in which they are looked for, and the search for them."""

import contextlib
import errno
from collections.abc import Iterator, Sequence
from typing import TypeVar

from ahrsd.drivers.chips import unsupported
from ahrsd.drivers.chips.akm import Ak09916, Ak09918, Ak8963
from ahrsd.drivers.chips.base import Barometer, Chip, Imu, Magnetometer
from ahrsd.drivers.chips.bosch import Bmp280, Bmp388
from ahrsd.drivers.chips.hmc5883l import Hmc5883l
from ahrsd.drivers.chips.icm20948 import Icm20948
from ahrsd.drivers.chips.icm42688p import Icm42688p
from ahrsd.drivers.chips.ist8310 import Ist8310
from ahrsd.drivers.chips.lis3mdl import Lis3mdl
from ahrsd.drivers.chips.lsm6 import Lsm6
from ahrsd.drivers.chips.lsm9ds1 import Lsm9ds1, Lsm9ds1Magnetometer, SeparateLis3mdl
from ahrsd.drivers.chips.mmc5983ma import Mmc5983ma
from ahrsd.drivers.chips.mpu import Mpu
from ahrsd.drivers.chips.ms4525do import Ms4525do
from ahrsd.drivers.chips.qmc5883l import Qmc5883l
from ahrsd.drivers.chips.qmc5883p import Qmc5883p
from ahrsd.drivers.i2c import NOT_ACKNOWLEDGED, Device, HeldByKernel, Unusable, Wire

IMUS: tuple[type[Imu], ...] = (Icm42688p, Lsm6, Mpu, Icm20948, Lsm9ds1)
"""An MPU keeps a factory figure where the ICM-20948 has its identity, so it is asked first."""
MAGNETOMETERS: tuple[type[Magnetometer], ...] = (
    *(Mmc5983ma, Hmc5883l, SeparateLis3mdl, Qmc5883l, Qmc5883p, Ist8310, Ak09918),
    *(Ak09916, Ak8963, Lsm9ds1Magnetometer),
)
"""Those inside an IMU come last: whoever adds a separate one means it to be used."""
BAROMETERS: tuple[type[Barometer], ...] = (Bmp280, Bmp388)
AIRSPEED_SENSORS = (Ms4525do,)
DRIVERS: dict[str, tuple[type[Chip], ...]] = {
    "imu": IMUS,
    "magnetometer": MAGNETOMETERS,
    "barometer": BAROMETERS,
    "airspeed": AIRSPEED_SENSORS,
}
"""By the name of the configuration's table"""

AnyChip = TypeVar("AnyChip", bound=Chip)


def in_words(kind: str) -> str:
    return {"imu": "IMU", "airspeed": "airspeed sensor"}.get(kind, kind)


def magnetometers(wanted: str) -> tuple[type[Magnetometer], ...]:
    """A LIS3MDL and the LSM9DS1's magnetometer look the same, so the configuration's word for either is taken."""
    named = tuple(driver for driver in (Lis3mdl, Lsm9ds1Magnetometer) if wanted in driver.identities.values())
    return named + MAGNETOMETERS


def search(
    wire: Wire, drivers: Sequence[type[AnyChip]], address: int | None = None, uncover: bool = False
) -> Iterator[tuple[type[AnyChip], Device, str]]:
    """The driver, device and name of each chip that answers. Writes nothing unless asked to `uncover`.

    After the last of them it raises Unusable, if a kernel driver holds what may be another, or if uncovering too found
    only chips that have no driver.
    """
    settled: set[int] = set()
    held: list[HeldByKernel] = []
    strangers: dict[int, str | None] = {}
    # Any register may hold another model's identity by chance, so the models that belong at an address are asked first.
    for driver in sorted(drivers, key=lambda driver: address not in driver.addresses):
        for candidate in [address] if address else driver.addresses:
            if candidate in settled:
                continue
            device = Device(wire, candidate)
            try:
                if uncover and candidate not in strangers:
                    device.read(0x00)  # is anything there?
                    strangers[candidate] = unsupported.identify(device)
                if uncover and not strangers[candidate]:
                    driver.uncover(device)
                name = driver.identify(device)
            except OSError as error:
                if isinstance(error, HeldByKernel):
                    held += [error] if address or not error.is_clock else []
                elif error.errno not in NOT_ACKNOWLEDGED:
                    raise
                settled.add(candidate)
                continue
            if name:
                settled.add(candidate)
                strangers.pop(candidate, None)
                yield driver, device, name
    if held:
        raise held[0]
    if strangers:
        candidate, name = max(strangers.items(), key=lambda item: bool(item[1]))
        kind = in_words(next(kind for kind, known in DRIVERS.items() if drivers[-1] in known))
        what = f"the {name.upper()}" if name else "an unknown chip"
        text = f"no supported {kind} answers on {wire.label}, only {what} at 0x{candidate:02X}: run `ahrsd doctor`"
        raise Unusable(errno.ENOTSUP, text)


def unsupported_among(wire: Wire, drivers: Sequence[type[Chip]]) -> str | None:
    """A known chip without a driver at one of these drivers' addresses, in words. Writes nothing."""
    for address in sorted({address for driver in drivers for address in driver.addresses}):
        with contextlib.suppress(OSError):
            if name := unsupported.identify(Device(wire, address)):
                return f"the {name.upper()} at 0x{address:02X}"
    return None
