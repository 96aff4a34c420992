"""A filter that fuses carrier phase: late epochs are brought to the present, tested, and may realign it."""

import abc
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings, Measurement, Sensor
from ahrsd.estimators.papers.shared import imu_history
from ahrsd.estimators.papers.shared.inertial import GYRO_BIAS_SIGMA, Estimate, InertialEstimator
from ahrsd.estimators.papers.shared.kalman import carried, nis, outer
from ahrsd.estimators.papers.shared.measurements import range_residual
from ahrsd.estimators.papers.shared.propagation import Belief, first_belief, widened
from ahrsd.estimators.papers.shared.sources import Source
from ahrsd.observations import BaselineObservation
from ahrsd.samples import Array

_UNOBSERVED = math.radians(10.0)
"""An epoch says nothing about a turn that it fixes no better than this."""


class Lateness(NamedTuple):
    turn: Array
    """Takes the body axes of the filter's moment to those of the measurement's"""
    timing: Array
    """The attitude error, in the former, that one sigma of error in the delay makes"""
    doubt: float
    """The variance of `turn` from gaps and clipping"""


class CarrierEstimator(InertialEstimator):
    needs: ClassVar[tuple[tuple[Sensor, ...], ...]] = (("imu",), ("three antennas",))

    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        self._belief: Belief | None = None
        self._carrier = self._sources["gnss_attitude"] = Source("no attitude from the antennas")
        self._floor = np.zeros((3, 3))
        """The attitude covariance of the epochs' lasting errors: multipath and the unknown delay"""

    @abc.abstractmethod
    def _fuse(self, belief: Belief, observation: BaselineObservation) -> Belief:
        """The update, with an observation that holds at the filter's own moment."""

    def _attitude_covariance(self, belief: Belief) -> Array:
        return belief.covariance[:3, :3]

    def _start(self, quaternion: Array, covariance_ned: Array) -> Belief:
        return first_belief(quaternion, covariance_ned, self._last_gyro_bias(), GYRO_BIAS_SIGMA)

    def _forget(self) -> None:
        super()._forget()
        self._belief = None

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, BaselineObservation) and (late := self._lateness(measurement.t)):
            self._aid_late(lambda: self._aid_ranges(measurement, late), late)

    def _aid_late(self, aid: Callable[[], None], late: Lateness) -> None:
        """A measurement from before a gap or clipping says nothing of what was lost in it."""

        def aid_and_widen() -> None:
            aid()
            self._belief = self._belief and widened(self._belief, late.doubt)

        self._guarded(aid_and_widen)

    def _estimate(self) -> Estimate | None:
        if not (belief := self._belief):
            return None
        return Estimate(
            belief.quaternion,
            self._attitude_covariance(belief) * self._carrier.misfit + self._floor,
            "gnss" if self._carrier.in_use(self._mark.t) else "gyro",
            trusted=not self._carrier.disputes,
            gyro_bias=belief.bias,
        )

    def _lateness(self, stamp: float) -> Lateness | None:
        """None for an epoch that is too old, repeated or out of order."""
        then = self._history.at(stamp - self.gnss_delay)
        if not then or stamp <= self._carrier.heard:
            return None
        bias = self._belief.bias if self._belief else np.zeros(3)
        increment = imu_history.between(then, self._mark)
        turn = rotation.from_rotation_vector((increment.gyro - bias) * increment.seconds)
        return Lateness(
            turn, (then.gyro - bias) @ rotation.to_matrix(turn) * self._delay_sigma, abs(self._mark.doubt - then.doubt)
        )

    def _aid_ranges(self, observation: BaselineObservation, late: Lateness) -> None:
        moved = replace(observation, baselines_body=observation.baselines_body @ rotation.to_matrix(late.turn))
        if belief := self._belief:
            residual, jacobian = range_residual(belief.quaternion, moved)
            timing = rotation.rotate(belief.quaternion, late.timing)
            turns, axes, sigmas, unexplained = _as_turns(residual, jacobian, moved.covariance)
            if not len(turns):
                return
            expected = carried(axes, self._attitude_covariance(belief) + outer(timing, timing)) + np.diag(sigmas**2)
            # Ranges that no small turn explains mean a filter far out, which no linear update brings back honestly.
            if self._carrier.admits(moved.t, max(nis(turns, expected), unexplained / 4)):
                floor = carried(axes.T, np.diag(sigmas**2)) * moved.correlated_share + outer(timing, timing)
                self._floor = self._floor + (floor - self._floor) * (
                    1.0 if floor.trace() > self._floor.trace() else 0.2
                )
                shift = jacobian @ timing
                self._belief = self._fuse(belief, replace(moved, covariance=moved.covariance + outer(shift, shift)))
                return
            if not (self._carrier.overrules and observation.independent):
                return
        self._realign(moved, late)

    def _realign(self, observation: BaselineObservation, late: Lateness) -> None:
        if observation.quaternion is None or observation.attitude_covariance_ned is None:
            return
        self._forget()
        quaternion = rotation.normalised(rotation.multiply(observation.quaternion, late.turn))
        timing = rotation.rotate(quaternion, late.timing)
        self._belief = self._start(quaternion, observation.attitude_covariance_ned + outer(timing, timing))
        self._floor = observation.attitude_covariance_ned * observation.correlated_share
        self._carrier.use(observation.t)


def _as_turns(residual: Array, jacobian: Array, covariance: Array) -> tuple[Array, Array, Array, float]:
    """What the ranges say of the attitude error: up to three independent turns, with their axes and sigmas.

    The last value is the mean square of what is left of the ranges, in sigmas.
    """
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), np.column_stack([jacobian, residual]))
    combinations, strengths, axes = np.linalg.svd(whitened[:, :3], full_matrices=False)
    seen = strengths > 1 / _UNOBSERVED
    explained = (whitened[:, 3] @ combinations)[seen]
    left = (whitened[:, 3] @ whitened[:, 3] - explained @ explained) / max(len(residual) - len(explained), 1)
    return explained / strengths[seen], axes[seen], 1 / strengths[seen], float(left)
