"""A known direction as the body sees it, with an account of its errors."""

import math
from typing import NamedTuple

import numpy as np

from ahrsd.samples import Array

_SMOOTHING, _SCATTER_TIME = 0.5, 2.0
_LEAST_SCATTER = 0.003**2


class Sighting(NamedTuple):
    """Vectors have about unit length, so errors are about radians."""

    body: Array
    smooth: Array
    """`body` over the last half second"""
    ned: Array
    scatter: float
    """The variance of `body` about `smooth`, on each axis: noise and vibration"""
    steady: float
    """The sigma of what calibration leaves"""
    passing: Array
    """The sigma on each body axis of what a manoeuvre or a disturbance adds"""
    by_bias: Array
    """The Jacobian of `body` by the gyro bias that was taken off"""
    trouble: str = ""
    """For the status, when something keeps `passing` large"""

    @property
    def lasting(self) -> Array:
        """The sigma on each body axis of all that does not average away."""
        return np.hypot(self.steady, self.passing)

    @property
    def smooth_variance(self) -> Array:
        """Of the whole error of `smooth`. Shaking is not white, so only part of the scatter averages away."""
        return self.lasting**2 + self.scatter / 3


class Smoother:
    """A running mean of a vector that is fixed in space, held in the turning body's axes."""

    def __init__(self) -> None:
        self._mean, self._scatter, self._seconds = np.zeros(3), 0.0, 0.0

    def follow(self, measured: Array, turn: Array, seconds: float) -> tuple[Array, float]:
        """The mean and the scatter about it. The matrix `turn` takes today's body axes to those of the last call."""
        held = self._mean @ turn if self._seconds else measured
        self._seconds += seconds
        self._mean = held + (measured - held) * min(seconds / min(self._seconds, _SMOOTHING), 1.0)
        squared = math.dist(measured, held) ** 2 / 3
        self._scatter += (squared - self._scatter) * min(seconds / min(self._seconds, _SCATTER_TIME), 1.0)
        return self._mean, self._scatter + _LEAST_SCATTER
