"""Reduces an epoch of antenna measurements, however many rows it has, to the angles that `GnssAttitude` fuses."""

import math
from typing import NamedTuple, Self

import numpy as np

from ahrsd import rotation, vectors
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import Array, Vector
from ahrsd.vectors import Quaternion

_WEAKEST_INFORMATION = 1 / math.radians(30) ** 2
_USEFUL_INFORMATION = 1 / math.radians(10) ** 2
_BEARINGS = np.radians(np.arange(-180.0, 180.0, 2.0))


class Angle(NamedTuple):
    """The measured attitude is the estimate turned by this angle about this axis."""

    axis_ned: Vector
    angle: float
    variance: float


class Ranges(NamedTuple):
    """ranges = directions · ned_from_body · baselines, with `whitener` making the errors independent and of size 1."""

    ranges: Array
    directions_ned: Array
    baselines_body: Array
    whitener: Array

    @classmethod
    def of(cls, observation: BaselineObservation) -> Self | None:
        parts, covariance = (
            (observation.ranges, observation.directions_ned, observation.baselines_body),
            observation.covariance,
        )
        if not len(observation.ranges) or not np.abs(np.concatenate((*parts, covariance), axis=None)).max() < 1e4:
            return None
        if min(covariance.diagonal().tolist()) < 1e-12:
            return None
        try:
            return cls(*parts, np.linalg.inv(np.linalg.cholesky(covariance)))
        except np.linalg.LinAlgError:
            return None

    def linearised(self, quaternion: Array) -> tuple[Array, Array]:
        """The whitened Jacobian by a small turn, and innovations."""
        x, y, z = rotation.to_matrix(quaternion) @ self.baselines_body.T
        north, east, down = self.directions_ned.T
        columns = [y * down - z * east, z * north - x * down, x * east - y * north]
        whitened = self.whitener @ np.array([*columns, self.ranges - x * north - y * east - z * down]).T
        return whitened[:, :3], whitened[:, 3]

    def angles(self, estimate: Quaternion) -> tuple[list[Angle], bool]:
        """About the axes of which the ranges say anything, and whether a small turn explains them."""
        jacobian, innovations = self.linearised(np.array(estimate))
        information, axes = np.linalg.eigh(jacobian.T @ jacobian)
        useless = sum(not each > _USEFUL_INFORMATION for each in information.tolist())  # they come least first
        information, axes = information[useless:], axes[:, useless:]
        angles = innovations @ jacobian @ axes / information
        rows = zip(axes.T.tolist(), angles.tolist(), information.tolist(), strict=True)
        found = [Angle((x, y, z), angle, 1 / weight) for (x, y, z), angle, weight in rows]
        return found, _fits(innovations - jacobian @ (axes @ angles), jacobian)

    def best_attitude(self, estimate: Quaternion, whole: Array | None) -> Array | None:
        """None when no attitude explains the ranges, or they say too little of the heading to stand alone."""
        best = whole if whole is not None and 0.9 < np.linalg.norm(whole) < 1.1 else self._best_bearing(estimate)
        for _ in range(8):
            jacobian, innovations = self.linearised(best)
            normal = jacobian.T @ jacobian + _WEAKEST_INFORMATION * np.eye(3)
            step = np.linalg.lstsq(normal, jacobian.T @ innovations)[0]
            best = rotation.multiply(rotation.from_rotation_vector(step / max(1.0, math.hypot(*step))), best)
        jacobian, innovations = self.linearised(best)
        return best if _fits(innovations, jacobian) and np.square(jacobian[:, 2]).sum() > _USEFUL_INFORMATION else None

    def _best_bearing(self, estimate: Quaternion) -> Array:
        """The estimate, turned about the vertical to fit best. It needs no level baseline, so it holds at any bank."""
        x, y, z = rotation.to_matrix(estimate) @ self.baselines_body.T
        north, east, down = self.directions_ned.T
        terms = self.whitener @ np.array([self.ranges - z * down, -x * north - y * east, y * north - x * east]).T
        misfits = terms @ np.array([np.ones_like(_BEARINGS), np.cos(_BEARINGS), np.sin(_BEARINGS)])
        bearing = _BEARINGS[np.square(misfits).sum(axis=0).argmin()]
        return rotation.multiply(rotation.from_rotation_vector([0.0, 0.0, bearing]), estimate)


def _fits(residuals: Array, jacobian: Array) -> bool:
    """Whether the residuals are no more than noise, plus antennas some 5% of a baseline out of place."""
    return bool(residuals @ residuals < 30 + 9 * len(residuals) + 0.05**2 * np.vdot(jacobian, jacobian))


def bearing_angle(observation: HeadingObservation, estimate: Quaternion) -> Angle | None:
    """None when the baseline is too near the vertical to have a bearing."""
    north, east, down = vectors.rotate(estimate, observation.baseline_body)
    level = north * north + east * east
    if level <= 0.1 * (level + down * down):
        return None
    error = math.remainder(observation.heading - math.atan2(east, north), math.tau)
    x, y = -north * down / level, -east * down / level
    size = math.hypot(x, y, 1.0)
    return Angle((x / size, y / size, 1 / size), error / size, (observation.sigma / size) ** 2)
