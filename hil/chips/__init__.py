"""Register-level models of the chips, for a `VirtualBus`."""

from collections.abc import Callable

from ahrsd.drivers.i2c import Clock
from ahrsd.errors import InputError
from ahrsd.hil.chips.akm import Ak09916, Ak8963
from ahrsd.hil.chips.base import VirtualChip, VirtualImu
from ahrsd.hil.chips.icm20948 import Icm20948
from ahrsd.hil.chips.icm42688p import Icm42688p
from ahrsd.hil.chips.lsm6 import Lsm6
from ahrsd.hil.chips.magnetometers import Hmc5883l, Lis3mdl, Mmc5983ma, Qmc5883l
from ahrsd.hil.chips.mpu import MPU_IDENTITIES, Mpu
from ahrsd.hil.chips.physics import FLAWLESS, Physics, Source
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.samples import Vector

MODELS: dict[str, type[VirtualChip]] = {
    "icm20948": Icm20948,
    **dict.fromkeys(MPU_IDENTITIES, Mpu),
    "icm42688p": Icm42688p,
    "lsm6dsox": Lsm6,
    "ism330dhcx": Lsm6,
    "ak09916": Ak09916,
    "ak8963": Ak8963,
    "lis3mdl": Lis3mdl,
    "mmc5983ma": Mmc5983ma,
    "qmc5883l": Qmc5883l,
    "hmc5883l": Hmc5883l,
}
BUILT_IN = {"icm20948": "ak09916", "mpu9250": "ak8963", "mpu9255": "ak8963"}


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
    if name in BUILT_IN and isinstance(chip, VirtualImu):
        inner = (Ak09916 if BUILT_IN[name] == "ak09916" else Ak8963)(BUILT_IN[name], physics, clock, -clock_error)
        inner.reachable, chip.magnetometer = chip.bypassed, inner
    return chip
