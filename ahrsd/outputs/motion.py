"""Where the vehicle is and how it moves, for displays: the filter's values, or else the receiver's own."""

import math

import msgspec

from ahrsd.outputs.reading import all_finite, finite
from ahrsd.solution import Solution

KNOT, FOOT = 1852 / 3600, 0.3048
_SLOWEST_SPEED_WITH_A_COURSE = 0.2


class Motion(msgspec.Struct, frozen=True):
    """Degrees, metres and seconds. What is unknown or not finite is None."""

    place: tuple[float, float] | None
    """Latitude and longitude"""
    height: float | None
    """Above the ellipsoid"""
    altitude: float | None
    """Above mean sea level, or above the ellipsoid if the receiver gives no geoid height"""
    north_east: tuple[float, float] | None
    """Velocity over the ground"""
    speed: float | None
    course: float | None
    climb: float | None


def read_motion(solution: Solution) -> Motion:
    fix = solution.fix
    position, velocity = solution.position or (fix and fix.position), solution.velocity_ned
    place = height = altitude = north_east = speed = course = None
    if position and all_finite(position):
        place, height = (math.degrees(position[0]), math.remainder(math.degrees(position[1]), 360)), position[2]
        altitude = height - (finite(fix.geoid_height if fix else None) or 0.0)
    climb = finite(solution.vertical_speed)
    vertical_known = velocity is not None or (fix is not None and fix.vertical_velocity_known)
    velocity = velocity or (fix.velocity_ned if fix else None)
    if velocity and all_finite(velocity[:2]):
        north_east = velocity[0], velocity[1]
        speed, course = speed_and_course(*north_east)
        if climb is None and vertical_known:
            climb = finite(-velocity[2])
    return Motion(place, height, altitude, north_east, speed, course, climb)


def speed_and_course(north: float, east: float) -> tuple[float, float | None]:
    speed = math.hypot(north, east)
    return speed, math.degrees(math.atan2(east, north)) % 360 if speed >= _SLOWEST_SPEED_WITH_A_COURSE else None


def in_steps(value: float | None, step: float, least: int, most: int, unknown: int) -> int:
    """For a binary field: the nearest whole number of steps, or the field's marker if there is none in its range."""
    if value is None or not least - 0.5 < value / step < most + 0.5:
        return unknown
    return round(value / step)
