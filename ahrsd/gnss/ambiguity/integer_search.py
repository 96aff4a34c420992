"""The tree search for baselines at which all the double differences are nearly whole cycles.

Ambiguities are fixed one at a time, the best known first, and each one fixed moves the baseline and sharpens the
rest. A branch ends when its residuals grow too large or its baseline leaves the shell of possible lengths.
"""

import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, floor, log, sqrt

from ahrsd.samples import Array

_DEEPEST = 24
_FIRST_BOUND, _BOUND_PER_LEVEL = 22.0, 2.5  # about the 99.999th percentile of χ², with room for one outlier
_OUTLIER_COST = 12.0
_SURE_LEVELS = 4  # before these have placed the baseline, no range can be called an outlier
_LEAST_MOVE = 0.03  # metres a cycle: another integer that moves the baseline less gives no new candidate
_OFF_LENGTH_COST, _TYPICAL_BLUNDER = 11.5, 0.05  # the prior on a wrong length, as in `likelihood`


class IntegerSearch:
    """`floats` are m ambiguities in cycles; `joint` is the covariance of them and then of the baseline, `vector`."""

    def __init__(self, floats: Array, vector: Array, joint: Array) -> None:
        self._count = len(floats)
        self._levels = min(self._count, _DEEPEST)
        self._floats = floats
        self._joint = joint
        self._factor = np.zeros((self._count + 3, self._levels))
        self._variance = np.diagonal(joint).copy()
        self._spread, self._errors, self._untried, self._strides, self._costs = np.empty((5, self._levels))
        self._level = -1
        self._order = np.arange(self._count, dtype=np.intp)
        self._vectors = np.tile(vector, (self._levels + 1, 1))
        self._factorise()

    def begin(self, length: float, slack: float, sigma_length: float, most: int, nodes: int) -> None:
        """Look for the `most` best baselines within `slack` of `length`, at no more than `nodes` nodes."""
        self._length, self._slack, self._length_variance = length, slack, sigma_length**2
        self._best = np.empty((most, 4))
        self._found, self._worst, self._ceiling, self._nodes_left = 0, 0, 1e300, nodes
        self._enter(0, 0.0)

    def advance(self, nodes: int) -> bool:
        """Go on for about as long as so many nodes take. False once the search is over."""
        self._until_pause = nodes
        while self._level >= 0 and self._nodes_left > 0:
            if self._until_pause <= 0:
                return True
            self._try_next_integer()
        return False

    def result(self) -> tuple[Array, bool]:
        """The baselines, each followed by its χ², and whether the nodes covered the whole tree."""
        best = np.asarray(self._best)[: self._found]
        return best[np.argsort(best[:, 3], kind="stable")], self._nodes_left > 0

    def _factorise(self) -> None:
        """L·D·Lᵀ, each pivot the ambiguity with the least variance given those before it."""
        count = self._count
        for level in range(self._levels):
            best = level
            for place in range(level + 1, count):
                if self._variance[self._order[place]] < self._variance[self._order[best]]:
                    best = place
            pivot = self._order[best]
            self._order[best] = self._order[level]
            self._order[level] = pivot
            for place in range(level + 1, count + 3):
                row = self._order[place] if place < count else place
                shared = self._joint[row, pivot]
                for k in range(level):
                    shared -= self._factor[row, k] * self._factor[pivot, k] * self._variance[self._order[k]]
                self._factor[row, level] = shared / self._variance[pivot]
                self._variance[row] -= shared * shared / self._variance[pivot]
            self._spread[level] = self._variance[count] + self._variance[count + 1] + self._variance[count + 2]

    def _enter(self, level: int, cost: float) -> None:
        if level == self._levels:
            self._keep(cost)
            return
        row = self._order[level]
        expected = self._floats[row]
        for k in range(level):
            expected -= self._factor[row, k] * self._errors[k]
        error = expected - floor(expected + 0.5)
        self._level, self._costs[level] = level, cost
        self._untried[level], self._strides[level] = error, -1.0 if error > 0.0 else 1.0

    def _try_next_integer(self) -> None:
        """The nearest first, then each side in turn. When none is left, go back up a level."""
        level = self._level
        error, stride = self._untried[level], self._strides[level]
        cost = error * error / self._variance[self._order[level]]
        outlier = level >= _SURE_LEVELS and fabs(stride) == 1.0 and cost > _OUTLIER_COST
        if outlier:
            error, cost = 0.0, _OUTLIER_COST
        cost += self._costs[level]
        if not cost < _FIRST_BOUND + _BOUND_PER_LEVEL * level:
            self._level -= 1
            return
        move = 0.0
        for axis in range(3):
            move += self._factor[self._count + axis, level] * self._factor[self._count + axis, level]
        self._untried[level] = INFINITY if outlier or move < _LEAST_MOVE * _LEAST_MOVE else error + stride
        self._strides[level] = -stride - 1.0 if stride > 0.0 else -stride + 1.0
        self._step(level, error, cost)

    def _step(self, level: int, error: float, cost: float) -> None:
        self._nodes_left -= 1
        self._until_pause -= 1
        if cost >= self._ceiling:
            return
        squared = 0.0
        for axis in range(3):
            value = self._vectors[level, axis] + self._factor[self._count + axis, level] * error
            self._vectors[level + 1, axis] = value
            squared += value * value
        if fabs(sqrt(squared) - self._length) < self._slack + 4.0 * sqrt(fabs(self._spread[level])):
            self._errors[level] = error
            self._enter(level + 1, cost)

    def _keep(self, cost: float) -> None:
        last = self._levels
        squared = 0.0
        for axis in range(3):
            squared += self._vectors[last, axis] * self._vectors[last, axis]
        off = sqrt(squared) - self._length
        blunder = _OFF_LENGTH_COST + 2.0 * log(1.0 + off * off / (_TYPICAL_BLUNDER * _TYPICAL_BLUNDER))
        cost += min(off * off / (self._length_variance + self._spread[last - 1]), blunder)
        if cost >= self._ceiling:
            return
        most = self._best.shape[0]
        place = self._found if self._found < most else self._worst
        for axis in range(3):
            self._best[place, axis] = self._vectors[last, axis]
        self._best[place, 3] = cost
        self._found = min(self._found + 1, most)
        if self._found == most:
            self._until_pause -= most // 16
            for place in range(most):
                if self._best[place, 3] > self._best[self._worst, 3]:
                    self._worst = place
            self._ceiling = self._best[self._worst, 3]
