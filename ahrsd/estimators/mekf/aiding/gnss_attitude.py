"""Attitude from GNSS antennas, as up to three measured angles of the attitude error."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

ALLOWANCE = 1.5 * vectors.DEGREE
"""For antennas that are not quite where the configuration says."""
WIDE = 8 * vectors.DEGREE
PATIENCE = 0.7
"""Seconds of disagreement before realigning."""
JUMP_PATIENCE = 2.0
LEAP_PATIENCE = 8.0
"""The same when it is the antennas that jumped, or leapt by over 35°, with no gap or outage to explain it."""
DOUBT = 3.0


class Antennas(Source):
    def __init__(self, navigator: Navigator) -> None:
        Source.__init__(self, navigator)
        self._stamp = vectors.NEVER
        self._count = 0
        self._rate_body = vectors.ZERO
        self._rate = vectors.ZERO
        self._lag = 0.0
        self._share = 0.0
        self._alignments = 0
        self._jumped = False
        self.contradicted = False
        """The vehicle's motion says that the antennas are wrong"""
        self.kalman.reset(states.MULTIPATH, 3, 1.0)

    def begin(self, stamp: float, correlated_share: float, correlation_time: float) -> bool:
        """Start on an epoch. False for one that is repeated, out of order or too old."""
        navigator = self.navigator
        t, dt = navigator.true_time(stamp), stamp - self._stamp
        if not navigator.aligned or -3 < dt < 0.005 or not navigator.strapdown.history.covers(t):
            return False
        self.kalman.size = states.COUNT
        navigator.propagate()
        self.offer()
        self._stamp, self._count, self._lag = stamp, 0, navigator.t - t
        self._rate_body = vectors.held(self._rate_body, navigator.body_rate_at(t), 0.01)
        # The delay's slope. A bias that is not yet learned is no turn, and would let noise pass for a delay.
        bias = math.sqrt(self.kalman.variance_along(states.GYRO_BIAS, vectors.unit(self._rate_body)))
        rate = vectors.ZERO if navigator.at_rest else vectors.rotate(navigator.attitude_at(t), self._rate_body)
        self._rate = vectors.shrunk(rate, 0.015 + 2 * bias)
        self._share = max(0.0, min(0.95, correlated_share))
        # Multipath stays with the satellites while the baselines turn, so turning also renews the error.
        renewal = abs(dt) * (1 / max(correlation_time, 0.01) + 0.5 * vectors.norm(self._rate))
        for index in range(3):
            self.kalman.decay(states.MULTIPATH + index, renewal, 1.0)
        return True

    def add_angle(self, axis_ned: Vector, angle: float, variance: float) -> None:
        """The measured attitude is the estimate turned by `angle` about this axis."""
        navigator, row = self.navigator, self.row(self._count)
        self._count += 1
        lasting = vectors.scaled(axis_ned, math.sqrt(variance * self._share))
        along = vectors.dot(self._rate, axis_ned)
        noise = variance * (1 - self._share) + vectors.square(navigator.gyro_noise) * abs(self._lag)
        noise += vectors.square(0.001 * along) + vectors.square(
            min(angle * angle, WIDE * WIDE) / 2
        )  # timing, and curvature
        row.begin(angle - vectors.dot(lasting, self.kalman.vector(states.MULTIPATH)), noise)
        row.add_vector(states.ATTITUDE, axis_ned)
        row.add_vector(states.MULTIPATH, lasting)
        row.add(states.GNSS_DELAY, -along)
        row.add_vector(
            states.GYRO_BIAS, vectors.scaled(vectors.transposed_times(navigator.ned_from_body(), axis_ned), self._lag)
        )

    def agrees(self) -> bool:
        """Fuse the angles if they are near enough to the estimate for that."""
        navigator = self.navigator
        largest = 0.0
        for index in range(self._count):
            largest = max(largest, abs(self.row(index).residual) - 3 * math.sqrt(self.row(index).noise))
        if not (self.passes(self._count, 4.0, ALLOWANCE) and navigator.heading_known and largest < 2 * WIDE):
            return False
        if not self.in_use() and largest > 3 * vectors.DEGREE and navigator.heading_was_valid:
            navigator.report_jump(largest)
        if self.fused == 0 and navigator.at_rest:  # what passed for rest may have been a slow turn
            navigator.doubt_gyro_bias(0.5)
        navigator.antennas_at = navigator.t
        navigator.heading_verified = navigator.true_north = self.started = True
        navigator.heading_doubted_until = vectors.NEVER
        self.contradicted = False
        self._alignments = navigator.alignments
        self.fuse(self._count)
        return True

    def should_realign(self, turn: Vector, independent: bool) -> bool:
        """Count a disagreement by `turn`, and say whether to believe the antennas over the estimate."""
        navigator = self.navigator
        if not self.is_rejecting():
            self._jumped = self.in_use() and self._alignments == navigator.alignments
        lasted = self.reject()
        if not navigator.heading_known:
            return True
        off_course = 0.6 if navigator.heading_verified else 1.0
        confirmed = navigator.t - navigator.confirmed_at < 10.0 or (self.contradicted and navigator.heading_verified)
        self.contradicted = confirmed and abs(turn[2]) > off_course
        if self.contradicted:
            return False
        if not independent:
            if lasted > JUMP_PATIENCE:
                navigator.heading_doubted_until = navigator.t + DOUBT  # which also frees the search from our prior
            return False
        if max(navigator.heading_sigma(), navigator.tilt_sigma()) > WIDE / 2:
            return True
        if lasted > 0 or not self._jumped:
            navigator.heading_doubted_until = navigator.t + DOUBT
            if vectors.level_norm(turn) > 3 * vectors.DEGREE:
                navigator.tilt_doubted_until = navigator.t + DOUBT / 2
        if not self._jumped:
            return lasted > PATIENCE
        return lasted > (LEAP_PATIENCE if vectors.norm(turn) > 0.6 else JUMP_PATIENCE)

    def realign(self, turn: Vector, sigma: float, tilt_too: bool) -> None:
        navigator = self.navigator
        if navigator.heading_known and navigator.heading_verified and navigator.heading_sigma() < WIDE / 2:
            navigator.doubt_gyro_bias(0.5)
        if tilt_too:
            navigator.align(turn, sigma)
        else:
            navigator.align_heading(turn[2], sigma, True)
        navigator.true_north = True
        self._count = 0
