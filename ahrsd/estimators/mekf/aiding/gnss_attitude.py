"""Attitude from GNSS antennas, as up to three measured angles of the attitude error."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

LINEAR = 8 * vectors.DEGREE
"""The angle up to which the measurement is nearly linear. Beyond twice this the filter must realign."""


def angle_row(
    row: Row, navigator: Navigator, t: float, axis_ned: Vector, angle: float, multipath: float, rate_ned: Vector
) -> None:
    """The attitude measured at `t` is the estimate turned by `angle` about this axis. `multipath` is a sigma."""
    lasting = vectors.scaled(axis_ned, multipath)
    row.begin(angle - vectors.dot(lasting, navigator.kalman.vector(states.MULTIPATH)), 0.0)
    row.add_vector(states.ATTITUDE, axis_ned)
    row.add_vector(states.MULTIPATH, lasting)
    row.add(states.GNSS_DELAY, -vectors.dot(rate_ned, axis_ned))
    in_body = vectors.transposed_times(navigator.ned_from_body(), axis_ned)
    row.add_vector(states.GYRO_BIAS, vectors.scaled(in_body, navigator.t - t))


class GnssAttitude(Source):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        Source.__init__(self, navigator, situation)
        self._stamp = self._t = vectors.NEVER
        self._count = 0
        self._rate_body = self._rate = vectors.ZERO
        self._share = 0.0
        self.largest = 0.0
        """The largest of the last epoch's angles, less its noise"""
        self.kalman.reset(states.MULTIPATH, 3, 1.0)

    def begin(self, stamp: float, correlated_share: float, correlation_time: float) -> bool:
        """Start on an epoch. False for one that is repeated, out of order or too old."""
        navigator = self.navigator
        t, dt = navigator.true_time(stamp), stamp - self._stamp
        if not navigator.aligned or -3 < dt < 0.005 or not navigator.strapdown.history.covers(t):
            return False
        self.kalman.carry(states.WIND)
        navigator.propagate()
        self.offer()
        self._stamp, self._t, self._count = stamp, t, 0
        self._rate_body = vectors.held(self._rate_body, navigator.body_rate_at(t), 0.01)
        # The delay's Jacobian. A bias that is not yet learned is no turn, and would let noise pass for a delay.
        bias = math.sqrt(self.kalman.variance_along(states.GYRO_BIAS, vectors.unit(self._rate_body)))
        rate = vectors.ZERO if self.situation.at_rest else vectors.rotate(navigator.attitude_at(t), self._rate_body)
        self._rate = vectors.shrunk(rate, 0.015 + 2 * bias)
        self._share = vectors.clamped(correlated_share, 0.0, 0.95)
        # Multipath stays with the satellites while the baselines turn, so turning also renews the error.
        renewal = 1 / max(correlation_time, 0.01) + 0.5 * vectors.norm(self._rate)
        self.kalman.set_gauss_markov(states.MULTIPATH, 3, 1.0, 1 / (renewal + 1e-9))
        return True

    def add_angle(self, axis_ned: Vector, angle: float, variance: float) -> None:
        navigator, row = self.navigator, self.row(self._count)
        self._count += 1
        angle_row(row, navigator, self._t, axis_ned, angle, math.sqrt(variance * self._share), self._rate)
        timing, curvature = 0.001 * vectors.dot(self._rate, axis_ned), min(angle * angle, LINEAR * LINEAR) / 2
        row.variance = variance * (1 - self._share) + timing * timing + curvature * curvature
        row.variance += vectors.square(self.parameters.gyro_noise) * abs(navigator.t - self._t)

    def update(self) -> bool:
        """Fuse the angles if they are near enough to the estimate for that."""
        count, self._count, self.largest = self._count, 0, 0.0
        for index in range(count):
            self.largest = max(self.largest, abs(self.row(index).innovation) - 3 * math.sqrt(self.row(index).variance))
        passed = self.within_gate(count, self.parameters.antenna_gate, self.parameters.antenna_tolerance)
        if not (passed and self.navigator.heading_known() and self.largest < 2 * LINEAR):
            return False
        self.started = True
        self.fuse(count)
        return True
