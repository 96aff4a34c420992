"""The life cycle and status record that every aiding source shares.

A source's measurement is z = h(x) + v. A pure function beside it gives, for each row, the innovation z − h(x̂), the
Jacobian H and the variance R of v (Groves, Principles of GNSS, Inertial, and Multisensor Integrated Navigation
Systems, chapter 3). The source starts, gates, fuses and stops. The monitors decide what a disagreement means.
"""

import enum
import math

from ahrsd import vectors
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator

STRAIN_TIME = 2.0


class Phase(enum.Enum):
    """It follows from the times that `offer`, `accept`, `reject` and `stop` keep: see `Source.phase`."""

    IDLE = enum.auto()
    STARTING = enum.auto()
    FUSING = enum.auto()
    REJECTING = enum.auto()


class Situation:
    """What the sources and monitors need to know of one another. Only the engine writes it."""

    def __init__(self) -> None:
        self.with_gnss = False
        self.with_antennas = False
        self.at_rest = False
        self.moving = False
        """GNSS, the airspeed or the wheels say so"""
        self.heading_held = False
        """GNSS has the heading in hand, so that it owes nothing to the compass"""


class Source:
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        self.navigator = navigator
        self.situation = situation
        self.kalman = navigator.kalman
        self.parameters = navigator.parameters
        self.timeout = navigator.parameters.timeout
        self._first, self._second, self._third = Row(), Row(), Row()
        self.started = False
        self.offered_at = self.fused_at = self.rejected_since = vectors.NEVER
        self.fused = self.rejected = 0
        self.innovation = 0.0
        """Of the row that came nearest to its gate, in the measurement's own unit"""
        self.innovation_variance = 0.0
        self.test_ratio = 0.0
        """The innovation over its gate: above 1 the measurement was rejected"""
        self.normalised = vectors.ZERO
        """Each row's last innovation, in sigmas"""
        self._mean_normalised = vectors.ZERO
        self.strain = 0.0
        """By how many sigmas the first two rows' recent mean is further from zero than chance allows"""

    def phase(self) -> Phase:
        if not self.is_offered():
            return Phase.IDLE
        if self.rejected_for() > 1.0:  # a briefer run is no news
            return Phase.REJECTING
        return Phase.FUSING if self.in_use() else Phase.STARTING

    def row(self, index: int) -> Row:
        if index == 0:
            return self._first
        return self._second if index == 1 else self._third

    def offer(self) -> float:
        """Note that there is a measurement. Returns the time since the last one, at most a second."""
        dt = self.navigator.t - self.offered_at
        if dt > self.timeout:
            self.rejected_since = vectors.NEVER
        self.offered_at = self.navigator.t
        return min(dt, 1.0)

    def restart(self) -> None:
        """Start afresh at the next measurement."""
        self.started = False
        self.rejected_since, self._mean_normalised, self.strain = vectors.NEVER, vectors.ZERO, 0.0

    def stop(self) -> None:
        self.restart()
        self.offered_at = self.fused_at = vectors.NEVER

    def within_gate(self, count: int, gate: float, tolerance: float) -> bool:
        """The innovation gate, for each of the first rows. `tolerance` widens it for what is not modelled."""
        worst, sigmas = -1.0, vectors.ZERO
        for index in range(count):
            row = self.row(index)
            variance = self.kalman.predicted_variance(row) + row.variance
            ratio = row.innovation * row.innovation / (gate * gate * variance + tolerance * tolerance)
            if not ratio <= worst:
                worst, self.innovation, self.innovation_variance = ratio, row.innovation, variance
            bounded = vectors.clamped(row.innovation / math.sqrt(variance), -4.0, 4.0)
            sigmas = vectors.add_scaled(sigmas, vectors.axis(index), bounded)
        self.test_ratio, self.normalised = math.sqrt(worst), sigmas
        return worst <= 1

    def track_strain(self, dt: float) -> None:
        share = dt / (dt + STRAIN_TIME)
        self._mean_normalised = vectors.towards(self._mean_normalised, self.normalised, share)
        sigmas = vectors.level_norm(self._mean_normalised) / math.sqrt(share / (2 - share))
        self.strain = max(0.0, sigmas - self.parameters.strain_gate)

    def fuse(self, count: int) -> None:
        for index in range(count):
            self.kalman.update(self.row(index))
        self.accept()

    def accept(self) -> None:
        self.navigator.correct()
        self.fused += 1
        self.fused_at, self.rejected_since = self.navigator.t, vectors.NEVER

    def reject(self) -> None:
        self.rejected += 1
        if not self.is_rejecting():
            self.rejected_since = self.navigator.t

    def is_rejecting(self) -> bool:
        return self.rejected_since > vectors.NEVER

    def rejected_for(self) -> float:
        return self.navigator.t - self.rejected_since if self.is_rejecting() else 0.0

    def is_offered(self) -> bool:
        return self.offered_at > vectors.NEVER and self.navigator.t - self.offered_at < self.timeout

    def in_use(self) -> bool:
        return self.fused_at > vectors.NEVER and self.navigator.t - self.fused_at < self.timeout
