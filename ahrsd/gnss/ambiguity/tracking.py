"""One baseline's integers, carried from epoch to epoch while the evidence for them gathers."""

import math

import numpy as np

from ahrsd.gnss.ambiguity.candidates import fit_of
from ahrsd.gnss.ambiguity.phase_fit import PhaseFit
from ahrsd.gnss.attitude.rigid import SEEN_VARIANCE, chi_square_limit
from ahrsd.gnss.differences import Differences
from ahrsd.samples import Array

SURE = math.log(1e5)
"""The odds at which a fix is trusted."""

_REFUTED = math.log(400)
_DOUBTED = math.log(20)
DECORRELATION = 120.0  # seconds in which multipath, and a chance fit on a vehicle at rest, are renewed
_MOST_LOOKS = 3.0
_HEAD_START = math.log(1000)  # what the configured length alone gives a candidate over one of another length
_SCALE_MEMORY = 30.0
_LEAST_SCALE, _WORST_SCALE = 0.25, 2.25  # the bounds of the variances that are believed, as shares of the model's


def independent_looks(seconds: float) -> float:
    """How many unrelated epochs a stretch of time is worth."""
    return 1 + seconds / DECORRELATION


class Lock:
    """Tracking never uses the filter's attitude, so a wrong filter cannot hold wrong integers in place."""

    def __init__(self, time: float, differences: Differences, seed: Array) -> None:
        self.confident = False
        self.independent = False
        """Confident even without the filter's attitude"""
        self.used = False
        self.scale = 1.0
        """Of the noise model's variances, as the residuals show it"""
        self._born = self._time = self._weighed = time
        self._looks = 0
        self._means = np.zeros(3)
        self._last_odds = -math.inf, -math.inf
        fit = fit_of(differences)
        fit.start_at(seed)
        self._hold(differences, fit)

    @property
    def passes(self) -> bool:
        """The absolute test of the residuals."""
        return bool(self.fit.chi_square < _WORST_SCALE * chi_square_limit(self.fit.freedom))

    @property
    def present_scale(self) -> float:
        """`scale`, or more if this epoch's residuals are clearly worse."""
        return max(self.scale, float(self.fit.chi_square) / (self.fit.freedom + 3 * math.sqrt(self.fit.freedom) + 1))

    @property
    def settled(self) -> bool:
        """Confident, with nothing in the residuals that calls for another search at once."""
        return self.confident and self.clean and self.fit.chi_square < chi_square_limit(self.fit.freedom)

    @property
    def likely(self) -> bool:
        """Not sure enough to use, but enough to base advice on."""
        return bool(self._looks >= 3 and self._means[1] > _DOUBTED and self.whole)

    @property
    def whole(self) -> bool:
        """Whether the baseline is measured in every direction."""
        return bool(self.covariance.trace() < SEEN_VARIANCE)

    def follow(self, time: float, differences: Differences) -> bool:
        """Carry the integers to a later epoch. False if they are lost."""
        step, self._time = time - self._time, time
        before = self.differences
        places = np.minimum(before.slots.searchsorted(differences.slots), len(before.slots) - 1)
        unbroken = (before.slots[places] == differences.slots) & (differences.lock_time > max(step - 0.02, 0.0))
        unbroken &= before.half_cycles[places] == differences.half_cycles
        fit = fit_of(differences)
        kept = fit.resume(self.vector, np.where(unbroken, self.integers[places], np.nan))
        self._hold(differences, fit)
        if fit.freedom > 3:
            share = min(step / min(time - self._born + 2 * step, _SCALE_MEMORY), 1.0) if step > 0 else 0.0
            self.scale += share * (max(fit.chi_square / fit.freedom, _LEAST_SCALE) - self.scale)
        if differences.redundancy >= 3 and not (self.whole and 2 * fit.freedom >= differences.redundancy):
            return False  # a fresh search has more to go on
        return step > 0 and kept >= 2 and self.covariance.trace() < 250.0 and self.passes

    def weigh(self, time: float, aided: float, alone: float, margin: float) -> bool:
        """Take a search's odds with the filter's attitude and without, and the lead over the best rival without it.

        False if the integers should be given up. Errors last from one epoch to the next, so the odds of successive
        epochs are averaged, and only count anew as time passes.
        """
        self._looks += 1
        share = max(1 / self._looks, min((time - self._weighed) / DECORRELATION, 0.5))
        self._weighed = time
        self._means += share * (np.array([aided, alone, margin]) - self._means)
        mean_aided, mean_alone, mean_margin = self._means.tolist()
        if margin < -_REFUTED or mean_margin < -_DOUBTED:
            return False
        # Only what the phases say is renewed. Belief in the configuration and in the filter counts once.
        gathered = (min(independent_looks(time - self._born), _MOST_LOOKS) - 1) * max(mean_alone - _HEAD_START, 0.0)
        if self._looks == 1:
            sure_aided, sure_alone = aided / 2, alone / 2
        else:
            sure_aided = max(mean_aided + gathered, min(aided, self._last_odds[0]))
            sure_alone = max(mean_alone + gathered, min(alone, self._last_odds[1]))
        self._last_odds = aided, alone
        if self.passes and margin > -_DOUBTED:
            self.independent |= sure_alone > SURE
            self.confident |= self.independent or sure_aided > SURE
        return self.confident or max(mean_aided, mean_alone) > 0

    def _hold(self, differences: Differences, fit: PhaseFit) -> None:
        self.differences, self.fit = differences, fit
        # If the rest are not clean once an outlier is gone, the wrong signal may have been blamed.
        believed = min(max(self.scale, 1.0), _WORST_SCALE)
        self.clean = not fit.outliers or fit.chi_square < believed * chi_square_limit(fit.freedom, 2.3)
        self.vector, self.covariance, self.integers = fit.vector, fit.covariance, fit.integers


def joint_covariance(locks: list[Lock]) -> Array:
    """Baselines from one antenna share that antenna's errors."""
    covariance = np.zeros((len(locks), 3, len(locks), 3))
    shared: list[Array] = []
    for index, lock in enumerate(locks):
        covariance[index, :, index] = lock.present_scale * lock.covariance
        rows = lock.differences.rows
        gains = np.zeros((rows.max() + 1, 3))
        gains[rows] = lock.fit.sensitivity() @ lock.covariance
        gains[rows] *= np.sqrt(lock.present_scale * lock.differences.first_variance)[:, None]
        for other, other_gains in enumerate(shared):
            common = min(len(gains), len(other_gains))
            covariance[index, :, other] = gains[:common].T @ other_gains[:common]
            covariance[other, :, index] = covariance[index, :, other].T
        shared.append(gains)
    return covariance.reshape(3 * len(locks), -1)
