"""Measured baselines as one rigid body: whether they fit it, its attitude, and what the filter is told."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.observations import AttitudePrior, BaselineObservation
from ahrsd.samples import Array

SHORTEST_BASELINE = 0.1
SEEN_VARIANCE = 0.1**2
"""m²: a direction known worse than this is not measured at all."""

_WORST_FULL_ATTITUDE = math.radians(10) ** 2
_TURNING = -rotation.skew(np.eye(3)).reshape(3, 9)  # takes a vector to its Jacobian for a small turn
_identity = functools.cache(np.eye)


def survey_sigma(length: float) -> float:
    """How well a tape measure finds the distance between two phase centres, with the flexing of what holds them."""
    return math.hypot(0.01, 0.002 * length)


def chi_square_limit(freedom: int, sigmas: float = 3.9) -> float:
    """What χ² exceeds as rarely as a normal variable exceeds `sigmas`: once in 20,000 times unless told."""
    spread = 2 / (9 * max(freedom, 1))
    return max(freedom, 1) * (1 - spread + sigmas * math.sqrt(spread)) ** 3  # Wilson and Hilferty


class Baselines(NamedTuple):
    """From the antenna `origin` to each of `ends`."""

    origin: int
    ends: tuple[int, ...]
    body: Array
    vectors_ned: Array
    covariance: Array
    """(3k, 3k)"""

    def worst_distance(self) -> tuple[int, int, float, float]:
        """The two antennas whose distance is furthest from the configured one; that distance, and the configured."""
        measured, configured = (np.vstack([np.zeros(3), each]) for each in (self.vectors_ned, self.body))
        antennas = (self.origin, *self.ends)
        distances = [
            (antennas[a], antennas[b], math.dist(measured[a], measured[b]), math.dist(configured[a], configured[b]))
            for a, b in itertools.combinations(range(len(antennas)), 2)
        ]
        return max(distances, key=lambda each: abs(each[2] - each[3]))


class RigidFit(NamedTuple):
    fits: bool
    vectors_ned: Array
    """The baselines, improved by the known geometry"""
    worst_variance: float
    """Of any of their components"""
    observation: BaselineObservation


def fit_rigid(t: float, baselines: Baselines, correlated_share: float, independent: bool) -> RigidFit:
    """Baselines that are not measured in every direction are passed on as they are, untested."""
    body, vectors, count = baselines.body, baselines.vectors_ned, len(baselines.ends)
    survey = survey_sigma(max(itertools.starmap(math.hypot, body.tolist()))) ** 2
    if baselines.covariance.diagonal().max() > SEEN_VARIANCE:
        return RigidFit(True, vectors, math.inf, _partial_observation(t, baselines, survey, correlated_share))

    first_guess = _solve_wahba(vectors, body)
    placed = body @ rotation.to_matrix(first_guess).T
    turning = (placed @ _TURNING).reshape(-1, 3)
    # Errors of survey that only turn the array cannot be seen, so only the rest widens the covariance.
    turns = turning @ np.linalg.solve(turning.T @ turning + 1e-9 * _identity(3), turning.T)
    covariance = baselines.covariance + survey * (_identity(3 * count) - turns)
    weights, errors = np.linalg.inv(covariance), (vectors - placed).ravel()
    attitude_covariance = np.asarray(np.linalg.inv(turning.T @ weights @ turning + 1e-2 * _identity(3)), dtype=float)
    turn = attitude_covariance @ (turning.T @ (weights @ errors))
    errors -= turning @ turn
    full = attitude_covariance.trace() < _WORST_FULL_ATTITUDE
    fits = errors @ weights @ errors < chi_square_limit(3 * count - (3 if full else 2))
    quaternion = rotation.multiply(rotation.from_rotation_vector(turn), first_guess) if full else None
    observation = BaselineObservation(
        t=t,
        ranges=vectors.ravel(),
        directions_ned=np.concatenate([_identity(3)] * count),
        baselines_body=body.repeat(3, axis=0),
        covariance=covariance,
        correlated_share=correlated_share,
        quaternion=quaternion,
        attitude_covariance_ned=attitude_covariance if full else None,
        independent=independent,
    )
    gain = baselines.covariance @ weights
    remaining = baselines.covariance - gain @ (covariance - turning @ attitude_covariance @ turning.T) @ gain.T
    return RigidFit(bool(fits), vectors - (gain @ errors).reshape(-1, 3), remaining.diagonal().max(), observation)


def agrees_with(observation: BaselineObservation, prior: AttitudePrior) -> bool:
    placed = rotation.rotate(prior.quaternion, observation.baselines_body)
    errors = observation.ranges - (observation.directions_ned * placed).sum(axis=1)
    turning = np.cross(placed, observation.directions_ned)
    spread = observation.covariance + turning @ prior.covariance_ned @ turning.T
    return bool(errors @ np.linalg.solve(spread, errors) < 2 * chi_square_limit(len(errors)))


def _solve_wahba(vectors_ned: Array, body: Array) -> Array:
    """The quaternion that best turns `body` onto `vectors_ned`, by Davenport's q-method."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (vectors_ned.T @ body).tolist()
    lower_triangle = (
        (xx + yy + zz, 0.0, 0.0, 0.0),
        (zy - yz, xx - yy - zz, 0.0, 0.0),
        (xz - zx, xy + yx, yy - xx - zz, 0.0),
        (yx - xy, xz + zx, yz + zy, zz - xx - yy),
    )
    quaternion: Array = np.linalg.eigh(lower_triangle)[1][:, -1]
    return quaternion if quaternion[0] >= 0 else -quaternion


def _partial_observation(t: float, baselines: Baselines, survey: float, share: float) -> BaselineObservation:
    count = len(baselines.ends)
    blocks = baselines.covariance.reshape(count, 3, count, 3)[range(count), :, range(count)]
    variances, axes = np.linalg.eigh(blocks)
    which, axis = np.nonzero(variances < SEEN_VARIANCE)
    directions = axes[which, :, axis]
    rows = np.zeros((len(which), count, 3))
    rows[range(len(which)), which] = directions
    flat = rows.reshape(len(which), 3 * count)
    covariance = flat @ baselines.covariance @ flat.T + survey * np.eye(len(which))
    ranges = flat @ baselines.vectors_ned.ravel()
    return BaselineObservation(t, ranges, directions, baselines.body[which], covariance, share)
