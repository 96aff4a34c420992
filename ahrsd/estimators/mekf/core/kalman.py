"""The state vector and its covariance, with sparse transitions and one scalar measurement at a time."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.vectors import Matrix
from ahrsd.samples import Vector


class Row:
    """A scalar measurement: residual = the sum of slope · state error, plus noise of the given variance."""

    def __init__(self) -> None:
        self.residual = 0.0
        self.noise = 0.0
        self.count = 0
        self.indices = [0] * 24
        self.slopes = [0.0] * 24

    def begin(self, residual: float, noise: float) -> None:
        self.residual = residual
        self.noise = noise
        self.count = 0

    def add(self, index: int, slope: float) -> None:
        if slope != 0:
            self.indices[self.count] = index
            self.slopes[self.count] = slope
            self.count += 1

    def add_vector(self, first: int, slopes: Vector) -> None:
        self.add(first, slopes[0])
        self.add(first + 1, slopes[1])
        self.add(first + 2, slopes[2])


class Kalman:
    """Updates gather in `correction` until `settle`, so the rows of one measurement share a linearisation."""

    def __init__(self) -> None:
        self.size = states.COUNT
        self.value = [0.0] * 48
        self.correction = [0.0] * 48
        self.covariance = [[0.0] * 48 for _ in range(48)]
        self._anchor = [0.0] * 48
        self._anchor_variance = [0.0] * 48
        self._couplings = 0
        self._targets = [0] * 128
        self._sources = [0] * 128
        self._gains = [0.0] * 128
        self._changed = [False] * 48
        self._change = [[0.0] * 48 for _ in range(48)]
        self._full = [0.0] * 48
        self._withheld = [0.0] * 48

    def vector(self, first: int) -> Vector:
        return self.value[first], self.value[first + 1], self.value[first + 2]

    def set_vector(self, first: int, values: Vector) -> None:
        self.value[first], self.value[first + 1], self.value[first + 2] = values

    def corrections(self, first: int) -> Vector:
        return self.correction[first], self.correction[first + 1], self.correction[first + 2]

    def variance(self, index: int) -> float:
        return self.covariance[index][index]

    def block(self, first: int) -> Matrix:
        return self._triple(first, first), self._triple(first + 1, first), self._triple(first + 2, first)

    def variance_along(self, first: int, direction: Vector) -> float:
        return max(0.0, vectors.dot(direction, vectors.times(self.block(first), direction)))

    def _triple(self, row: int, first: int) -> Vector:
        return self.covariance[row][first], self.covariance[row][first + 1], self.covariance[row][first + 2]

    def reset(self, first: int, count: int, sigma: float) -> None:
        """Forget what was known of some states, keeping their values."""
        for i in range(first, first + count):
            for j in range(states.COUNT):
                self.covariance[i][j] = self.covariance[j][i] = 0.0
            self.covariance[i][i] = sigma * sigma
            self._anchor_variance[i] = 0.0

    def widen(self, first: int, count: int, variance: float) -> None:
        for i in range(first, first + count):
            self.covariance[i][i] += variance

    def shift(self, index: int, change: float) -> None:
        """Start from another value, with a variance that still covers the old one."""
        self.value[index] += change
        self.covariance[index][index] += change * change / 4

    def widen_along(self, first: int, direction: Vector, variance: float) -> None:
        for i in range(3):
            for j in range(3):
                weight = vectors.dot(direction, vectors.axis(i)) * vectors.dot(direction, vectors.axis(j))
                self.covariance[first + i][first + j] += variance * weight

    def limit(self, first: int, count: int, sigma: float) -> None:
        """Stop the variance of what nothing observes from growing for ever."""
        for i in range(first, first + count):
            if self.covariance[i][i] > sigma * sigma:
                self._shrink(i, sigma / math.sqrt(self.covariance[i][i]))

    def decay(self, index: int, time_constants: float, sigma: float) -> None:
        """Advance a first-order Gauss-Markov state."""
        factor = math.exp(-time_constants)
        self.value[index] *= factor
        self._shrink(index, factor)
        self.covariance[index][index] += sigma * sigma * (1 - factor * factor)

    def tether(self, first: int, end: int, share: float) -> None:
        """Draw each state back towards the value it had when its variance last changed much.

        Real news shrinks the variance. Without it, noise in the slopes still moves a state that nothing observes, by
        little in a minute but by many sigmas in a day.
        """
        for i in range(first, end):
            if 0.7 * self._anchor_variance[i] < self.covariance[i][i] < 1.5 * self._anchor_variance[i]:
                self.value[i] += (self._anchor[i] - self.value[i]) * share
            else:
                self._anchor[i], self._anchor_variance[i] = self.value[i], self.covariance[i][i]

    def _shrink(self, index: int, factor: float) -> None:
        for j in range(self.size):
            self.covariance[index][j] *= factor
            self.covariance[j][index] *= factor

    def couple(self, target: int, source: int, gain: float) -> None:
        """In the next `transition`, the error of `target` grows by `gain` times the error of `source`."""
        if gain != 0:
            self._targets[self._couplings] = target
            self._sources[self._couplings] = source
            self._gains[self._couplings] = gain
            self._couplings += 1

    def couple_row(self, target: int, source: int, gains: Vector) -> None:
        self.couple(target, source, gains[0])
        self.couple(target, source + 1, gains[1])
        self.couple(target, source + 2, gains[2])

    def couple_block(self, target: int, source: int, gains: Matrix) -> None:
        self.couple_row(target, source, gains[0])
        self.couple_row(target + 1, source, gains[1])
        self.couple_row(target + 2, source, gains[2])

    def transition(self) -> None:
        """P ← (I + G) P (I + G)ᵀ for the couplings G, touching only the rows and columns that change."""
        size = self.size
        for k in range(self._couplings):
            target, source, gain = self._targets[k], self._sources[k], self._gains[k]
            if not self._changed[target]:
                self._changed[target] = True
                for j in range(size):
                    self._change[target][j] = self.covariance[target][j]
            for j in range(size):
                self._change[target][j] += gain * self.covariance[source][j]
        for i in range(size):
            if self._changed[i]:
                for j in range(size):
                    self.covariance[i][j] = self._change[i][j]
                for k in range(self._couplings):
                    self.covariance[i][self._targets[k]] += self._gains[k] * self._change[i][self._sources[k]]
        for i in range(size):
            if self._changed[i]:
                self._changed[i] = False
                for j in range(size):
                    self.covariance[j][i] = self.covariance[i][j]
        self._couplings = 0

    def spread(self, row: Row) -> float:
        """The part of a residual's variance that comes from the states."""
        total = 0.0
        for a in range(row.count):
            for b in range(row.count):
                total += row.slopes[a] * row.slopes[b] * self.covariance[row.indices[a]][row.indices[b]]
        return max(total, 0.0)

    def update(self, row: Row) -> None:
        step, size = self._prepare(row), self.size
        for i in range(size):
            gain = self._full[i]
            self.correction[i] += gain * step
            if gain != 0:
                for j in range(size):
                    self.covariance[i][j] -= gain * self._full[j]

    def update_only(self, row: Row, first: int, end: int, down_body: Vector) -> None:
        """Correct only the states from `first` to before `end`; the covariance stays true (a Schmidt update).

        A `down_body` that is not zero also frees the heading, and the gyro bias about that axis.
        """
        step, size = self._prepare(row), self.size
        for i in range(size):
            self._withheld[i] = 0.0 if first <= i < end else self._full[i]
        if vectors.dot(down_body, down_body) > 0:
            self._withheld[states.HEADING] = 0.0
            at = states.GYRO_BIAS
            bias = vectors.vector(self._full[at], self._full[at + 1], self._full[at + 2])
            level = vectors.add_scaled(bias, down_body, -vectors.dot(bias, down_body))
            self._withheld[at], self._withheld[at + 1], self._withheld[at + 2] = level
        for i in range(size):
            gain, withheld = self._full[i], self._withheld[i]
            self.correction[i] += (gain - withheld) * step
            if gain != 0 or withheld != 0:
                for j in range(size):
                    self.covariance[i][j] -= gain * self._full[j] - withheld * self._withheld[j]

    def _prepare(self, row: Row) -> float:
        """Leave P Hᵀ / √S in `_full`, and return the residual over √S."""
        size, residual, variance = self.size, row.residual, row.noise
        for j in range(size):
            self._full[j] = 0.0
        for k in range(row.count):
            index, slope = row.indices[k], row.slopes[k]
            residual -= slope * self.correction[index]
            for j in range(size):
                self._full[j] += slope * self.covariance[index][j]
        for k in range(row.count):
            variance += row.slopes[k] * self._full[row.indices[k]]
        factor = 1 / math.sqrt(max(variance, row.noise))
        for j in range(size):
            self._full[j] *= factor
        return residual * factor

    def settle(self) -> None:
        for i in range(self.size):
            self.value[i] += self.correction[i]
            self.correction[i] = 0.0

    def is_sound(self) -> bool:
        total = 0.0
        for i in range(self.size):
            if self.covariance[i][i] < 0:
                return False
            total += self.covariance[i][i] + self.value[i]
        return math.isfinite(total)
