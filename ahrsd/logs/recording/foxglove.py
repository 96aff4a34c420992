"""The pose and the location in Foxglove's standard schemas, which its 3D and map panels show. Replay ignores them."""

import math
from collections.abc import Iterator
from typing import Annotated

import msgspec
from msgspec import Meta

from ahrsd import earth
from ahrsd.samples import Vector
from ahrsd.solution import Solution

_POSE_INTERVAL, _LOCATION_INTERVAL = 0.045, 0.195
_UNKNOWN, _APPROXIMATED = 0, 1


class Time(msgspec.Struct, frozen=True):
    sec: int
    nsec: int


class Vector3(msgspec.Struct):
    x: float
    y: float
    z: float


class Quaternion(msgspec.Struct):
    x: float
    y: float
    z: float
    w: float


class Pose(msgspec.Struct):
    position: Vector3
    orientation: Quaternion


class PoseInFrame(msgspec.Struct):
    """Forward, left and up in east, north and up, with metres from the run's first position."""

    timestamp: Time
    frame_id: str
    pose: Pose


class LocationFix(msgspec.Struct):
    """Degrees, and metres above the ellipsoid."""

    timestamp: Time
    frame_id: str
    latitude: float
    longitude: float
    altitude: float
    position_covariance: Annotated[list[float], Meta(min_length=9, max_length=9)]
    position_covariance_type: int


View = PoseInFrame | LocationFix
VIEWS = frozenset((PoseInFrame, LocationFix))
_UNSTAMPED = Time(0, 0)


def stamped(content: bytes, nanoseconds: int) -> bytes:
    """The time inside a view must be on the file's clock, which only the file knows."""
    rest = content.partition(b"}")[2]  # the time comes first
    return b'{"timestamp":%b%b' % (msgspec.json.encode(Time(*divmod(nanoseconds, 10**9))), rest)


class Views:
    def __init__(self) -> None:
        self._pose_time = self._location_time = -math.inf
        self._origin: Vector | None = None
        self._place = Vector3(0.0, 0.0, 0.0)

    def of(self, solution: Solution) -> Iterator[View]:
        position = solution.position or (solution.fix.position if solution.fix else None)
        if position and not math.isfinite(sum(position)):
            position = None
        if solution.tilt_valid and solution.quaternion and abs(solution.t - self._pose_time) >= _POSE_INTERVAL:
            self._pose_time = solution.t
            if position:
                self._place = self._from_origin(position)
            w, x, y, z = (each * math.sqrt(0.5) for each in solution.quaternion)
            turned = Quaternion(*(round(each, 6) for each in (x + y, x - y, w - z, w + z)))
            yield PoseInFrame(_UNSTAMPED, "map", Pose(self._place, turned))
        if position and abs(solution.t - self._location_time) >= _LOCATION_INTERVAL:
            self._location_time = solution.t
            variance = round(((solution.fix and solution.fix.sigma_position) or 0.0) ** 2, 6)
            covariance = [variance, 0, 0, 0, variance, 0, 0, 0, 4 * variance]
            kind = _APPROXIMATED if variance else _UNKNOWN
            yield LocationFix(_UNSTAMPED, "base_link", *in_degrees(position), covariance, kind)

    def _from_origin(self, position: Vector) -> Vector3:
        latitude, longitude, height = self._origin = self._origin or position
        meridian, across = earth.radii(latitude)
        east = math.remainder(position[1] - longitude, math.tau) * (across + height) * math.cos(position[0])
        north = (position[0] - latitude) * (meridian + height)
        return Vector3(round(east, 3), round(north, 3), round(position[2] - height, 3))


def in_degrees(position: Vector) -> Vector:
    latitude, longitude = math.degrees(position[0]), math.remainder(math.degrees(position[1]), 360)
    return round(latitude, 9), round(longitude, 9), round(position[2], 3)
