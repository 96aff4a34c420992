"""The integers in use, carried through every epoch."""

import math

import numpy as np

from ahrsd.gnss.ambiguity.aiding import Swing
from ahrsd.gnss.ambiguity.candidates import fit_of
from ahrsd.gnss.attitude.rigid import SEEN_VARIANCE, chi_square_limit
from ahrsd.gnss.differences import Differences
from ahrsd.samples import Array, Integers

WELL_CHECKED = 4
"""Redundant ranges with which the residuals alone show a cycle slip."""

_SCALE_MEMORY = 30.0
LEAST_SCALE, _WORST_SCALE = 0.25, 2.25  # the bounds of the variances that are believed, as shares of the model's


def continuing(before: Differences, after: Differences, step: float) -> Integers:
    """For each signal its place `step` seconds earlier, or -1 if it is new or a receiver has flagged a cycle slip."""
    places = np.minimum(before.slots.searchsorted(after.slots), len(before.slots) - 1)
    unbroken = (before.slots[places] == after.slots) & (
        after.lock_time > (max(step - 0.02, 0.0) if step > 0 else math.inf)
    )
    unbroken &= before.half_cycles[places] == after.half_cycles
    places[~unbroken] = -1
    return places


class Track:
    """Tracking never uses the filter's heading, so a wrong filter cannot hold wrong integers in place."""

    def __init__(self, differences: Differences, vector: Array, integers: Array) -> None:
        self.accepted = False
        self.independent = False
        """Accepted even without the filter's attitude"""
        self.used = False
        self.scale = 1.0
        """Of the noise model's variances, as the residuals show it"""
        self.follows_gyro = False
        """Its last move was checked against the gyro"""
        self._age = 0.0
        self._fit(differences, vector, math.inf, integers)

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
        """Accepted, with nothing in the residuals that calls for another search at once."""
        return self.accepted and self.clean and self.fit.chi_square < chi_square_limit(self.fit.freedom)

    @property
    def whole(self) -> bool:
        """Whether the baseline is measured in every direction."""
        return self._variance < SEEN_VARIANCE

    def follow(self, step: float, differences: Differences, places: Integers, swing: Swing | None) -> bool:
        """Carry the integers to a later epoch. False if they are lost."""
        self._age += step
        swing = swing if self.whole else None
        expected, covariance = swing.carry(self.vector) if swing else self.vector, self.covariance
        known_to = swing.variance + covariance.trace() if swing else math.inf
        kept = self._fit(differences, expected, known_to, np.where(places >= 0, self.integers[places], np.nan))
        fit = self.fit
        if fit.freedom >= WELL_CHECKED and step > 0:
            share = min(step / min(self._age + 2 * step, _SCALE_MEMORY), 1.0)
            self.scale += share * (max(fit.chi_square / fit.freedom, LEAST_SCALE) - self.scale)
        if differences.redundancy >= 3 and not (self.whole and 2 * fit.freedom >= differences.redundancy):
            return False  # a fresh search has more to go on
        self.follows_gyro = False
        if swing:
            # A slip moves the baseline by decimetres.
            missed, spread = self.vector - expected, covariance + self.covariance + swing.variance * np.eye(3)
            if missed @ np.linalg.solve(spread, missed) > _WORST_SCALE * chi_square_limit(3):
                return False
            self.follows_gyro = swing.variance < 0.03**2
        return kept >= 2 and self._variance < 250.0 and self.passes

    def _fit(self, differences: Differences, start: Array, start_variance: float, integers: Array) -> int:
        self.differences, self.fit = differences, (fit := fit_of(differences))
        kept = fit.resume(start, start_variance, integers)
        # If the rest are not clean once an outlier is gone, the wrong signal may have been blamed.
        believed = min(max(self.scale, 1.0), _WORST_SCALE)
        self.clean = not fit.outliers or fit.chi_square < believed * chi_square_limit(fit.freedom, 2.3)
        self.vector, self.covariance, self.integers = fit.vector, fit.covariance, fit.integers
        self._variance: float = sum(self.covariance.diagonal().tolist())
        return kept


def joint_covariance(tracks: list[Track]) -> Array:
    """Baselines from one antenna share that antenna's errors."""
    covariance = np.zeros((len(tracks), 3, len(tracks), 3))
    shared: list[Array] = []
    for index, track in enumerate(tracks):
        covariance[index, :, index] = track.present_scale * track.covariance
        rows = track.differences.rows
        gains, sigmas = (
            np.zeros((max(rows.tolist()) + 1, 3)),
            np.sqrt(track.present_scale * track.differences.first_variance),
        )
        gains[rows] = track.fit.sensitivity().dot(track.covariance) * sigmas[:, None]
        for other, other_gains in enumerate(shared):
            common = min(len(gains), len(other_gains))
            covariance[index, :, other] = gains[:common].T @ other_gains[:common]
            covariance[other, :, index] = covariance[index, :, other].T
        shared.append(gains)
    return covariance.reshape(3 * len(tracks), -1)
