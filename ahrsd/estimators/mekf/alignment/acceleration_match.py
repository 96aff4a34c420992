"""Measures the heading error by comparing the accelerations that GNSS and the IMU saw.

Each has its recent mean taken off, so that a tilt error drops out. The IMU's side comes from the gyro frame, which
the filter's own corrections never touch, so the result is independent of what it checks.
"""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

MEAN_TIME = 4.0
MEMORY = 6.0
CLEAR = 25.0
"""The ratio of signal to noise at which the heading is good to 11°."""
RECEIVER_LAG = 0.04
"""(m/s²)²: what a receiver's own smoothing does to a gentle acceleration."""


class AccelerationMatch:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._mean_force = self.mean_acceleration = vectors.ZERO
        self._least_noise = 1.0
        self.restart()

    def restart(self) -> None:
        self.intervals = 0
        self._drift = 0.0
        self.clear()

    def clear(self) -> None:
        self._products = vectors.ZERO
        """The sums of the dot and cross products: their bearing is the heading error"""
        self._power = self._drift_power = self._weight = 0.0

    def add(self, dt: float, force: Vector, acceleration: Vector, acceleration_variance: float) -> None:
        """The mean specific force in the gyro frame, and GNSS's acceleration, over the same interval."""
        navigator = self._navigator
        drift_rate = navigator.gravity * navigator.level_bias_sigma()
        if self._drift > max(0.05, 4 * MEAN_TIME * drift_rate):  # the bias is now far better known than it was
            self.restart()
        self.intervals += 1
        self._least_noise = acceleration_variance
        self._drift += drift_rate * dt  # what the gyro's bias may fake
        if self.intervals > 1:
            by_imu = vectors.level(vectors.times(navigator.frame, vectors.subtract(force, self._mean_force)))
            by_gnss = vectors.level(vectors.subtract(acceleration, self.mean_acceleration))
            keep = math.exp(-dt / MEMORY)
            products = vectors.vector(vectors.dot(by_imu, by_gnss), vectors.cross(by_imu, by_gnss)[2], 0.0)
            self._products = vectors.add_scaled(products, self._products, keep)
            self._power = keep * self._power + vectors.dot(by_imu, by_imu) + vectors.dot(by_gnss, by_gnss)
            self._drift_power = keep * self._drift_power + self._drift * self._drift
            self._weight = keep * self._weight + 1
        share = max(1.0 / self.intervals, dt / (dt + MEAN_TIME))
        self._drift *= 1 - 0.8 * share
        self._mean_force = vectors.towards(self._mean_force, force, share)
        self.mean_acceleration = vectors.towards(self.mean_acceleration, acceleration, share)

    def signal(self) -> float:
        return vectors.norm(self._products)

    def is_clear(self) -> bool:
        return self._weight > 1.5 and self.signal() > max(CLEAR * self._noise(), 0.4 * self._power)

    def error(self) -> float:
        return vectors.bearing(self._products)

    def error_sigma(self) -> float:
        return math.sqrt(0.001 + (self._noise() + RECEIVER_LAG) / self.signal())

    def odds(self, error: float) -> float:
        """The log of how much likelier this heading error is than its opposite."""
        return 2 * self.signal() * math.cos(self.error() - error) / self._noise()

    def is_coherent(self) -> bool:
        return self.signal() > 0.3 * self._power

    def _noise(self) -> float:
        misfit = (self._power - 2 * self.signal()) / max(1.0, 2 * self._weight - 2)
        return max(misfit, self._least_noise) + self._drift_power / 2
