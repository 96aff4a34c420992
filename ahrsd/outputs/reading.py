"""A solution as an instrument shows it. Every encoder starts here, so all agree on what is known.

It is compiled because Python's own rounding and formatting of floats were most of an encoder's time.
"""

import math
from collections.abc import Iterable

import msgspec
from cython.cimports.libc.math import cos, fabs, floor, isfinite, sin

from ahrsd.samples import Vector
from ahrsd.solution import Solution
from ahrsd.vectors import euler_angles

_DEGREES = math.degrees(1)
_NEAR_VERTICAL = math.radians(85)
_MOST_DIGITS = 1e15


class Reading(msgspec.Struct, frozen=True):
    """Degrees and degrees a second. What is invalid, unknown or not finite is None."""

    roll: float | None = None
    pitch: float | None = None
    true_heading: float | None = None
    magnetic_heading: float | None = None
    turn_rate: float | None = None
    """Of the heading, which in a bank is not the rate about the body's down axis"""
    rates: Vector | None = None
    sigma: tuple[float | None, float | None, float | None] = (None, None, None)

    @property
    def heading(self) -> float | None:
        """True if that is known, else magnetic. Only for protocols that can say which it is."""
        return self.magnetic_heading if self.true_heading is None else self.true_heading


_latest = [(Solution(0.0), Reading())]


def read(solution: Solution) -> Reading:
    """Every output asks about the same solution, so the last answer is kept."""
    asked, reading = _latest[0]
    if asked is not solution:
        reading = _read(solution)
        _latest[0] = solution, reading
    return reading


def _read(solution: Solution) -> Reading:
    quaternion, rates = solution.quaternion, solution.rates
    if quaternion is None or not all_finite(quaternion):
        return Reading()
    roll, pitch, heading = euler_angles(quaternion)
    rates = rates if rates is not None and all_finite(rates) else None
    true_heading = magnetic_heading = turn_rate = None
    if solution.heading_valid and solution.heading_is_true:
        true_heading = heading
        magnetic_heading = None if solution.declination is None else heading - solution.declination
    elif solution.heading_valid:
        magnetic_heading = heading
    if solution.tilt_valid and rates and fabs(pitch) < _NEAR_VERTICAL:
        _, pitch_rate, yaw_rate = rates
        turn_rate = (pitch_rate * sin(roll) + yaw_rate * cos(roll)) / cos(pitch)
    sigma = solution.sigma or (None, None, None)
    return Reading(
        roll=roll * _DEGREES if solution.tilt_valid else None,
        pitch=pitch * _DEGREES if solution.tilt_valid else None,
        true_heading=degrees(true_heading),
        magnetic_heading=degrees(magnetic_heading),
        turn_rate=degrees(turn_rate),
        rates=(rates[0] * _DEGREES, rates[1] * _DEGREES, rates[2] * _DEGREES) if rates else None,
        sigma=(degrees(sigma[0]), degrees(sigma[1]), degrees(sigma[2])),
    )


def all_finite(values: Iterable[float]) -> bool:
    total = 0.0
    for value in values:
        total += value
    return bool(isfinite(total))


def finite(value: float | None) -> float | None:
    return value if value is not None and isfinite(value) else None


def degrees(angle: float | None) -> float | None:
    return float(angle) * _DEGREES if angle is not None and isfinite(angle) else None


def bearing(angle: float | None, decimals: int) -> float | None:
    """From 0 up to but not including 360, once rounded to that many decimals."""
    if angle is None:
        return None
    within = _rounded(angle % 360, decimals)
    return 0.0 if within == 360 else within


def rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else _rounded(value, decimals)


def rounded_vector(vector: Iterable[float] | None, decimals: int) -> list[float | None] | None:
    return None if vector is None else [_rounded(each, decimals) for each in vector]


def fixed(value: float, decimals: int) -> str:
    """With one decimal or more, and no sign on a zero. It must be finite, and need fewer than 16 digits."""
    units = int(fabs(value) * _power_of_ten(decimals) + 0.5)
    digits = f"{units:d}".zfill(decimals + 1)
    point = len(digits) - decimals
    return f"{'-' if value < 0 and units else ''}{digits[:point]}.{digits[point:]}"


def _rounded(value: float, decimals: int) -> float:
    scale = _power_of_ten(decimals)
    return floor(value * scale + 0.5) / scale if fabs(value * scale) < _MOST_DIGITS else value


def _power_of_ten(exponent: int) -> float:
    power = 1.0
    for _ in range(exponent):
        power *= 10.0
    return power
