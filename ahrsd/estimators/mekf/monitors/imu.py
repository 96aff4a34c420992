"""Checks each IMU sample before it is integrated, and widens the covariance for what the IMU did not see."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.parameters import Profile
from ahrsd.samples import Vector

LARGEST_RATE = 150.0
LARGEST_FORCE = 4000.0
"""Beyond any chip's range, so a larger value is damage."""
LEAST_GYRO_RANGE = 4.2
LEAST_ACCEL_RANGE = 19.0
"""Just under 250°/s and 2 g: a record value that repeats above these is taken as clipped."""
LONGEST_PERIOD = 0.25
LONGEST_GAP = 5.0
CLOCK_RESTART = 0.5
"""Seconds of steadily advancing stamps, all in the past, that show the clock has been set back."""


class Intake:
    def __init__(self, navigator: Navigator, profile: Profile) -> None:
        self._navigator = navigator
        self._agility = profile.agility
        self.period = 0.0
        self._intervals = 0
        self._gyro = vectors.ZERO
        self._accel = vectors.ZERO
        self._jitter = 0.0
        self._spiked = False
        self._gyro_record = LEAST_GYRO_RANGE
        self._accel_record = LEAST_ACCEL_RANGE
        self._lost_angle = 0.0
        self._lost_speed = 0.0
        self._past_from = vectors.NEVER
        self._past_to = vectors.NEVER
        self.dropped = 0
        self.gaps = 0
        self.clipped = 0
        self.upset = False
        """The last sample widened the covariance"""

    def take(self, t: float, gyro: Vector, accel: Vector, gyro_clipped: bool, accel_clipped: bool) -> bool:
        """Returns whether the sample was used. Where the attitude is lost, the navigator is left unaligned."""
        navigator, strapdown = self._navigator, self._navigator.strapdown
        force = vectors.dot(accel, accel)
        plausible = vectors.dot(gyro, gyro) < LARGEST_RATE * LARGEST_RATE and 0 < force < LARGEST_FORCE * LARGEST_FORCE
        dt = t - strapdown.t
        if not (plausible and abs(t) < 1e12 and (dt > 1e-6 or self._clock_restarted(t))):
            self.dropped += 1
            return False
        self._past_to = vectors.NEVER
        self.upset = False
        if not 0 < dt < LONGEST_GAP:
            self.gaps += navigator.aligned
            self._break_off(t, gyro, accel)
        elif dt > (2.5 * self.period + 0.005 if self._intervals >= 3 else LONGEST_PERIOD):
            self._bridge(t, dt, gyro, accel)
        else:
            if self._is_spike(dt, gyro, accel):
                gyro = self._gyro
            self._watch_for_clipping(dt, gyro, accel, gyro_clipped, accel_clipped)
            strapdown.advance(t, dt, gyro, accel)
        if 0 < dt < LONGEST_GAP:
            self._intervals = min(self._intervals + 1, 20)
            longest = 3 * self.period + 0.005 if self._intervals > 3 else LONGEST_PERIOD
            self.period += (min(dt, longest, LONGEST_PERIOD) - self.period) / self._intervals
        self._gyro, self._accel = gyro, accel
        return True

    def _clock_restarted(self, t: float) -> bool:
        if not self._past_to < t < self._past_to + LONGEST_PERIOD:
            self._past_from = t
        self._past_to = t
        return t - self._past_from >= CLOCK_RESTART or (
            t > self._past_from and self._navigator.strapdown.t - t > LONGEST_GAP
        )

    def _break_off(self, t: float, gyro: Vector, accel: Vector) -> None:
        strapdown = self._navigator.strapdown
        strapdown.history.count = 0
        strapdown.advance(t, 1e-9, gyro, accel)
        self._navigator.aligned = False

    def _bridge(self, t: float, dt: float, gyro: Vector, accel: Vector) -> None:
        """Cross a gap on the mean of the samples at its two ends."""
        navigator, strapdown = self._navigator, self._navigator.strapdown
        self.gaps += 1
        missing = dt - min(self.period, dt / 2)
        change = vectors.distance(gyro, self._gyro)
        # The rates are a random walk tied at both ends, and a change between the ends may have come at any time.
        variance = missing * missing * (vectors.square(self._agility) * missing + change * change + self._jitter) / 12
        if variance > 0.15:
            self._break_off(t, gyro, accel)
            return
        pieces = int(missing / 0.05) + 1
        start = strapdown.t
        for piece in range(pieces):
            share = (piece + 0.5) / pieces
            middle_gyro, middle_accel = (
                vectors.towards(self._gyro, gyro, share),
                vectors.towards(self._accel, accel, share),
            )
            strapdown.advance(start + missing * (piece + 1) / pieces, missing / pieces, middle_gyro, middle_accel)
        navigator.propagate()
        if missing > 0.2:
            strapdown.history.count = 0
        strapdown.advance(t, dt - missing, gyro, accel)
        jolt = vectors.distance(accel, self._accel)
        self._widen(variance, missing * missing * (jolt * jolt / 4 + missing + 100 * variance))

    def _is_spike(self, dt: float, gyro: Vector, accel: Vector) -> bool:
        """A leap of the rate far beyond all recent ones is a shock or a damaged sample, and may not be motion."""
        jolt = vectors.distance(accel, self._accel) * dt
        if jolt > 0.8:
            self._widen(0.0, jolt * jolt / 2)
        leap = vectors.square(vectors.distance(gyro, self._gyro))
        self._spiked = not self._spiked and leap > 100 * self._jitter + 1 and leap * dt * dt > 1e-3
        if self._spiked:
            self._widen(leap * dt * dt / 8, 0.0)
        else:
            self._jitter += (leap - self._jitter) * min(1.0, 4 * dt)
        return self._spiked

    def _watch_for_clipping(
        self, dt: float, gyro: Vector, accel: Vector, gyro_clipped: bool, accel_clipped: bool
    ) -> None:
        rate, force = _largest(gyro), _largest(accel)
        gyro_clipped = gyro_clipped or (
            rate == self._gyro_record and rate == _largest(self._gyro) and _varies(gyro, self._gyro)
        )
        accel_clipped = accel_clipped or (
            force == self._accel_record and force == _largest(self._accel) and _varies(accel, self._accel)
        )
        self._gyro_record, self._accel_record = max(self._gyro_record, rate), max(self._accel_record, force)
        # What is cut off has one sign for as long as the clipping lasts, so the sigma grows in step with time.
        angle = self._lost_angle + 0.5 * max(rate, 1.0) * dt if gyro_clipped else 0.0
        speed = self._lost_speed + 0.5 * force * dt if accel_clipped else 0.0
        if gyro_clipped or accel_clipped:
            self.clipped += 1
            self._widen(max(0.0, angle * angle - self._lost_angle**2), max(0.0, speed * speed - self._lost_speed**2))
        if not gyro_clipped and self._lost_angle > 0.4:  # too much is missing to correct, so level afresh
            self._navigator.aligned = False
        self._lost_angle, self._lost_speed = angle, speed

    def _widen(self, attitude_variance: float, velocity_variance: float) -> None:
        self._navigator.kalman.widen(states.ATTITUDE, 3, attitude_variance)
        self._navigator.kalman.widen(states.VELOCITY, 3, velocity_variance)
        self.upset = True
        if math.sqrt(attitude_variance) > vectors.DEGREE:
            self._navigator.alignments += 1


def _largest(a: Vector) -> float:
    return max(abs(a[0]), abs(a[1]), abs(a[2]))


def _varies(a: Vector, b: Vector) -> bool:
    """A sample that repeats whole is noiseless or held, and no sign of clipping."""
    return vectors.distance(a, b) > 1e-9
