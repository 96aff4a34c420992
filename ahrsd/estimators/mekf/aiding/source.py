"""The life cycle and status record that every aiding source shares.

A source is idle until it is offered data, starts when it can, then fuses or rejects each measurement. After a run of
rejections it resets either its own states or the attitude, so no fault latches. It stops when its data does.
"""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator

TIMEOUT = 1.6
STRAIN_TIME = 2.0
CHANCE = 4.5


class Source:
    def __init__(self, navigator: Navigator) -> None:
        self.navigator = navigator
        self.kalman = navigator.kalman
        self.timeout = TIMEOUT
        self._first = Row()
        self._second = Row()
        self._third = Row()
        self._mean_innovation = vectors.ZERO
        self.started = False
        self.offered_at = vectors.NEVER
        self.fused_at = vectors.NEVER
        self.rejected_since = vectors.NEVER
        self.fused = 0
        self.rejected = 0
        self.innovation = 0.0
        """Of the row that came nearest to its gate, in the measurement's own unit"""
        self.innovation_variance = 0.0
        self.test_ratio = 0.0
        """The innovation over its gate: above 1 the measurement was rejected"""

    def row(self, index: int) -> Row:
        if index == 0:
            return self._first
        return self._second if index == 1 else self._third

    def stop(self) -> None:
        self.started = False
        self.offered_at = self.fused_at = self.rejected_since = vectors.NEVER

    def offer(self) -> None:
        if self.navigator.t - self.offered_at > self.timeout:
            self.rejected_since = vectors.NEVER
        self.offered_at = self.navigator.t

    def passes(self, count: int, sigmas: float, allowance: float) -> bool:
        """Whether the first rows all lie within so many sigmas, widened by an allowance for what is not modelled."""
        worst = -1.0
        for index in range(count):
            row = self.row(index)
            variance = self.kalman.spread(row) + row.noise
            ratio = row.residual * row.residual / (sigmas * sigmas * variance + allowance * allowance)
            if not ratio <= worst:
                worst, self.innovation, self.innovation_variance = ratio, row.residual, variance
        self.test_ratio = math.sqrt(worst)
        return worst <= 1

    def strain(self, dt: float) -> float:
        """By how many sigmas the first two rows' recent mean is further from zero than chance allows."""
        first, second = self.row(0), self.row(1)
        normalised = vectors.vector(self.normalised(first), self.normalised(second), 0.0)
        share = dt / (dt + STRAIN_TIME)
        self._mean_innovation = vectors.towards(self._mean_innovation, normalised, share)
        return max(0.0, vectors.norm(self._mean_innovation) / math.sqrt(share / (2 - share)) - CHANCE)

    def normalised(self, row: Row) -> float:
        return max(-4.0, min(4.0, row.residual / math.sqrt(self.kalman.spread(row) + row.noise)))

    def fuse(self, count: int) -> None:
        for index in range(count):
            self.kalman.update(self.row(index))
        self.accept()

    def accept(self) -> None:
        self.navigator.settle()
        self.fused += 1
        self.fused_at = self.navigator.t
        self.rejected_since = vectors.NEVER

    def reject(self) -> float:
        """Count a rejection. Returns for how long they have gone on."""
        self.rejected += 1
        if not self.is_rejecting():
            self.rejected_since = self.navigator.t
        return self.navigator.t - self.rejected_since

    def is_rejecting(self) -> bool:
        return self.rejected_since > vectors.NEVER

    def is_offered(self) -> bool:
        return self._is_recent(self.offered_at)

    def in_use(self) -> bool:
        return self._is_recent(self.fused_at)

    def _is_recent(self, t: float) -> bool:
        return t > vectors.NEVER and self.navigator.t - t < self.timeout
