"""The state vector and its covariance, with sparse transitions and one scalar measurement at a time."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.samples import Vector
from ahrsd.vectors import Matrix


class Row:
    """A scalar measurement: innovation = H · state error + noise of the given variance."""

    def __init__(self) -> None:
        self.innovation = 0.0
        self.variance = 0.0
        self.count = 0
        self.indices = [0 for _ in range(states.COUNT)]
        self.jacobian = [0.0 for _ in range(states.COUNT)]

    def begin(self, innovation: float, variance: float) -> None:
        self.innovation, self.variance, self.count = innovation, variance, 0

    def add(self, index: int, derivative: float) -> None:
        if derivative != 0:
            self.indices[self.count], self.jacobian[self.count] = index, derivative
            self.count += 1

    def add_vector(self, first: int, derivatives: Vector) -> None:
        for i in range(3):
            self.add(first + i, vectors.component(derivatives, i))


class Transition:
    """F = I + G, as the entries of G: the error of a target grows by a gain times the error of a source."""

    def __init__(self) -> None:
        self.count = 0
        self.targets = [0 for _ in range(3 * states.COUNT)]
        self.sources = [0 for _ in range(3 * states.COUNT)]
        self.gains = [0.0 for _ in range(3 * states.COUNT)]

    def add(self, target: int, source: int, gain: float) -> None:
        if gain != 0:
            self.targets[self.count], self.sources[self.count], self.gains[self.count] = target, source, gain
            self.count += 1

    def add_row(self, target: int, source: int, gains: Vector) -> None:
        self.add(target, source, gains[0])
        self.add(target, source + 1, gains[1])
        self.add(target, source + 2, gains[2])

    def add_block(self, target: int, source: int, gains: Matrix) -> None:
        self.add_row(target, source, gains[0])
        self.add_row(target + 1, source, gains[1])
        self.add_row(target + 2, source, gains[2])


class Kalman:
    """Updates gather in `correction` until `correct`, so the rows of one measurement share a linearisation."""

    def __init__(self) -> None:
        self.size = states.COUNT
        """Only so many states are carried"""
        self.value = [0.0 for _ in range(states.COUNT)]
        self.correction = [0.0 for _ in range(states.COUNT)]
        self.covariance = [[0.0] * states.COUNT for _ in range(states.COUNT)]
        self._decay_rate = [0.0 for _ in range(states.COUNT)]
        self._steady_variance = [0.0 for _ in range(states.COUNT)]
        self._changed = [False for _ in range(states.COUNT)]
        self._change = [[0.0] * states.COUNT for _ in range(states.COUNT)]
        self._gain = [0.0 for _ in range(states.COUNT)]
        self._withheld = [0.0 for _ in range(states.COUNT)]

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

    def carry(self, end: int) -> None:
        self.size = max(self.size, end)

    def reset(self, first: int, count: int, sigma: float) -> None:
        """Forget what was known of some states, keeping their values."""
        for i in range(first, first + count):
            for j in range(states.COUNT):
                self.covariance[i][j] = self.covariance[j][i] = 0.0
            self.covariance[i][i] = sigma * sigma

    def restart(self, index: int, value: float, sigma: float) -> None:
        self.value[index] = value
        self.reset(index, 1, sigma)

    def copy(self, other: "Kalman", first: int) -> None:
        """Take over another's states from `first` on, as independent of those before."""
        self.reset(first, states.COUNT - first, 0.0)
        for i in range(first, states.COUNT):
            self.value[i] = other.value[i]
            for j in range(first, states.COUNT):
                self.covariance[i][j] = other.covariance[i][j]

    def add_noise(self, first: int, count: int, variance: float) -> None:
        for i in range(first, first + count):
            self.covariance[i][i] += variance

    def add_noise_along(self, first: int, direction: Vector, variance: float) -> None:
        for i in range(3):
            for j in range(3):
                weight = vectors.component(direction, i) * vectors.component(direction, j)
                self.covariance[first + i][first + j] += variance * weight

    def add_noise_as(self, row: Row, variance: float) -> None:
        """One noise that moves several states, each by its entry in the row."""
        for a in range(row.count):
            for b in range(row.count):
                self.covariance[row.indices[a]][row.indices[b]] += variance * row.jacobian[a] * row.jacobian[b]

    def limit(self, first: int, count: int, sigma: float) -> None:
        """Stop the variance of a random walk that nothing observes from growing for ever."""
        for i in range(first, first + count):
            if self.covariance[i][i] > sigma * sigma:
                factor = sigma / math.sqrt(self.covariance[i][i])
                for j in range(self.size):
                    self.covariance[i][j] *= factor
                    self.covariance[j][i] *= factor

    def set_gauss_markov(self, first: int, count: int, sigma: float, time_constant: float) -> None:
        for i in range(first, first + count):
            self._steady_variance[i], self._decay_rate[i] = sigma * sigma, 1 / time_constant

    def decay(self, dt: float) -> None:
        """Advance the first-order Gauss-Markov states."""
        size = self.size
        for i in range(size):
            exponent = self._decay_rate[i] * dt
            self._gain[i] = 1 - exponent if exponent < 0.001 else math.exp(-exponent)
        for i in range(size):
            factor = self._gain[i]
            self.value[i] *= factor
            for j in range(size):
                self.covariance[i][j] *= factor * self._gain[j]
            self.covariance[i][i] += self._steady_variance[i] * (1 - factor * factor)

    def transform(self, transition: Transition) -> None:
        """P ← F P Fᵀ, touching only the rows and columns that change. It empties the transition."""
        size = self.size
        for k in range(transition.count):
            target, source, gain = transition.targets[k], transition.sources[k], transition.gains[k]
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
                for k in range(transition.count):
                    self.covariance[i][transition.targets[k]] += (
                        transition.gains[k] * self._change[i][transition.sources[k]]
                    )
        for i in range(size):
            if self._changed[i]:
                self._changed[i] = False
                for j in range(size):
                    self.covariance[j][i] = self.covariance[i][j]
        transition.count = 0

    def predicted_variance(self, row: Row) -> float:
        """H P Hᵀ."""
        total = 0.0
        for a in range(row.count):
            for b in range(row.count):
                total += row.jacobian[a] * row.jacobian[b] * self.covariance[row.indices[a]][row.indices[b]]
        return max(total, 0.0)

    def update(self, row: Row) -> None:
        step, size = self._prepare(row), self.size
        for i in range(size):
            gain = self._gain[i]
            self.correction[i] += gain * step
            if gain != 0:
                for j in range(size):
                    self.covariance[i][j] -= gain * self._gain[j]

    def update_only(self, row: Row, first: int, end: int, down_body: Vector) -> None:
        """Correct only the states from `first` to before `end`; the covariance stays true (a Schmidt update).

        A `down_body` that is not zero also frees the heading, and the gyro's bias and drift about that axis.
        """
        step, size = self._prepare(row), self.size
        for i in range(size):
            self._withheld[i] = 0.0 if first <= i < end else self._gain[i]
        if vectors.dot(down_body, down_body) > 0:
            self._withheld[states.HEADING] = 0.0
            self._free_along(states.GYRO_BIAS, down_body)
            self._free_along(states.GYRO_DRIFT, down_body)
            if size > states.GYRO_THERMAL:
                self._free_along(states.GYRO_THERMAL, down_body)
        for i in range(size):
            gain, withheld = self._gain[i], self._withheld[i]
            self.correction[i] += (gain - withheld) * step
            if gain != 0 or withheld != 0:
                for j in range(size):
                    self.covariance[i][j] -= gain * self._gain[j] - withheld * self._withheld[j]

    def _free_along(self, at: int, direction: Vector) -> None:
        gain = vectors.vector(self._withheld[at], self._withheld[at + 1], self._withheld[at + 2])
        across = vectors.add_scaled(gain, direction, -vectors.dot(gain, direction))
        self._withheld[at], self._withheld[at + 1], self._withheld[at + 2] = across

    def _prepare(self, row: Row) -> float:
        """Leave P Hᵀ / √S in `_gain`, and return the innovation over √S."""
        size, innovation, variance = self.size, row.innovation, row.variance
        for j in range(size):
            self._gain[j] = 0.0
        for k in range(row.count):
            index, derivative = row.indices[k], row.jacobian[k]
            innovation -= derivative * self.correction[index]
            for j in range(size):
                self._gain[j] += derivative * self.covariance[index][j]
        for k in range(row.count):
            variance += row.jacobian[k] * self._gain[row.indices[k]]
        factor = 1 / math.sqrt(max(variance, row.variance))
        for j in range(size):
            self._gain[j] *= factor
        return innovation * factor

    def correct(self) -> None:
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
