"""Measurement models. Each gives a residual, and the Jacobian of its prediction by the attitude error."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.estimators.papers.shared.kalman import outer, times
from ahrsd.observations import BaselineObservation
from ahrsd.samples import Array

DOWN = np.array([0.0, 0.0, 1.0])
NOSE = np.array([1.0, 0.0, 0.0])


def vector_residual(quaternion: Array, measured_body: Array, known_ned: Array) -> tuple[Array, Array]:
    body_from_ned = rotation.to_matrix(quaternion).mT
    return measured_body - times(body_from_ned, known_ned), body_from_ned @ rotation.skew(known_ned)


def range_residual(quaternion: Array, observation: BaselineObservation) -> tuple[Array, Array]:
    baselines_ned = observation.baselines_body @ rotation.to_matrix(quaternion).mT
    predicted = (baselines_ned * observation.directions_ned).sum(axis=-1)
    return observation.ranges - predicted, -times(rotation.skew(observation.directions_ned), baselines_ned)


def bearing_residual(quaternion: Array, bearing: float, line_body: Array) -> tuple[Array, Array]:
    north, east, down = rotation.rotate(quaternion, line_body)
    slope = down / max(north * north + east * east, 1e-9)
    return rotation.wrapped([bearing - math.atan2(east, north)]), np.array([[-north * slope, -east * slope, 1.0]])


def davenport(profile: Array) -> Array:
    """The 4×4 matrix K for which qᵀKq is the sum of ned · rotate(q, body), given the sum of ned · bodyᵀ."""
    trace = np.trace(profile, axis1=-2, axis2=-1)
    matrix = np.empty((*profile.shape[:-2], 4, 4))
    matrix[..., 0, 0] = trace
    matrix[..., 0, 1:] = matrix[..., 1:, 0] = (profile - profile.mT)[..., (2, 0, 1), (1, 2, 0)]
    matrix[..., 1:, 1:] = profile + profile.mT - trace[..., None, None] * np.eye(3)
    return matrix


def range_forms(observation: BaselineObservation) -> Array:
    """(m, 4, 4): each range as a quadratic form in the quaternion."""
    return davenport(outer(observation.directions_ned, observation.baselines_body))


class Baselines(NamedTuple):
    body: Array
    """(k, 3)"""
    ned: Array
    """(k, 3)"""
    covariance_ned: Array
    """(3k, 3k)"""


def solve_baselines(observation: BaselineObservation) -> Baselines | None:
    """Each baseline by least squares on its ranges. None where the ranges do not span three dimensions."""
    body, owner = np.unique(observation.baselines_body, axis=0, return_inverse=True)
    design = outer(np.eye(len(body))[owner.ravel()], observation.directions_ned).reshape(len(owner), -1)
    weighted = np.linalg.solve(observation.covariance, design)
    information = design.T @ weighted
    if not np.linalg.cond(information) < 1e8:
        return None
    covariance = np.linalg.inv(information)
    ned = observation.ranges @ weighted @ covariance
    return Baselines(body, ned.reshape(*ned.shape[:-1], -1, 3), covariance)


def levelled(down_body: Array, towards_body: Array, bearing: float) -> Array:
    """The attitude that puts one vector straight down and the level part of another on the given bearing."""
    down = rotation.normalised(down_body)
    across = rotation.skew(down) @ towards_body
    if across @ across < 1e-12:
        across = rotation.skew(down) @ np.eye(3)[np.abs(down).argmin()]
    across = rotation.normalised(across)
    on_north = rotation.from_matrix([rotation.skew(across) @ down, across, down])
    return rotation.multiply(rotation.from_rotation_vector(bearing * DOWN), on_north)
