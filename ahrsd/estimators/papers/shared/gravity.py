"""Which way is down, from the accelerometer, the turn rate and a speed; and how far to believe it."""

import math

import numpy as np

from ahrsd import earth, rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers.shared.imu_history import Increment
from ahrsd.estimators.papers.shared.measurements import DOWN
from ahrsd.estimators.papers.shared.sighting import Sighting, Smoother
from ahrsd.samples import Airspeed, Array, GnssFix

ACCEL_BIAS_SIGMA = 0.06
_WIND, _CRUISE = 8.0, {"aircraft": 50.0, "rover": 10.0}
"""m/s by which the speed may be wrong: when it is over the ground, and when there is none"""
_SLOWEST_FORWARD = 5.0
"""m/s below which a rover may be reversing"""
_ATTACK, _SIDESLIP = 0.06, 0.02
_UNSEEN_ACCELERATION = 0.6
_FRESH, _FORGOTTEN = 1.5, 60.0
_QUICK, _SLOW = 0.5, 1.5
_NO_SPEED = "with neither airspeed nor GNSS, gravity cannot be told from acceleration"
_FORWARD = rotation.skew([1.0, 0.0, 0.0])


def gravity_in_body(rates: Array, accel: Array, speed: float | Array) -> tuple[Array, Array]:
    """In g, and its Jacobian by the gyro's bias. The vehicle is taken to move along its nose at a steady speed."""
    by_bias = np.asarray(speed)[..., None, None] * _FORWARD / earth.STANDARD_GRAVITY
    return -(by_bias @ rates[..., None])[..., 0] - accel / earth.STANDARD_GRAVITY, by_bias


class Gravity:
    def __init__(self, settings: FilterSettings) -> None:
        self._vehicle = settings.vehicle
        self._accel_bias = settings.accel_bias_sigma or ACCEL_BIAS_SIGMA
        self._speed = self._quick = self._slow = self._speed_sigma = 0.0
        self._speed_time = self._airspeed_time = -math.inf
        self.smoother = Smoother()

    def take(self, measurement: Airspeed | GnssFix) -> None:
        t, flying = measurement.t, self._vehicle == "aircraft"
        if isinstance(measurement, Airspeed) and flying:
            speed, self._airspeed_time = max(measurement.speed, 0.0), t
            self._speed_sigma = 1.0 + 0.05 * speed
        elif isinstance(measurement, GnssFix) and measurement.velocity_ned and not _fresh(t - self._airspeed_time):
            speed = math.hypot(*measurement.velocity_ned)
            self._speed_sigma = _WIND if flying else 2 * speed if speed < _SLOWEST_FORWARD else 0.5
        else:
            return
        if not _fresh(t - self._speed_time):
            self._quick = self._slow = speed
            self.smoother = Smoother()
        self._speed, self._speed_time = speed, t

    def _lacks_speed(self, t: float) -> bool:
        return self._vehicle != "handheld" and not _fresh(t - self._speed_time)

    def sighting(self, t: float, increment: Increment, bias: Array) -> Sighting:
        seconds, rates = increment.seconds, increment.gyro - bias
        speed, speed_sigma, speeding_up = self._motion(t, seconds)
        at_middle, by_bias = gravity_in_body(rates, increment.accel, speed)
        half_turn = rotation.to_matrix(rotation.from_rotation_vector(rates * seconds / 2))
        measured = at_middle @ half_turn
        smooth, scatter = self.smoother.follow(measured, half_turn @ half_turn, seconds)

        # What the model leaves out: a change of speed, a wrong speed, and flight not quite along the nose.
        p, q, r = np.abs(rates).tolist()
        unmodelled = (
            math.hypot(speeding_up, speed * (q * _ATTACK + r * _SIDESLIP)),
            math.hypot(r * speed_sigma, speed * p * _ATTACK),
            math.hypot(q * speed_sigma, speed * p * _SIDESLIP),
        )
        steady = self._accel_bias / earth.STANDARD_GRAVITY
        wrong_length = max(abs(math.hypot(*smooth) - 1) - steady - math.sqrt(scatter), 0.0)
        passing = np.hypot(np.divide(unmodelled, earth.STANDARD_GRAVITY), wrong_length)
        if trouble := _NO_SPEED if self._lacks_speed(t) else "":
            passing = np.hypot(passing, _UNSEEN_ACCELERATION / earth.STANDARD_GRAVITY)
        return Sighting(measured, smooth, DOWN, scatter, steady, passing, by_bias, trouble)

    def _motion(self, t: float, seconds: float) -> tuple[float, float, float]:
        """The speed, its sigma and its rate of change. With no news, the last speed holds."""
        if self._vehicle == "handheld":
            return 0.0, 0.5, 0.0
        self._quick += (self._speed - self._quick) * min(seconds / _QUICK, 1.0)
        self._slow += (self._speed - self._slow) * min(seconds / _SLOW, 1.0)
        forgotten = min(abs(t - self._speed_time) / _FORGOTTEN, 1.0) if self._lacks_speed(t) else 0.0
        sigma = math.hypot(self._speed_sigma, forgotten * _CRUISE[self._vehicle])
        return self._speed, sigma, (self._quick - self._slow) / (_SLOW - _QUICK)


def _fresh(age: float) -> bool:
    return abs(age) < _FRESH
