"""Checks each IMU sample before it is integrated, and adds process noise for what the IMU did not see."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.monitors.saturation import Saturation
from ahrsd.samples import Vector

LARGEST_RATE = 150.0
LARGEST_FORCE = 4000.0
"""Beyond any chip's range, so a larger value is damage."""
LEAST_GYRO_RANGE = 4.2
LEAST_ACCEL_RANGE = 19.0
"""Just under 250°/s and 2 g."""
LEAST_RISE = 20.0
"""rad/s²"""
LONGEST_PERIOD = 0.25
CLOCK_RESTART = 0.5
"""s of steadily advancing stamps, all in the past, that show the clock has been set back."""
VIBRATION_TIME = 1.0


class ImuMonitor:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._gyro_saturation, self._accel_saturation = Saturation(LEAST_GYRO_RANGE), Saturation(LEAST_ACCEL_RANGE)
        self.period = 0.0
        self._intervals = self._unusable = 0
        self._gyro = self._accel = vectors.ZERO
        self._jitter = self._clipped_for = self._lost_angle = self._lost_speed = 0.0
        self.vibration = 0.0
        """(m/s²)², over the three axes"""
        self._spiked = False
        self._heard_at = self._past_from = self._past_to = vectors.NEVER
        self.dropped = self.gaps = self.clipped = 0
        self.breaks = 0
        """How often more than a degree of turning may have gone unseen"""
        self.upset = False
        """The last sample added noise"""

    def take(self, t: float, gyro: Vector, accel: Vector, gyro_clipped: bool, accel_clipped: bool) -> bool:
        """Returns whether the sample was used. Where the attitude is lost, the navigator is left unaligned."""
        navigator, strapdown = self._navigator, self._navigator.strapdown
        force, dt = vectors.dot(accel, accel), t - strapdown.t
        plausible = vectors.dot(gyro, gyro) < LARGEST_RATE * LARGEST_RATE and 0 < force < LARGEST_FORCE * LARGEST_FORCE
        if math.isfinite(t):
            self._heard_at = t
        if not (plausible and abs(t) < 1e12 and (dt > 1e-6 or self._clock_restarted(t))):
            self.dropped += 1
            self._unusable += 1
            return False
        self._past_to, self._unusable, self.upset = vectors.NEVER, 0, False
        follows = 0 < dt < navigator.parameters.longest_gap
        if not follows:
            self.gaps += navigator.aligned
            self._break_off(t, gyro, accel)
        elif dt > (2.5 * self.period + 0.005 if self._intervals >= 3 else LONGEST_PERIOD):
            self._bridge(t, dt, gyro, accel)
        else:
            if self._is_spike(dt, gyro, accel):
                gyro = self._gyro
            self._allow_for_clipping(dt, gyro, accel, gyro_clipped, accel_clipped)
            strapdown.advance(t, dt, gyro, accel)
        if follows:
            self._intervals = min(self._intervals + 1, 20)
            longest = 3 * self.period + 0.005 if self._intervals > 3 else LONGEST_PERIOD
            self.period += (min(dt, longest, LONGEST_PERIOD) - self.period) / self._intervals
        self._gyro, self._accel = gyro, accel
        return True

    def is_current(self) -> bool:
        """False while what arrives from the IMU cannot be used."""
        silence = self._navigator.parameters.silence
        return self._heard_at - self._navigator.strapdown.t < silence and self._unusable * self.period < silence

    def _clock_restarted(self, t: float) -> bool:
        if not self._past_to < t < self._past_to + LONGEST_PERIOD:
            self._past_from = t
        self._past_to = t
        far_back = self._navigator.strapdown.t - t > self._navigator.parameters.longest_gap
        return t - self._past_from >= CLOCK_RESTART or (t > self._past_from and far_back)

    def _break_off(self, t: float, gyro: Vector, accel: Vector) -> None:
        navigator = self._navigator
        navigator.strapdown.history.count = 0
        navigator.strapdown.advance(t, 1e-9, gyro, accel)
        self.breaks += 1
        if navigator.aligned:
            navigator.lose_attitude("a gap in the IMU's samples")

    def _bridge(self, t: float, dt: float, gyro: Vector, accel: Vector) -> None:
        """Cross a gap on the mean of the samples at its two ends."""
        navigator, strapdown, parameters = self._navigator, self._navigator.strapdown, self._navigator.parameters
        self.gaps += 1
        missing, change = dt - min(self.period, dt / 2), vectors.distance(gyro, self._gyro)
        # The rates are a random walk tied at both ends, and a change between the ends may have come at any time.
        variance = (
            missing * missing * (vectors.square(parameters.agility) * missing + change * change + self._jitter) / 12
        )
        if variance > vectors.square(parameters.lost_angle):
            self._break_off(t, gyro, accel)
            return
        pieces, start = int(missing / 0.05) + 1, strapdown.t
        for piece in range(pieces):
            share = (piece + 0.5) / pieces
            rate, force = vectors.towards(self._gyro, gyro, share), vectors.towards(self._accel, accel, share)
            strapdown.advance(start + missing * (piece + 1) / pieces, missing / pieces, rate, force)
        navigator.propagate()
        if missing > parameters.silence:
            strapdown.history.count = 0
        strapdown.advance(t, dt - missing, gyro, accel)
        jolt = vectors.distance(accel, self._accel)
        self._add_noise(variance, missing * missing * (jolt * jolt / 4 + missing + 100 * variance))

    def _is_spike(self, dt: float, gyro: Vector, accel: Vector) -> bool:
        """A leap of the rate far beyond all recent ones is a shock or a damaged sample, and may not be motion."""
        jolt = vectors.square(vectors.distance(accel, self._accel))
        self.vibration += (min(jolt / 2, 10 * self.vibration + 1) - self.vibration) * dt / VIBRATION_TIME
        leap = vectors.square(vectors.distance(gyro, self._gyro))
        self._spiked = not self._spiked and leap > 100 * self._jitter + 1 and leap * dt * dt > 1e-3
        if self._spiked:
            self._add_noise(leap * dt * dt / 8, 0.0)
        else:
            self._jitter += (leap - self._jitter) * min(1.0, 4 * dt)
        return self._spiked

    def _allow_for_clipping(self, dt: float, gyro: Vector, accel: Vector, gyro_flag: bool, accel_flag: bool) -> None:
        """What is cut off has one sign for as long as the clipping lasts, so the sigma grows in step with time."""
        navigator = self._navigator
        gyro_clipped = self._gyro_saturation.take(gyro) or gyro_flag
        accel_clipped = self._accel_saturation.take(accel) or accel_flag
        self._clipped_for = self._clipped_for + dt if gyro_clipped else 0.0
        # The rate goes on rising about as it did, by up to half the range.
        rising = max(self._gyro_saturation.rise / dt, LEAST_RISE) * self._clipped_for / 2
        angle = self._lost_angle + min(rising, 0.5 * max(self._gyro_saturation.size, 1.0)) * dt if gyro_clipped else 0.0
        speed = self._lost_speed + 0.5 * self._accel_saturation.size * dt if accel_clipped else 0.0
        if gyro_clipped or accel_clipped:
            self.clipped += 1
            unseen = max(0.0, angle * angle - self._lost_angle * self._lost_angle)
            axis = vectors.times(navigator.ned_from_body(), vectors.axis(self._gyro_saturation.axis))
            navigator.kalman.add_noise_along(states.ATTITUDE, axis, unseen)
            self._add_noise(unseen / 25, max(0.0, speed * speed - self._lost_speed * self._lost_speed))
            self.breaks += gyro_clipped
        self._lost_angle, self._lost_speed = angle, speed

    def _add_noise(self, attitude_variance: float, velocity_variance: float) -> None:
        self._navigator.kalman.add_noise(states.ATTITUDE, 3, attitude_variance)
        self._navigator.kalman.add_noise(states.VELOCITY, 3, velocity_variance)
        self.upset = True
        self.breaks += attitude_variance > vectors.square(vectors.DEGREE)
