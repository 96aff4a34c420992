"""A vehicle's true motion, and what ideal sensors on it would read."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ahrsd import earth, rotation
from ahrsd.samples import Array, Vector

ORIGIN: Vector = (math.radians(45.0), math.radians(-121.0), 300.0)
"""Declination there is 14° east, so mistaking magnetic north for true north shows."""
START_UTC = 1781870400.0
"""2026-06-19 12:00"""

_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


class Motion(NamedTuple):
    quaternion: Array
    rates: Array
    position_ned: Array
    velocity_ned: Array
    airspeed: Array


class Trajectory:
    """Splines through attitude and velocity, so that rates, forces and positions agree with them exactly.

    Before its start and after its end the vehicle keeps its attitude and velocity.
    """

    def __init__(
        self,
        t: Array,
        quaternion: Array,
        velocity_ned: Array,
        wind_ned: Vector = (0.0, 0.0, 0.0),
        origin: Vector = ORIGIN,
        utc: float = START_UTC,
    ) -> None:
        self.duration = float(t[-1])
        self.origin = origin
        self.utc = utc
        self.wind_ned = np.array(wind_ned)
        self.field_ned = np.array(earth.magnetic_field(origin, utc).field_ned)
        flips = np.cumprod(np.where((quaternion[1:] * quaternion[:-1]).sum(axis=1) < 0, -1.0, 1.0))
        self._state = CubicSpline(t, np.hstack([quaternion * np.append(1.0, flips)[:, None], velocity_ned]))
        self._position = CubicSpline(t, velocity_ned).antiderivative()
        self._radii = np.array(earth.radii(origin[0])) + origin[2]

    def at(self, t: ArrayLike) -> Motion:
        quaternion, rates, velocity, _ = self._kinematics(t)
        within = np.clip(t, 0.0, self.duration)
        position = self._position(within) + velocity * (t - within)[..., None]
        return Motion(quaternion, rates, position, velocity, np.linalg.norm(velocity - self.wind_ned, axis=-1))

    def attitude(self, t: ArrayLike) -> Array:
        return rotation.normalised(self._state(np.clip(t, 0.0, self.duration))[..., :4])

    def position(self, t: float) -> Vector:
        latitude, longitude, height = self.geodetic(self.at(t).position_ned).tolist()
        return latitude, longitude, height

    def geodetic(self, position_ned: Array) -> Array:
        latitude = self.origin[0] + position_ned[..., 0] / self._radii[0]
        longitude = self.origin[1] + position_ned[..., 1] / (self._radii[1] * np.cos(latitude))
        return np.stack([latitude, longitude, self.origin[2] - position_ned[..., 2]], axis=-1)

    def inertial(self, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array]:
        """The mean rate and specific force over each interval, on a turning Earth."""
        first, last = np.asarray(start, dtype=float)[..., None], np.asarray(end, dtype=float)[..., None]
        quaternion, rates, velocity, acceleration = self._kinematics(first + (last - first) * _GAUSS_NODES)
        latitude, _, height = self.origin
        north, east = velocity[..., 0] / self._radii[0], velocity[..., 1] / self._radii[1]
        spin = earth.rotation_rate_ned(latitude)
        frame_rate = spin + np.stack([east, -north, -east * math.tan(latitude)], axis=-1)
        force_ned = acceleration + (rotation.skew(spin + frame_rate) @ velocity[..., None])[..., 0]
        force_ned[..., 2] -= earth.gravity(latitude, height)
        in_body = np.stack([frame_rate, force_ned], axis=-2) @ rotation.to_matrix(quaternion)
        return (rates + in_body[..., 0, :]).mean(axis=-2), in_body[..., 1, :].mean(axis=-2)

    def field_body(self, t: ArrayLike) -> Array:
        field: Array = self.field_ned @ rotation.to_matrix(self.attitude(t))
        return field

    def pressures(self, t: ArrayLike) -> Array:
        """Static and impact pressure in Pa, on a standard day and below 11 km."""
        motion = self.at(t)
        kelvin = 288.15 - 0.0065 * (self.origin[2] - motion.position_ned[..., 2])
        static = 101325 * (kelvin / 288.15) ** 5.25588
        return np.stack([static, static * ((1 + motion.airspeed**2 / (2009.37 * kelvin)) ** 3.5 - 1)], axis=-1)

    def _kinematics(self, t: ArrayLike) -> tuple[Array, Array, Array, Array]:
        within = np.clip(t, 0.0, self.duration)
        state, change = self._state(within), self._state(within, 1) * np.equal(within, t)[..., None]
        quaternion = rotation.normalised(state[..., :4])
        rates = 2 * rotation.multiply(rotation.conjugate(quaternion), change[..., :4])[..., 1:]
        return quaternion, rates, state[..., 4:], change[..., 4:]
