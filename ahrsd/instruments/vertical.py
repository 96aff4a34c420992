"""Vertical speed: a Kalman filter of height, climb and accelerometer bias, driven by the vertical acceleration.

One source aids it at a time, the best that has been heard lately. They measure different things: on a warm day a
barometer climbs several percent slower than the vehicle, and in a pressurised cabin hardly at all.
"""

import math

from ahrsd import vectors

GNSS_CLIMB, BAROMETER, GNSS_HEIGHT = 0, 1, 2
"""The sources, best first"""

_CLIMB_SIGMA, _BAROMETER_SIGMA, _HEIGHT_SIGMA = 0.15, 0.5, 1.5
_INERTIAL_NOISE = 0.05
"""m/s²/√Hz: vibration"""
_TILT_TIME = 10.0
"""Seconds that an error of tilt lasts"""
_MANOEUVRE_NOISE = 0.5
"""m/s²/√Hz, with no measured acceleration. A barometer at 20 Hz then lags by 0.7 s."""
_BIAS_SIGMA, _BIAS_WALK = 0.3, 0.01
_GATE = 5.0
_REJECTING = 0.5
"""Seconds of rejections after which the filter starts again"""
_PREFERENCE, _UNAIDED = 1.5, 2.5
"""Seconds for which a source shuts out worse ones, and for which the speed is given after its last measurement"""
_LARGEST_SIGMA = 0.7
_SILENT_IMU = 0.1
_SMOOTHING = 0.15
_NAN = float("nan")


class VerticalChannel:
    def __init__(self) -> None:
        self.t = self.heard_at = self.aided_at = vectors.NEVER
        self.source = GNSS_HEIGHT
        self.restart()

    def restart(self) -> None:
        self.height = self.climb = self.bias = self.acceleration = 0.0
        self.height_known = False
        self.p00 = self.p01 = self.p02 = self.p12 = 0.0
        self.p11, self.p22 = 50.0**2, _BIAS_SIGMA**2

    def predict(self, t: float, upward: float, sigma_from_tilt: float) -> None:
        """`upward` is the acceleration, or NaN if it is not known. A wrong tilt adds some horizontal force to it."""
        dt = t - self.t
        if not 0 < dt < _UNAIDED:
            if not -_UNAIDED < dt <= 0:
                self.t, self.heard_at, self.aided_at = t, vectors.NEVER, vectors.NEVER
            return
        if math.isnan(upward):
            acceleration, coupling, from_tilt, noise = 0.0, 0.0, 0.0, _MANOEUVRE_NOISE**2
        else:
            acceleration, coupling, from_tilt = upward - self.bias, -dt, sigma_from_tilt**2
            noise = _INERTIAL_NOISE**2 + from_tilt
        self.t = t
        self.height += (self.climb + acceleration * dt / 2) * dt
        self.climb += acceleration * dt
        self.acceleration += (acceleration - self.acceleration) * dt / (_SMOOTHING + dt)
        # F P F' + Q, with F = [[1, dt, 0], [0, 1, coupling], [0, 0, 1]]
        self.p00 += dt * (2 * self.p01 + dt * self.p11) + noise * dt**3 / 3
        self.p02 += dt * self.p12
        self.p01 += dt * self.p11 + coupling * self.p02 + noise * dt * dt / 2
        self.p11 += coupling * (2 * self.p12 + coupling * self.p22) + noise * dt
        self.p12 += coupling * self.p22
        self.p22 += (_BIAS_WALK**2 + 2 * from_tilt / _TILT_TIME) * dt

    def measure(self, source: int, t: float, value: float) -> None:
        """A climb or a height that was true at `t`."""
        if not (abs(value) < 1e5 and math.isfinite(t)) or (source > self.source and t - self.heard_at < _PREFERENCE):
            return
        if t - self.t > _SILENT_IMU:
            self.predict(t, _NAN, 0.0)
        lag = self.t - t
        if lag > _UNAIDED:
            return
        if t - self.aided_at > _UNAIDED or self.heard_at - self.aided_at > _REJECTING:
            self.restart()
        self.height_known = self.height_known and source == self.source
        self.source, self.heard_at = source, t
        if source == GNSS_CLIMB:
            innovation = value - (self.climb - self.acceleration * lag)
            self.update(t, innovation, self.p11 + _CLIMB_SIGMA**2, self.p01, self.p11, self.p12)
            return
        variance = (_BAROMETER_SIGMA if source == BAROMETER else _HEIGHT_SIGMA) ** 2
        if self.height_known:
            # H = [1, -lag, 0]
            p0, p1, p2 = self.p00 - lag * self.p01, self.p01 - lag * self.p11, self.p02 - lag * self.p12
            innovation = value - (self.height - (self.climb - self.acceleration * lag / 2) * lag)
            self.update(t, innovation, p0 - lag * p1 + variance, p0, p1, p2)
        else:
            self.height, self.height_known, self.aided_at = value + self.climb * lag, True, t
            self.p00, self.p01, self.p02 = variance + lag * lag * self.p11, lag * self.p11, lag * self.p12

    def update(self, t: float, innovation: float, variance: float, p0: float, p1: float, p2: float) -> None:
        """With the innovation's variance, and P H'."""
        if not innovation**2 <= _GATE**2 * variance:
            return
        self.aided_at = t
        self.height += p0 * innovation / variance
        self.climb += p1 * innovation / variance
        self.bias += p2 * innovation / variance
        self.p00 -= p0 * p0 / variance
        self.p01 -= p0 * p1 / variance
        self.p02 -= p0 * p2 / variance
        self.p11 -= p1 * p1 / variance
        self.p12 -= p1 * p2 / variance
        self.p22 -= p2 * p2 / variance

    def speed(self, t: float) -> float:
        return self.climb if abs(t - self.aided_at) < _UNAIDED and self.p11 < _LARGEST_SIGMA**2 else _NAN
