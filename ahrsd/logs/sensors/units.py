"""The units of a log that does not state them, from its first rows. Each comes with the reason for it."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.errors import InputError
from ahrsd.logs.sensors.consistency import Consistency
from ahrsd.logs.table.clues import GyroUnitEvidence, too_noisy_for_radians, typical_size
from ahrsd.logs.table.units import unit_option
from ahrsd.samples import Array, SensorRows

_DEGREE = math.pi / 180
_READINGS_OF_GRAVITY = (1.0, STANDARD_GRAVITY / 0.3048, 1000.0, 1366.0, *(2.0**power for power in range(7, 16)))
_DEGREES_A_COUNT = (1.0, 1e-3, 1e-3 / _DEGREE, *(0.004375 * 2**power for power in range(6)), 1 / 14.375, 1 / 16)
"""Whole degrees, millidegrees, MAVLink's milliradians, ST's gyros, the ITG-3200 and the BNO055."""
_FULL_SCALES = (125, 250, 500, 1000, 2000, 4000)
"""°/s in 32768 counts, as InvenSense and Bosch have it."""
_FIELDS = {1.0: (5, 250), 100.0: (0.15, 0.7), 1e-3: (15e3, 70e3), 1e3: (0.015, 0.07), 1e6: (15e-6, 70e-6)}
_USUAL_FIELD = 50.0


class Unit(NamedTuple):
    size: float
    reason: str = ""


ASSUMED = Unit(1.0, "assumed")


def accel_unit(accel: Array) -> Unit:
    size = typical_size(accel)
    if size is None or 5 < size < 25:
        return Unit(1.0)
    with np.errstate(over="ignore"):
        low, high = np.nanpercentile(np.linalg.norm(accel, axis=1), (25, 75))
    nearest = min(_READINGS_OF_GRAVITY, key=lambda reading: abs(math.log(size / reading)))
    if high - low < 0.3 * size and abs(size / nearest - 1) < 0.12:
        return Unit(STANDARD_GRAVITY / nearest, "by the size of gravity")
    if 0.5 < size < 2:
        raise InputError(
            f"the accelerometer reads about {size:.2f}, but not steadily. If that is g, add --accel-unit g. "
            "If gravity has been taken out, export the accelerometer's own reading"
        )
    if size > 30:
        raise InputError(
            f"gravity reads {size:.0f}, so the accelerometer looks like counts: "
            f"give the size of one, such as --accel-unit 1/{size:.0f}g"
        )
    return ASSUMED


def mag_unit(mag: Array) -> Unit:
    """Heading needs only the field's direction, so counts and a normalised field are given the usual strength."""
    size = typical_size(mag)
    if size is None:
        return ASSUMED
    for unit, (least, most) in _FIELDS.items():
        if least < size < most:
            return Unit(unit, "by the size of the field" * (unit != 1))
    return Unit(_USUAL_FIELD / size, f"{'normalised' if size < 5 else 'counts'}, scaled to {_USUAL_FIELD:g} uT")


def gyro_unit(rows: SensorRows) -> Unit:
    """The other sensors are in SI already."""
    rates = rows.gyro[np.isfinite(rows.gyro)]
    counts = len(rates) > 0 and not (rates % 1).any() and np.abs(rates).max() > 20
    check = Consistency()
    check.add(rows)
    if mend := check.mend():
        scale = mend.change.scale
        units = [*_DEGREES_A_COUNT, *(each / 32768 for each in _FULL_SCALES)] if counts else [1.0, 1e-3]
        nearest = min((_DEGREE * each for each in units), key=lambda unit: abs(math.log(scale / unit)))
        error = abs(math.log(scale / nearest))
        if (error < 0.04 and mend.misfit < 0.03) if counts else error < 0.7:
            return Unit(nearest, "by the motion")
        if counts:
            raise InputError(
                f"the gyro looks like counts. By the motion, --gyro-unit {unit_option('gyro', scale)} fits roughly: "
                "add that, or better the size in the chip's data sheet"
            )
    if mend or check.confirms():
        return ASSUMED
    if not (counts or _too_fast(rows, 1.0) or too_noisy_for_radians(rows.gyro, rows.accel)):
        return ASSUMED
    if counts or _too_fast(rows, _DEGREE) or too_noisy_for_radians(rows.gyro * _DEGREE, rows.accel):
        raise InputError(
            "the gyro looks like counts, and the log begins with too little motion to measure them. Give the size of "
            "one from the chip's data sheet, such as --gyro-unit 1/131deg/s or --gyro-unit 0.00875deg/s"
        )
    return Unit(_DEGREE, "as it is too large for rad/s")


def _too_fast(rows: SensorRows, unit: float) -> bool:
    evidence = GyroUnitEvidence()
    evidence.add(rows.t, rows.gyro * unit, rows.accel)
    return evidence.too_fast
