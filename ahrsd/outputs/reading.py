"""A solution as an instrument shows it. Every encoder starts here, so all agree on what is known."""

import math
from collections.abc import Iterable

import msgspec

from ahrsd.rotation import euler_angles
from ahrsd.samples import Vector
from ahrsd.solution import Solution

_NEAR_VERTICAL = math.radians(85)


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


def read(solution: Solution) -> Reading:
    quaternion, rates = solution.quaternion, solution.rates
    if quaternion is None or not all_finite(quaternion):
        return Reading()
    roll, pitch, heading = euler_angles(quaternion)
    rates = rates if rates is not None and all_finite(rates) else None
    true = magnetic = turn_rate = None
    if solution.heading_valid and solution.heading_is_true:
        true = heading
        magnetic = None if solution.declination is None else heading - solution.declination
    elif solution.heading_valid:
        magnetic = heading
    if solution.tilt_valid and rates and abs(pitch) < _NEAR_VERTICAL:
        turn_rate = (rates[1] * math.sin(roll) + rates[2] * math.cos(roll)) / math.cos(pitch)
    sigma = solution.sigma or (None, None, None)
    return Reading(
        roll=math.degrees(roll) if solution.tilt_valid else None,
        pitch=math.degrees(pitch) if solution.tilt_valid else None,
        true_heading=degrees(true),
        magnetic_heading=degrees(magnetic),
        turn_rate=degrees(turn_rate),
        rates=(math.degrees(rates[0]), math.degrees(rates[1]), math.degrees(rates[2])) if rates else None,
        sigma=(degrees(sigma[0]), degrees(sigma[1]), degrees(sigma[2])),
    )


def all_finite(values: Iterable[float]) -> bool:
    return math.isfinite(sum(values))


def finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def degrees(angle: float | None) -> float | None:
    return math.degrees(angle) if angle is not None and math.isfinite(angle) else None


def bearing(angle: float | None, decimals: int) -> float | None:
    """From 0 up to but not including 360, once rounded to that many decimals."""
    return None if angle is None else round(angle % 360, decimals) % 360
