"""Register-level models of the chips, for a `VirtualBus`."""

from collections.abc import Callable

from ahrsd.drivers.i2c import Clock
from ahrsd.errors import InputError
from ahrsd.hil.chips.akm import Ak09916, Ak09918, Ak8963, Akm
from ahrsd.hil.chips.auxiliary_bus import ImuWithAuxiliaryBus
from ahrsd.hil.chips.base import VirtualChip, VirtualMagnetometer
from ahrsd.hil.chips.icm20948 import Icm20948
from ahrsd.hil.chips.icm42688p import Icm42688p
from ahrsd.hil.chips.lsm6 import Lsm6
from ahrsd.hil.chips.lsm9ds1 import Lsm9ds1, Lsm9ds1Magnetometer
from ahrsd.hil.chips.magnetometers import Hmc5883l, Ist8310, Lis3mdl, Mmc5983ma, Qmc5883l, Qmc5883p
from ahrsd.hil.chips.mpu import MPU_IDENTITIES, Mpu
from ahrsd.hil.chips.physics import FLAWLESS, Physics, Source
from ahrsd.hil.chips.pressure import Bmp280, Bmp388, Ms4525do
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.samples import Vector

MODELS: dict[str, type[VirtualChip]] = {
    "icm20948": Icm20948,
    **dict.fromkeys(MPU_IDENTITIES, Mpu),
    "icm42688p": Icm42688p,
    "lsm6dsox": Lsm6,
    "ism330dhcx": Lsm6,
    "lsm9ds1": Lsm9ds1,
    "lsm9ds1-mag": Lsm9ds1Magnetometer,
    "ak09916": Ak09916,
    "ak09918": Ak09918,
    "ak8963": Ak8963,
    "lis3mdl": Lis3mdl,
    "mmc5983ma": Mmc5983ma,
    "qmc5883l": Qmc5883l,
    "qmc5883p": Qmc5883p,
    "hmc5883l": Hmc5883l,
    "ist8310": Ist8310,
    **dict.fromkeys(("bmp280", "bme280"), Bmp280),
    **dict.fromkeys(("bmp388", "bmp390"), Bmp388),
    "ms4525do": Ms4525do,
}
BUILT_IN = {"icm20948": "ak09916", "mpu9250": "ak8963", "mpu9255": "ak8963", "lsm9ds1": "lsm9ds1-mag"}


def create(
    name: str,
    source: Source,
    clock: Clock,
    seed: int = 0,
    *,
    mounting: Vector = (0.0, 0.0, 0.0),
    errors: SensorErrors | None = None,
    temperature: float | Callable[[float], float] = 25.0,
    clock_error: float = 0.008,
    address: int | None = None,
) -> VirtualChip:
    """A chip as it is at power-on, with its built-in magnetometer if it has one.

    `clock` gives the source's time. `mounting` is roll, pitch and heading of the chip in the body, in degrees.
    Without `errors` the chip has only its own noise. `temperature` is in °C, or a function of time.
    """
    if name not in MODELS:
        raise InputError(f"there is no virtual chip {name!r}: choose from {', '.join(MODELS)}")
    physics = Physics(source, seed, mounting, errors or FLAWLESS, temperature)
    chip = MODELS[name](name, physics, clock, clock_error)
    chip.address = address or chip.address
    inner = MODELS[BUILT_IN[name]](BUILT_IN[name], physics, clock, -clock_error) if name in BUILT_IN else None
    if isinstance(inner, VirtualMagnetometer):
        chip.magnetometer = inner
    if isinstance(inner, Akm) and isinstance(chip, ImuWithAuxiliaryBus):
        inner.reachable = chip.bypassed
    if isinstance(chip, Lsm9ds1Magnetometer):
        chip.host = Lsm9ds1("lsm9ds1", physics, clock, -clock_error)
    return chip
