"""Attitude from three antennas alone.

After Jwo, "Estimation of Quaternion Motion for GPS-Based Attitude Determination Using the Extended Kalman Filter": an
EKF on the quaternion and the body rates, which measures the interferometer's quaternion.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from ahrsd import rotation
from ahrsd.estimators.base import Estimator, FilterSettings, Measurement
from ahrsd.estimators.papers.shared.checks import is_possible, read_options
from ahrsd.estimators.papers.shared.kalman import carried, kalman_gain, nis, outer, times, updated_covariance
from ahrsd.estimators.papers.shared.propagation import (
    error_between,
    first_belief,
    full_from_reduced,
    reduced_from_full,
    turn_full,
)
from ahrsd.estimators.papers.shared.report import ASSUMED_DELAY, ASSUMED_DELAY_SIGMA, flags
from ahrsd.estimators.papers.shared.sources import Source
from ahrsd.estimators.validity import euler_sigmas
from ahrsd.health import Health
from ahrsd.observations import AttitudePrior, BaselineObservation
from ahrsd.samples import Array, GnssFix
from ahrsd.section import Section
from ahrsd.solution import Solution

_RATE_WALK = {"aircraft": (4.0, 2.5, 2.0), "rover": (3.0, 3.0, 4.0), "handheld": (5.0, 5.0, 5.0)}
"""°/s/√s about each body axis, in ordinary motion"""
_MANOEUVRING, _MOST_AGITATION, _CALMING_TIME = 2.0, 400.0, 0.5
_FIRST_RATE_SIGMA = math.radians(60.0)
_EPOCHS_TO_TRUST = 3
_EARLIEST, _LONGEST_COAST = 0.05, 2.5
_LONGEST_VALID = 0.5
"""Seconds after an epoch. Whatever the covariance says, a manoeuvre may have begun unseen by then."""
_MEASURED = np.eye(4, 7)


class Motion(NamedTuple):
    quaternion: Array
    rates: Array
    covariance: Array
    """7×7"""


def start(quaternion: Array, covariance_ned: Array, rate_sigma: float) -> Motion:
    _, rates, reduced = first_belief(quaternion, covariance_ned, np.zeros_like(quaternion[..., 1:]), rate_sigma)
    return Motion(quaternion, rates, carried(full_from_reduced(quaternion), reduced))


def predict(motion: Motion, seconds: float, rate_walk: Array, correlation_time: float = math.inf) -> Motion:
    """The rates are a random walk of density `rate_walk`, or Gauss-Markov if they have a correlation time."""
    decay = math.exp(-seconds / correlation_time)
    mean_share = (1 - decay) * correlation_time / seconds if decay < 1 else 1.0
    quaternion, transition = turn_full(motion.quaternion, motion.rates * mean_share, seconds)
    transition[..., :4, 4:] *= mean_share
    transition[..., 4:, 4:] *= decay

    in_body, ned_from_body = rate_walk[..., None] ** 2 * np.eye(3), rotation.to_matrix(quaternion)
    noise = np.empty((*quaternion.shape[:-1], 6, 6))
    noise[..., :3, :3] = carried(ned_from_body, in_body) * seconds**3 / 3
    noise[..., :3, 3:] = ned_from_body @ in_body * seconds**2 / 2
    noise[..., 3:, :3] = noise[..., :3, 3:].mT
    noise[..., 3:, 3:] = in_body * seconds
    covariance = carried(transition, motion.covariance) + carried(full_from_reduced(quaternion), noise)
    return Motion(quaternion, motion.rates * decay, covariance)


def update(motion: Motion, measured: Array, covariance_ned: Array) -> Motion:
    """The four components are measured directly, with the sign that is nearer the prediction."""
    predicted = motion.quaternion
    residual = np.where((measured * predicted).sum(axis=-1, keepdims=True) < 0, -measured, measured) - predicted
    # Neither a measured nor a predicted unit quaternion errs along itself, which would leave nothing to invert.
    noise = carried(full_from_reduced(predicted)[..., :4, :3], covariance_ned) + outer(predicted, predicted)
    gain = kalman_gain(motion.covariance, _MEASURED, noise)
    change = times(gain, residual)
    covariance = updated_covariance(motion.covariance, gain, _MEASURED, noise)
    return Motion(rotation.normalised(predicted + change[..., :4]), motion.rates + change[..., 4:], covariance)


def attitude_covariance(motion: Motion) -> Array:
    return carried(reduced_from_full(motion.quaternion)[..., :3, :], motion.covariance)


class Options(Section, frozen=True):
    rate_correlation_time: Annotated[float, Meta(ge=0.1, description="Seconds; unset, a random walk")] = math.inf


class GyroFree(Estimator):
    needs = (("three antennas",),)

    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        self._correlation_time = read_options(settings.options, Options).rate_correlation_time
        self._rate_walk = np.radians(_RATE_WALK[settings.vehicle])
        self._source = Source("no attitude from three antennas")
        self._motion: Motion | None = None
        self._stamp = self._now = -math.inf
        self._epochs = 0
        self._agitation = 1.0
        """The factor on the process noise that a manoeuvre has called for"""
        self._acceleration = np.zeros(3)
        """Of the rates in that manoeuvre. The model has none, so it shows only in the sigmas"""
        self._multipath = np.zeros((3, 3))
        self._resets, self._reset_angle = 0, 0.0

    @property
    def gnss_delay(self) -> float:
        return ASSUMED_DELAY if self.settings.gnss_delay is None else self.settings.gnss_delay

    def push(self, measurement: Measurement) -> None:
        if isinstance(measurement, GnssFix) and is_possible(measurement):
            self._now = measurement.t
        if not (isinstance(measurement, BaselineObservation) and is_possible(measurement)):
            return
        quaternion, covariance = measurement.quaternion, measurement.attitude_covariance_ned
        if quaternion is None or covariance is None or 0 <= self._stamp - measurement.t < _LONGEST_COAST:
            return
        # Multipath does not average away: the filter follows it, and it is added to what is reported.
        self._multipath = covariance * min(measurement.correlated_share, 0.9)
        self._fuse(measurement.t, rotation.normalised(quaternion), covariance - self._multipath)
        self._stamp = measurement.t

    def solution(self, now: float) -> Solution:
        if not (known := self._at(now)):
            return Solution(now)
        fresh = -_EARLIEST < now - self._stamp + self.gnss_delay < _LONGEST_COAST
        w, x, y, z = known.quaternion.tolist()
        roll_rate, pitch_rate, yaw_rate = known.rates.tolist()
        trusted = fresh and now - self._stamp < _LONGEST_VALID and self._epochs >= _EPOCHS_TO_TRUST
        covariance = known.covariance_ned.tolist()
        tilt_valid, heading_valid = flags(covariance) if trusted else (False, False)
        return Solution(
            now,
            (w, x, y, z),
            (roll_rate, pitch_rate, yaw_rate) if fresh and self._epochs > 1 else None,
            euler_sigmas((w, x, y, z), covariance) if fresh else (math.pi, math.pi, math.pi),
            tilt_valid,
            heading_valid,
            heading_source="gnss",
            heading_is_true=True,
            resets=self._resets,
            reset_angle=self._reset_angle if self._resets else None,
        )

    def prior(self, t: float) -> AttitudePrior | None:
        trusted = self._epochs >= _EPOCHS_TO_TRUST and abs(t - self._stamp) < _LONGEST_COAST
        return self._at(t - self.gnss_delay) if trusted else None

    def health(self) -> dict[str, Health]:
        return {"gnss_attitude": self._source.health(max(self._now, self._stamp))}

    def _fuse(self, stamp: float, quaternion: Array, noise: Array) -> None:
        seconds, self._acceleration = stamp - self._stamp, np.zeros(3)
        if self._motion and 0 < seconds < _LONGEST_COAST:
            self._agitation = 1 + (self._agitation - 1) * math.exp(-seconds / _CALMING_TIME)
            predicted = self._predicted(self._motion, seconds)
            jump = error_between(quaternion, predicted.quaternion)
            if (excess := nis(jump, attitude_covariance(predicted) + noise) / 3) > 1:
                self._agitation = min(self._agitation * excess**2, _MOST_AGITATION)
                predicted = self._predicted(self._motion, seconds)
            if self._source.admits(stamp, nis(jump, attitude_covariance(predicted) + noise)):
                self._motion, self._epochs = update(predicted, quaternion, noise), self._epochs + 1
                if self._agitation > _MANOEUVRING:
                    self._acceleration = (self._motion.rates - predicted.rates) / seconds
                return
            self._resets, self._reset_angle = self._resets + 1, math.hypot(*jump)
        self._motion, self._epochs, self._agitation = start(quaternion, noise, _FIRST_RATE_SIGMA), 1, 1.0
        self._source.use(stamp)

    def _predicted(self, motion: Motion, seconds: float) -> Motion:
        return predict(motion, seconds, self._rate_walk * math.sqrt(self._agitation), self._correlation_time)

    def _at(self, t: float) -> AttitudePrior | None:
        if not self._motion or math.isnan(t):
            return None
        seconds = min(max(t - self._stamp + self.gnss_delay, 0.0), _LONGEST_COAST)
        motion = self._predicted(self._motion, seconds)
        # A delay that is given may have been learned by a filter that has since lost its IMU, so it is never exact.
        # An acceleration counts twice: once since the epoch, and once for the rates that already lagged then.
        unmodelled = np.array([motion.rates * ASSUMED_DELAY_SIGMA, self._acceleration * seconds**2])
        spread = rotation.to_matrix(motion.quaternion) @ unmodelled.T
        covariance = attitude_covariance(motion) + self._multipath + spread @ spread.T
        return AttitudePrior(motion.quaternion, covariance, motion.rates, None)
