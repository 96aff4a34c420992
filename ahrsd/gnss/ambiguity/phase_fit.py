"""Robust least squares for one baseline from its single differences.

In cycles, `phase = design · baseline + bias[group] + integer`. Estimating a bias for each group of like signals is
the same as double differencing with the full correlations, but there is no reference satellite to choose or lose.
"""

import numpy as np
from cython.cimports.libc.math import atan2, cos, fabs, floor, isnan, log, sin

from ahrsd.samples import Array, Flags, Integers

_PI, _NAN = np.pi, np.nan
_MOST_GROUPS = 256  # the size of the arrays in the .pxd: 8 systems of 32 signals
_PULL = 0.01  # 1/m² towards the start, which only matters in directions that too few satellites leave unseen
_SUSPECT, _GLARING = 3.5**2, 5.5**2  # squared residuals, in sigmas. At the first an outlier is as likely as not
_TOLD_APART = 6.0  # a difference of those that makes one suspect 20 times likelier than another
_SURE_VARIANCE = 0.1**2  # cycles², at which rounding fails less than once in a million
_HOPELESS_VARIANCE = 0.3**2


class PhaseFit:
    """After `resume` or `hold`, the properties describe that fit."""

    # C arrays, which need no setting up
    _start: list[float]
    _vector: list[float]
    _row: list[float]
    _bias: list[float]
    _total: list[float]
    _normal: list[list[float]]
    _covariance: list[list[float]]
    _centre: list[list[float]]
    _phasor: list[list[float]]

    def __init__(self, phase: Array, design: Array, variance: Array, group: Integers) -> None:
        self._phase, self._design, self._variance, self._group = phase, design, variance, group
        self._count, self._groups = len(phase), 0
        for i in range(self._count):
            self._groups = max(self._groups, self._group[i] + 1)
        if self._groups > _MOST_GROUPS:
            raise ValueError("the signals are of too many kinds")
        self._integers, self._residuals, self._log_sigma = np.empty((3, self._count))
        for i in range(self._count):
            self._log_sigma[i] = 0.5 * log(self._variance[i])
        self._pull, self._rounding_variance = _PULL, 0.0
        self._determinant, self.chi_square, self.freedom, self.outliers = 1.0, 0.0, 0, 0

    @property
    def vector(self) -> Array:
        return np.array(self._vector)

    @property
    def covariance(self) -> Array:
        return np.array(self._covariance)

    @property
    def integers(self) -> Array:
        """NaN for a signal that was left out."""
        return np.array(self._integers)

    @property
    def residuals(self) -> Array:
        return np.array(self._residuals)

    @property
    def scores(self) -> Array:
        """Each residual's square over its own variance."""
        return np.array([self._score(i) for i in range(self._count)])

    def sensitivity(self) -> Array:
        """(n, 3): how a cycle of error in each phase enters the normal equations."""
        result = np.zeros((self._count, 3))
        for i in range(self._count):
            if not isnan(self._integers[i]):
                for axis in range(3):
                    result[i, axis] = (self._design[i, axis] - self._centre[self._group[i]][axis]) / self._variance[i]
        return np.asarray(result)

    def resume(self, start: Array, start_variance: float, integers: Array) -> int:
        """Fit with the integers held from before, and then take in the other signals. Gives how many were kept.

        The baseline is known to be near `start`, which helps to round the others but does not enter the result.
        """
        for axis in range(3):
            self._start[axis] = start[axis]
        for i in range(self._count):
            self._integers[i] = integers[i]
        return self._from_integers(start_variance, True)

    def hold(self, integers: Array) -> None:
        """Fit with these integers alone."""
        for axis in range(3):
            self._start[axis] = 0.0
        for i in range(self._count):
            self._integers[i] = integers[i]
        self._solve_without_outliers(True)

    def rate(self, starts: Array, start_variance: float, integers: Array) -> Array:
        """Fit each row of `integers` as `resume` does, and leave its new integers there. A row with none takes those
        nearest to its start. The columns of the result are named in `candidates.Fits`.
        """
        table = np.empty((len(starts), 11))
        for index in range(len(starts)):
            held, self._rounding_variance = False, 0.0
            for axis in range(3):
                self._start[axis] = starts[index, axis]
            for i in range(self._count):
                self._integers[i] = integers[index, i]
                held = held or not isnan(integers[index, i])
            if held:
                self._from_integers(start_variance, False)
            else:
                self._from_seed()
            for i in range(self._count):
                integers[index, i] = self._integers[i]
            along, squared = 0.0, 1e-12
            for axis in range(3):
                table[index, axis] = self._vector[axis]
                squared += self._vector[axis] * self._vector[axis]
                for other in range(3):
                    along += self._vector[axis] * self._covariance[axis][other] * self._vector[other]
            table[index, 3] = self.chi_square
            table[index, 4] = self.freedom
            table[index, 5] = self.outliers
            table[index, 6] = self._log_volume()
            table[index, 7] = along / squared
            table[index, 8] = self._covariance[0][0] + self._covariance[1][1]
            table[index, 9] = self._covariance[2][2]
            table[index, 10] = self._rounding_variance
        return np.asarray(table)

    def _from_integers(self, start_variance: float, cautious: bool) -> int:
        self._solve_without_outliers(cautious)
        kept = 0
        for i in range(self._count):
            kept += not isnan(self._integers[i])
        if kept < self._count:
            if start_variance < 1.0:
                self._pull = 1.0 / start_variance
                self._solve()
            self._round_missing(_SURE_VARIANCE if cautious else _HOPELESS_VARIANCE)
            self._pull = _PULL
            self._solve_without_outliers(cautious)
        return kept

    def _from_seed(self) -> None:
        for axis in range(3):
            self._vector[axis] = self._start[axis]
        for group in range(self._groups):
            self._total[group] = 0.0
        for i in range(self._count):
            self._integers[i] = _NAN
        self._round_missing(_NAN)
        self._solve()
        for i in range(self._count):
            self._integers[i] = _NAN
        self._round_missing(_NAN)
        self._from_integers(1.0, False)

    def _round_missing(self, worst_variance: float) -> None:
        """Those that are predicted well enough, or all if the limit is NaN."""
        for group in range(self._groups):
            self._phasor[group][0] = self._phasor[group][1] = 0.0
        for i in range(self._count):
            if self._total[self._group[i]] == 0.0:
                angle = 2.0 * _PI * (self._phase[i] - self._predicted(i))
                self._phasor[self._group[i]][0] += cos(angle) / self._variance[i]
                self._phasor[self._group[i]][1] += sin(angle) / self._variance[i]
        for group in range(self._groups):
            if self._total[group] == 0.0:
                self._bias[group] = atan2(self._phasor[group][1], self._phasor[group][0]) / (2.0 * _PI)
        for i in range(self._count):
            if isnan(self._integers[i]):
                if not isnan(worst_variance):
                    variance = self._uncertainty(i)
                    self._rounding_variance = max(self._rounding_variance, variance)
                    if variance > worst_variance:
                        continue
                self._integers[i] = floor(self._phase[i] - self._predicted(i) - self._bias[self._group[i]] + 0.5)

    def _solve_without_outliers(self, cautious: bool) -> None:
        """Leaving out the wrong signal doubles the error. So a `cautious` fit, whose baseline will be used, leaves
        out only what it must, and both of two signals that are about equally to blame.
        """
        self.outliers = 0
        self._solve()
        while self.freedom > 2 and 3 * self.outliers < self.freedom:
            worst, second = self._count, self._count
            worst_score, second_score = 0.0, 0.0
            for i in range(self._count):
                score = self._score(i)
                if score > worst_score:
                    worst, second, worst_score, second_score = i, worst, score, worst_score
                elif score > second_score:
                    second, second_score = i, score
            glaring = worst_score > _GLARING or self.chi_square > _GLARING + 4.0 * self.freedom
            if worst_score < _SUSPECT or (cautious and not glaring):
                break
            self._leave_out(worst)
            if cautious and worst_score - second_score < _TOLD_APART:
                self._leave_out(second)

    def _score(self, i: int) -> float:
        """A residual's square over its own variance."""
        if isnan(self._integers[i]):
            return 0.0
        spread = self._variance[i] - self._uncertainty(i)
        if spread < 1e-3 * self._variance[i]:
            return 0.0
        return float(self._residuals[i] * self._residuals[i] / spread)

    def _leave_out(self, i: int) -> None:
        self._integers[i] = _NAN
        self.outliers += 1
        self._solve()

    def _centre_groups(self) -> None:
        for group in range(self._groups):
            self._total[group] = self._bias[group] = 0.0
            for axis in range(3):
                self._centre[group][axis] = 0.0
        for i in range(self._count):
            if not isnan(self._integers[i]):
                group, weight = self._group[i], 1.0 / self._variance[i]
                self._total[group] += weight
                self._bias[group] += weight * (self._phase[i] - self._integers[i])
                for axis in range(3):
                    self._centre[group][axis] += weight * self._design[i, axis]
        for group in range(self._groups):
            if self._total[group] > 0.0:
                self._bias[group] /= self._total[group]
                for axis in range(3):
                    self._centre[group][axis] /= self._total[group]

    def _solve(self) -> None:
        self._centre_groups()
        for axis in range(3):
            self._row[axis] = self._pull * self._start[axis]
            for other in range(3):
                self._normal[axis][other] = self._pull if axis == other else 0.0
        self.freedom = 0
        for i in range(self._count):
            if not isnan(self._integers[i]):
                self.freedom += 1
                group = self._group[i]
                for axis in range(3):
                    weighted = (self._design[i, axis] - self._centre[group][axis]) / self._variance[i]
                    self._row[axis] += weighted * (self._phase[i] - self._integers[i] - self._bias[group])
                    for other in range(3):
                        self._normal[axis][other] += weighted * (self._design[i, other] - self._centre[group][other])
        self._invert()
        seen = 3.0
        for axis in range(3):
            seen -= self._pull * self._covariance[axis][axis]
            self._vector[axis] = 0.0
            for other in range(3):
                self._vector[axis] += self._covariance[axis][other] * self._row[other]
        self.freedom -= int(seen + 0.5)
        for group in range(self._groups):
            self.freedom -= self._total[group] > 0.0
            for axis in range(3):
                self._bias[group] -= self._centre[group][axis] * self._vector[axis]
        self.chi_square = 0.0
        for i in range(self._count):
            self._residuals[i] = self._phase[i] - self._integers[i] - self._predicted(i) - self._bias[self._group[i]]
            if not isnan(self._integers[i]):
                self.chi_square += self._residuals[i] * self._residuals[i] / self._variance[i]

    def _invert(self) -> None:
        normal = self._normal
        for axis in range(3):
            a, b = (axis + 1) % 3, (axis + 2) % 3
            for other in range(3):
                c, d = (other + 1) % 3, (other + 2) % 3
                self._covariance[axis][other] = normal[a][c] * normal[b][d] - normal[a][d] * normal[b][c]
        self._determinant = 0.0
        for axis in range(3):
            self._determinant += normal[0][axis] * self._covariance[0][axis]
        for axis in range(3):
            for other in range(3):
                self._covariance[axis][other] /= self._determinant

    def _predicted(self, i: int) -> float:
        total = 0.0
        for axis in range(3):
            total += self._design[i, axis] * self._vector[axis]
        return total

    def _uncertainty(self, i: int) -> float:
        """The variance of what the fit predicts for a signal."""
        group = self._group[i]
        total = 1.0 / self._total[group] if self._total[group] > 0.0 else 0.0
        for axis in range(3):
            for other in range(3):
                total += (
                    (self._design[i, axis] - self._centre[group][axis])
                    * self._covariance[axis][other]
                    * (self._design[i, other] - self._centre[group][other])
                )
        return total

    def _log_volume(self) -> float:
        """What integrating over the baseline and the biases leaves of the likelihood, besides its terms in χ²."""
        total = -0.5 * log(self._determinant)
        for i in range(self._count):
            if not isnan(self._integers[i]):
                total -= self._log_sigma[i]
        for group in range(self._groups):
            if self._total[group] > 0.0:
                total -= 0.5 * log(self._total[group])
        return float(total)


def distinct(vectors: Array, apart: float) -> Flags:
    """Which baselines are not within `apart` of an earlier one that is kept."""
    kept = np.ones(len(vectors), dtype=np.uint8)
    for index in range(len(vectors)):
        for earlier in range(index):
            if fabs(vectors[index, 0] - vectors[earlier, 0]) < apart and kept[earlier]:
                squared = 0.0
                for axis in range(3):
                    squared += (vectors[index, axis] - vectors[earlier, axis]) ** 2
                if squared < apart * apart:
                    kept[index] = 0
                    break
    return np.asarray(kept).view(bool)
