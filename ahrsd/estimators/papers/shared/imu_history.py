"""The last seconds of IMU samples, integrated, so that a filter can take long steps and reach back to late data.

It runs for every sample and every solution, so it works on plain floats: a NumPy call would cost ten times as much.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ahrsd import vectors
from ahrsd.samples import Array, Vector
from ahrsd.vectors import Quaternion

LONGEST_GAP = 2.0
_KEPT = 1.5
_SHAKE_TIME = 1.0
_HIGHEST_RATE, _HIGHEST_FORCE = 100.0, 1000.0
_UNSEEN_RATE, _UNSEEN_ACCELERATION = 0.1, 1.0
"""rad/s and rad/s², by which the rate in a gap may differ from the sample that ends it"""
_CLIPPED_VARIANCE = 0.3
"""rad² for each radian turned while the gyro is at the end of its range"""


class Increment(NamedTuple):
    """The steady readings that have the same effect as an interval's samples, coning and sculling included."""

    seconds: float
    """Negative for an interval that runs backwards"""
    gyro: Array
    accel: Array
    """In the body axes of the interval's middle"""


class Mark(NamedTuple):
    """The integrals up to a moment, in a frame that the uncorrected gyro holds still."""

    t: float
    frame_from_body: Quaternion
    velocity: Vector
    gyro: Vector
    accel: Vector
    doubt: float = 0.0
    """The attitude variance from all gaps and clipping so far"""


class ImuHistory:
    def __init__(self) -> None:
        self.newest = Mark(-math.inf, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        self.gyro_shake = self.accel_shake = 0.0
        """Squared noise densities, from how much each sample differs from the one before"""
        self._marks: list[Mark] = []
        self._period = math.inf

    def takes(self, t: float, gyro: Vector, accel: Vector) -> bool:
        """A stamp far in the past is taken, as a new start: one wild stamp must not shut out all that follow."""
        possible = math.hypot(*gyro) < _HIGHEST_RATE and 0 < math.hypot(*accel) < _HIGHEST_FORCE and math.isfinite(t)
        return possible and not -LONGEST_GAP <= t - self.newest.t < 1e-6

    def add(self, t: float, gyro: Vector, accel: Vector, clipped: bool = False) -> bool:
        """False when the sample is too far from the one before to carry on from it."""
        seconds = t - self.newest.t
        if not 0 < seconds <= LONGEST_GAP:
            self.newest = Mark(t, self.newest.frame_from_body, (0.0, 0.0, 0.0), gyro, accel)
            self._marks, self._period = [self.newest], math.inf
            return False
        doubt = self.newest.doubt
        if seconds > 3 * self._period:
            change = _UNSEEN_RATE + math.dist(gyro, self.newest.gyro) + _UNSEEN_ACCELERATION * seconds
            doubt += (change * seconds / 2) ** 2
        else:
            share, per_axis = min(seconds / _SHAKE_TIME, 1.0), seconds / 6
            self.gyro_shake += (math.dist(gyro, self.newest.gyro) ** 2 * per_axis - self.gyro_shake) * share
            self.accel_shake += (math.dist(accel, self.newest.accel) ** 2 * per_axis - self.accel_shake) * share
        if clipped:
            doubt += _CLIPPED_VARIANCE * math.hypot(*gyro) * seconds
        self._period = min(seconds, 2 * self._period) if len(self._marks) < 8 else 0.9 * self._period + 0.1 * seconds
        self.newest = _carried_to(t, self.newest, gyro, accel, doubt)
        self._marks.append(self.newest)
        if t - self._marks[0].t > 2 * _KEPT:
            del self._marks[: bisect.bisect(self._marks, (t - _KEPT,)) - 1]
        return True

    def at(self, t: float) -> Mark | None:
        """None for a time that is forgotten, or more than a moment ahead of the IMU."""
        if not (self._marks and self._marks[0].t <= t <= self.newest.t + 0.1):
            return None
        index = bisect.bisect(self._marks, (t,))
        following = self._marks[min(index, len(self._marks) - 1)]
        return _carried_to(t, following, following.gyro, following.accel, self._marks[max(index - 1, 0)].doubt)


def between(start: Mark, end: Mark) -> Increment:
    seconds = end.t - start.t
    if abs(seconds) < 1e-6:
        return Increment(seconds, np.array(end.gyro), np.array(end.accel))
    turn = vectors.multiply(vectors.conjugate(start.frame_from_body), end.frame_from_body)
    x, y, z = vectors.to_rotation_vector(turn)
    gyro = (x / seconds, y / seconds, z / seconds)
    middle = vectors.multiply(start.frame_from_body, _turn(gyro, seconds / 2))
    (x0, y0, z0), (x1, y1, z1) = start.velocity, end.velocity
    accel = vectors.rotate(vectors.conjugate(middle), ((x1 - x0) / seconds, (y1 - y0) / seconds, (z1 - z0) / seconds))
    return Increment(seconds, np.array(gyro), np.array(accel))


def attitude_at(end: Mark, start: Mark, attitude_at_start: Quaternion, bias: Vector) -> Quaternion:
    turn = vectors.multiply(vectors.conjugate(start.frame_from_body), end.frame_from_body)
    return vectors.multiply(
        vectors.multiply(attitude_at_start, turn), _turn(bias, max(-_KEPT, min(start.t - end.t, _KEPT)))
    )


def _carried_to(t: float, mark: Mark, gyro: Vector, accel: Vector, doubt: float) -> Mark:
    seconds = t - mark.t
    half = _turn(gyro, seconds / 2)
    middle = vectors.multiply(mark.frame_from_body, half)
    (ax, ay, az), (vx, vy, vz) = vectors.rotate(middle, accel), mark.velocity
    velocity = (vx + ax * seconds, vy + ay * seconds, vz + az * seconds)
    return Mark(t, vectors.normalised(vectors.multiply(middle, half)), velocity, gyro, accel, doubt)


def _turn(rates: Vector, seconds: float) -> Quaternion:
    x, y, z = rates
    return vectors.from_rotation_vector((x * seconds, y * seconds, z * seconds))
