"""The chips that have a driver, in the order in which they are looked for, and the search for them."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from ahrsd.drivers.chips.akm import Ak09916, Ak8963
from ahrsd.drivers.chips.base import Chip, Imu, Magnetometer
from ahrsd.drivers.chips.hmc5883l import Hmc5883l
from ahrsd.drivers.chips.icm20948 import Icm20948
from ahrsd.drivers.chips.icm42688p import Icm42688p
from ahrsd.drivers.chips.lis3mdl import Lis3mdl
from ahrsd.drivers.chips.lsm6 import Lsm6
from ahrsd.drivers.chips.mmc5983ma import Mmc5983ma
from ahrsd.drivers.chips.mpu import Mpu
from ahrsd.drivers.chips.qmc5883l import Qmc5883l
from ahrsd.drivers.i2c import NOT_ACKNOWLEDGED, Device, HeldByKernel, Wire

IMUS: tuple[type[Imu], ...] = (Icm42688p, Lsm6, Mpu, Icm20948)
"""An MPU keeps a factory figure where the ICM-20948 has its identity, so it is asked first."""
MAGNETOMETERS: tuple[type[Magnetometer], ...] = (Mmc5983ma, Hmc5883l, Lis3mdl, Qmc5883l, Ak09916, Ak8963)
"""Those inside an IMU come last: whoever adds a separate one means it to be used."""

AnyChip = TypeVar("AnyChip", bound=Chip)


def search(
    wire: Wire, drivers: Sequence[type[AnyChip]], address: int | None = None, uncover: bool = False
) -> Iterator[tuple[type[AnyChip], Device, str]]:
    """The driver, device and name of each chip that answers. Writes nothing unless asked to `uncover`.

    Raises HeldByKernel after the last of them, if a kernel driver holds what may be another.
    """
    settled: set[int] = set()
    held: list[HeldByKernel] = []
    for driver in drivers:
        for candidate in [address] if address else driver.addresses:
            if candidate in settled:
                continue
            device = Device(wire, candidate)
            try:
                if uncover:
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
                yield driver, device, name
    if held:
        raise held[0]
