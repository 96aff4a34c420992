"""Reduces an epoch of antenna measurements, however many rows it has, to the angles that `Antennas` fuses."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.estimators.mekf.aiding.gnss_attitude import Antennas
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import Array, Vector

_WEAKEST_INFORMATION = 1 / math.radians(30) ** 2
_USEFUL_INFORMATION = 1 / math.radians(10) ** 2
_REALIGNED_SIGMA = math.radians(5)
_BEARINGS = np.radians(np.arange(-180.0, 180.0, 2.0))


class _Ranges(NamedTuple):
    """ranges = directions · ned_from_body · baselines, with `whitener` making the errors independent and of size 1."""

    ranges: Array
    directions_ned: Array
    baselines_body: Array
    whitener: Array

    def linearised(self, quaternion: Array) -> tuple[Array, Array]:
        """The whitened slopes against a small turn, and residuals."""
        x, y, z = rotation.to_matrix(quaternion) @ self.baselines_body.T
        north, east, down = self.directions_ned.T
        columns = [y * down - z * east, z * north - x * down, x * east - y * north]
        whitened = self.whitener @ np.array([*columns, self.ranges - x * north - y * east - z * down]).T
        return whitened[:, :3], whitened[:, 3]

    def best_bearing(self, quaternion: Array) -> float:
        """The turn about the vertical that fits best. It needs no level baseline, so it holds at any bank."""
        x, y, z = rotation.to_matrix(quaternion) @ self.baselines_body.T
        north, east, down = self.directions_ned.T
        terms = self.whitener @ np.array([self.ranges - z * down, -x * north - y * east, y * north - x * east]).T
        misfits = terms @ np.array([np.ones_like(_BEARINGS), np.cos(_BEARINGS), np.sin(_BEARINGS)])
        return float(_BEARINGS[np.square(misfits).sum(axis=0).argmin()])

    def best_attitude(self, start: Array) -> Array:
        for _ in range(8):
            slopes, residuals = self.linearised(start)
            step = np.linalg.lstsq(slopes.T @ slopes + _WEAKEST_INFORMATION * np.eye(3), slopes.T @ residuals)[0]
            start = rotation.multiply(rotation.from_rotation_vector(step / max(1.0, math.hypot(*step))), start)
        return start


def fuse_baselines(antennas: Antennas, observation: BaselineObservation) -> None:
    ranges = _whitened(observation)
    if ranges is None or not antennas.begin(observation.t, observation.correlated_share, observation.correlation_time):
        return
    estimate = _estimate(antennas, observation.t)
    informed, unexplained = _add_angles(antennas, ranges, estimate)
    if not informed or (unexplained < 1 and antennas.agrees()):
        return
    bearing = ranges.best_bearing(estimate)
    turned = rotation.multiply(rotation.from_rotation_vector([0.0, 0.0, bearing]), estimate)
    whole = observation.quaternion
    best = ranges.best_attitude(whole if whole is not None and 0.9 < np.linalg.norm(whole) < 1.1 else turned)
    slopes, residuals = ranges.linearised(best)
    if _misfit(residuals, slopes) > 1 or np.square(slopes[:, 2]).sum() < _USEFUL_INFORMATION:
        antennas.reject()  # no attitude explains these ranges, or they say too little to stand alone
        return
    turn = _vector(rotation.to_rotation_vector(rotation.multiply(best, rotation.conjugate(estimate))))
    if antennas.should_realign(turn, observation.independent):
        tilt_error, heading_error = rotation.attitude_errors(best, estimate)
        tilt_sigma = antennas.navigator.tilt_sigma()
        if tilt_error > (0.05 if whole is not None else 0.1 + 3 * tilt_sigma):
            antennas.realign(turn, _REALIGNED_SIGMA if whole is not None else max(0.2, tilt_sigma), True)
        else:
            antennas.realign((0.0, 0.0, float(heading_error)), _REALIGNED_SIGMA + tilt_sigma, False)
        _add_angles(antennas, ranges, _estimate(antennas, observation.t))
        antennas.agrees()


def fuse_heading(antennas: Antennas, observation: HeadingObservation) -> None:
    usable = math.isfinite(observation.heading + sum(observation.baseline_body)) and 0 < observation.sigma < 0.5
    if not (usable and antennas.begin(observation.t, 0.5, 30.0)):
        return
    error = _add_bearing(antennas, observation)
    if error is not None and not antennas.agrees() and antennas.should_realign((0.0, 0.0, error), True):
        antennas.realign(
            (0.0, 0.0, error), _REALIGNED_SIGMA + observation.sigma + antennas.navigator.tilt_sigma(), False
        )
        _add_bearing(antennas, observation)
        antennas.agrees()


def _estimate(antennas: Antennas, stamp: float) -> Array:
    return np.array(antennas.navigator.attitude_at(antennas.navigator.true_time(stamp)))


def _vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z


def _whitened(observation: BaselineObservation) -> _Ranges | None:
    parts = observation.ranges, observation.directions_ned, observation.baselines_body
    if not len(observation.ranges) or not all(np.abs(part).max() < 1e4 for part in (*parts, observation.covariance)):
        return None
    if np.diagonal(observation.covariance).min() < 1e-12:
        return None
    try:
        return _Ranges(*parts, np.linalg.inv(np.linalg.cholesky(observation.covariance)))
    except np.linalg.LinAlgError:
        return None


def _misfit(residuals: Array, slopes: Array) -> float:
    """Above 1 when the residuals are more than noise, plus antennas some 5% of a baseline out of place."""
    return float(residuals @ residuals / (30 + 9 * len(residuals) + 0.05**2 * np.square(slopes).sum()))


def _add_angles(antennas: Antennas, ranges: _Ranges, estimate: Array) -> tuple[bool, float]:
    """Returns whether the ranges say anything, and the misfit that no small turn explains."""
    slopes, residuals = ranges.linearised(estimate)
    information, axes = np.linalg.eigh(slopes.T @ slopes)
    useful = information > _USEFUL_INFORMATION
    information, axes = information[useful], axes[:, useful]
    angles = residuals @ slopes @ axes / information
    for axis, angle, weight in zip(axes.T, angles.tolist(), information.tolist(), strict=True):
        antennas.add_angle(_vector(axis), angle, 1 / weight)
    return bool(useful.any()), _misfit(residuals - slopes @ (axes @ angles), slopes)


def _add_bearing(antennas: Antennas, observation: HeadingObservation) -> float | None:
    """Returns the bearing's error, or None when the baseline is too near the vertical to have one."""
    north, east, down = rotation.rotate(_estimate(antennas, observation.t), observation.baseline_body).tolist()
    level = north * north + east * east
    if level <= 0.1 * (level + down * down):
        return None
    error = math.remainder(observation.heading - math.atan2(east, north), math.tau)
    slopes = np.array([-north * down / level, -east * down / level, 1.0])
    size = math.hypot(*slopes)
    antennas.add_angle(_vector(slopes / size), error / size, (observation.sigma / size) ** 2)
    return error
