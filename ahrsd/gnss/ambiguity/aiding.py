"""Evidence on a baseline from outside its own phases: the filter's attitude, the gyro and the other baselines."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd import rotation
from ahrsd.gnss.ambiguity.candidates import Fits
from ahrsd.gnss.ambiguity.likelihood import SETUP_DOUBT, normal
from ahrsd.gnss.attitude.rigid import survey_sigma
from ahrsd.observations import AttitudePrior
from ahrsd.samples import Array

# The chances that the filter's tilt, its heading and a turn by the gyro are simply wrong. They limit their sway.
_TILT_DOUBT, _HEADING_DOUBT, _GYRO_DOUBT = 1e-3, 0.01, 0.01
_MISALIGNED = 0.1  # the chance that the tilt's error is three times what the filter and the survey account for
_TURN_ERROR = 0.05  # of the distance swung: the gyro's scale, and errors in the direction of the swing
_TIMING_ERROR = 0.05  # seconds between the gyro's time and the epoch's
_STEEPEST = 0.3  # cosine of the slope beyond which a baseline's bearing says little about heading
_CLOSING_RIVALS = 48


class Swing(NamedTuple):
    """How the gyro saw a baseline move between two epochs, in a level frame whose x axis is along its first bearing."""

    change: Array
    variance: float
    """m², of each component"""
    beyond_drift: bool

    @classmethod
    def between(
        cls, before: AttitudePrior | None, after: AttitudePrior | None, seconds: float, body: Array
    ) -> "Swing | None":
        if before is None or after is None or before.gyro_quaternion is None or after.gyro_quaternion is None:
            return None
        turn = rotation.to_matrix(before.gyro_quaternion).T @ rotation.to_matrix(after.gyro_quaternion)
        ned_from_body, length = rotation.to_matrix(before.quaternion), math.hypot(*body)
        x, y, _ = (ned_from_body @ body).tolist()
        north, east, down = (ned_from_body @ (turn @ body - body)).tolist()
        level, swung = math.hypot(x, y), math.hypot(north, east, down)
        drift = max(before.gyro_drift, after.gyro_drift) * seconds * length
        late = _TIMING_ERROR * math.dist(before.rates, after.rates) * length
        spun = 0.01 * max(math.hypot(*before.rates), math.hypot(*after.rates)) * seconds * length
        variance = drift**2 + late**2 + spun**2 + (_TURN_ERROR * swung) ** 2
        if before.gyro_breaks != after.gyro_breaks or not (level > _STEEPEST * length and variance < length**2):
            return None
        change = np.array([(north * x + east * y) / level, (east * x - north * y) / level, down])
        return cls(change, variance, swung > 3 * drift)

    def carry(self, vectors: Array) -> Array:
        """Where each baseline should be now, if it was the true one then."""
        north, east, down = vectors.T
        level = np.hypot(north, east) + 1e-9
        along, across = self.change[0] / level, self.change[1] / level
        moved = north + along * north - across * east, east + along * east + across * north, down + self.change[2]
        return np.array(moved).T

    def support(self, expected: Array, fits: Fits) -> Array:
        """Every set of integers sees the same change, but only the true one has the bearing to explain it."""
        if not self.beyond_drift:
            return np.zeros(len(expected))
        missed = np.square(fits.vectors - expected)[:, :2].sum(axis=1)
        support: Array = np.log(np.exp(-missed / (2 * (fits.level_variance + self.variance))) + _GYRO_DOUBT)
        return support


def support_of_attitude(fits: Fits, scale: Array, body: Array, prior: AttitudePrior) -> Array:
    """Bearing and slope are weighed apart, so that a known tilt helps while the heading is anyone's guess."""
    north, east, down = fits.vectors.T
    expected = rotation.rotate(prior.quaternion, body)
    length = math.hypot(*body)
    level = max(math.hypot(*expected[:2]) / length, 0.05)
    survey, covariance = survey_sigma(length) ** 2, prior.covariance_ned
    tilt = max(covariance[0, 0], covariance[1, 1]) + abs(covariance[0, 1])
    own = scale * (fits.down_variance * level**2 + fits.level_variance * (1 - level**2))
    variance = np.minimum(tilt + (own + survey) / length**2, 1.0)
    slope = np.arctan2(down, np.hypot(north, east)) - math.atan2(expected[2], math.hypot(*expected[:2]))
    sloping = (1 - _MISALIGNED) * normal(slope, variance) + _MISALIGNED * normal(slope, 9 * variance)
    bearing = rotation.wrapped(np.arctan2(east, north) - math.atan2(expected[1], expected[0]))
    own = 2 * scale * fits.level_variance
    variance = 4 * covariance[2, 2] + (4 * tilt * (1 - level**2) + (own + survey) / length**2) / level**2
    around = np.where(variance < 1.5**2, math.tau * normal(bearing, variance) + _HEADING_DOUBT, 1.0)
    support: Array = np.log(2 * sloping / level * around + _TILT_DOUBT)
    return support


def support_of_triangle(fits: Fits, body: Array, other: Fits, chances: Array, other_body: Array) -> Array:
    """How well each baseline closes a rigid triangle with those of another antenna, which have these `chances`."""
    best = np.argsort(-chances, kind="stable")[:_CLOSING_RIVALS]
    apart = math.dist(other_body, body)
    sides = np.linalg.norm(fits.vectors[:, None] - other.vectors[best], axis=2)
    variance = 2 * (fits.length_variance[:, None] + other.length_variance[best]) + survey_sigma(apart) ** 2
    by_chance = apart / (2 * math.hypot(*body) * math.hypot(*other_body))
    closing = normal(sides - apart, variance) / by_chance + SETUP_DOUBT
    support: Array = np.log(closing @ chances[best] + max(1 - chances[best].sum(), 0.0))
    return support
