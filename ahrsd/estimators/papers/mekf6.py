"""The reduced-covariance quaternion EKF, with six error states: attitude and gyro bias.

After Filarsky, "Quaternion-Based Aircraft Attitude Estimation", chapter 5. It measures gravity, corrected by turn rate
and speed, and the magnetic field vector; double differences and a GNSS heading join them where there are antennas.
"""

import math

import numpy as np

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings, Measurement
from ahrsd.estimators.papers.shared.carrier import CarrierEstimator, Lateness
from ahrsd.estimators.papers.shared.field import Field, align
from ahrsd.estimators.papers.shared.gravity import Gravity
from ahrsd.estimators.papers.shared.imu_history import Increment
from ahrsd.estimators.papers.shared.inertial import Estimate
from ahrsd.estimators.papers.shared.kalman import carried, kalman_gain, nis, outer, times, updated_covariance
from ahrsd.estimators.papers.shared.measurements import (
    DOWN,
    NOSE,
    bearing_residual,
    range_residual,
    solve_baselines,
    vector_residual,
)
from ahrsd.estimators.papers.shared.propagation import Belief, corrected, predict_reduced, widened
from ahrsd.estimators.papers.shared.sighting import Sighting
from ahrsd.estimators.papers.shared.sources import Source
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import Airspeed, Array, GnssFix, MagSample
from ahrsd.solution import HeadingSource

_STEADY_TIME, _PASSING_TIME = 0.5, 20.0
"""Seconds over which each kind of lasting error counts as one measurement"""
_SETTLING, _PATIENCE = 0.5, 8.0
_GRAVITY, _FIELD, _CARRIER = slice(0, 3), slice(3, 6), slice(6, 9)


def update(
    belief: Belief, residual: Array, by_attitude: Array, noise: Array, by_bias: Array | float = 0.0
) -> tuple[Belief, Array, Array]:
    """The belief after a measurement, with the gain and the Jacobian that made it."""
    jacobian = np.concatenate([by_attitude, np.broadcast_to(by_bias, by_attitude.shape)], axis=-1)
    gain = kalman_gain(belief.covariance, jacobian, noise)
    error, covariance = times(gain, residual), updated_covariance(belief.covariance, gain, jacobian, noise)
    return (
        Belief(corrected(belief.quaternion, error[..., :3]), belief.bias + error[..., 3:], covariance),
        gain,
        jacobian,
    )


class Mekf6(CarrierEstimator):
    needs = (("imu",), ("magnetometer", "two antennas"))

    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        self._gravity, self._field = Gravity(settings), Field(settings)
        self._sources["gravity"] = Source("no accelerometer data", _PATIENCE)
        self._sources["magnetometer"] = Source("no magnetometer data", _PATIENCE)
        self._waited = 0.0
        self._true_north = self._has_heading = False
        self._sensitivity = np.zeros((6, 9))
        """The state's error for one sigma of each lasting error, which the Kalman covariance takes to average away"""

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, Airspeed | GnssFix):
            self._gravity.take(measurement)
        if isinstance(measurement, MagSample):
            self._field.take(measurement)
        elif isinstance(measurement, GnssFix):
            if self._field.locate(measurement) and self._belief and not self._true_north:
                self._forget()
        elif isinstance(measurement, HeadingObservation):
            if late := self._lateness(measurement.t):
                self._aid_late(lambda: self._aid_heading(measurement, late), late)
        else:
            super()._take(measurement)

    def _start(self, quaternion: Array, covariance_ned: Array) -> Belief:
        self._sensitivity = np.zeros((6, 9))
        self._true_north = self._has_heading = True
        return super()._start(quaternion, covariance_ned)

    def _step(self, increment: Increment, doubt: float) -> None:
        bias = self._belief.bias if self._belief else self._last_gyro_bias()
        down = self._gravity.sighting(self._mark.t, increment, bias)
        field = self._field.sighting(self._mark, increment, bias, down)
        self._waited += increment.seconds
        if self._belief and (self._has_heading or not field):
            belief, transition = predict_reduced(self._belief, increment.gyro, increment.seconds, self._gyro_noise)
            self._belief, self._sensitivity = widened(belief, doubt), transition @ self._sensitivity
            self._belief = self._fuse_vector(self._belief, "gravity", _GRAVITY, down, increment.seconds)
            if field and (self._field.declination is not None or not self._true_north):
                self._belief = self._fuse_vector(self._belief, "magnetometer", _FIELD, field, increment.seconds)
            if not any(source.overrules for source in self._witnesses()):
                return
        if self._belief:
            self._forget()
        if self._waited > _SETTLING:
            self._align(down, field)

    def _align(self, down: Sighting, field: Sighting | None) -> None:
        quaternion, covariance = align(down, field, NOSE)
        self._belief = self._start(quaternion, covariance)
        # The speed turns an unknown bias into an unknown tilt.
        by_bias = rotation.skew(DOWN) @ rotation.to_matrix(quaternion) @ down.by_bias
        spread = np.block([[np.eye(3), -by_bias], [np.zeros((3, 3)), np.eye(3)]])
        self._belief = self._belief._replace(covariance=carried(spread, self._belief.covariance))
        self._true_north, self._has_heading = bool(field) and self._field.declination is not None, bool(field)

    def _fuse_vector(self, belief: Belief, name: str, columns: slice, seen: Sighting, seconds: float) -> Belief:
        self._sources[name].trouble = seen.trouble
        residual, by_attitude = vector_residual(belief.quaternion, seen.body, seen.ned)
        by_bias, drift = -seen.by_bias, residual + seen.smooth - seen.body
        explained = carried(np.hstack([by_attitude, by_bias]), belief.covariance + self._lasting_covariance())
        # The test is on the last half second, since an acceleration or a disturbance hides in one step's noise.
        if not self._sources[name].admits(self._mark.t, nis(drift, explained + np.diag(seen.smooth_variance)) * 3):
            return belief
        lasting = (seen.steady**2 * _STEADY_TIME + seen.passing**2 * _PASSING_TIME) / seconds
        return self._update(
            belief, residual, by_attitude, np.diag(seen.scatter + lasting), columns, np.diag(seen.lasting), by_bias
        )

    def _fuse(self, belief: Belief, observation: BaselineObservation) -> Belief:
        residual, jacobian = range_residual(belief.quaternion, observation)
        variances, axes = np.linalg.eigh(self._floor)
        lasting = jacobian @ (axes * np.sqrt(np.abs(variances))) @ axes.T
        self._true_north = self._has_heading = True
        return self._update(belief, residual, jacobian, observation.covariance, _CARRIER, lasting)

    def _update(
        self,
        belief: Belief,
        residual: Array,
        by_attitude: Array,
        noise: Array,
        columns: slice,
        lasting: Array,
        by_bias: Array | float = 0.0,
    ) -> Belief:
        belief, gain, jacobian = update(belief, residual, by_attitude, noise, by_bias)
        self._sensitivity -= gain @ jacobian @ self._sensitivity
        self._sensitivity[:, columns] += gain @ lasting
        return belief

    def _aid_heading(self, measurement: HeadingObservation, late: Lateness) -> None:
        if belief := self._belief:
            line = np.array(measurement.baseline_body) @ rotation.to_matrix(late.turn)
            residual, jacobian = bearing_residual(belief.quaternion, measurement.heading, line)
            shift = jacobian @ rotation.rotate(belief.quaternion, late.timing)
            noise = measurement.sigma**2 + outer(shift, shift)
            expected = carried(jacobian, self._attitude_covariance(belief)) + noise
            if self._true_north and self._carrier.admits(measurement.t, nis(residual, expected)):
                self._belief = self._update(belief, residual, jacobian, noise, _CARRIER, np.sqrt(noise / 2) * DOWN)
            elif self._carrier.overrules or not self._true_north:
                self._turn_to(belief, measurement.t, float(residual[0]), float(noise[0, 0]))

    def _realign(self, observation: BaselineObservation, late: Lateness) -> None:
        if observation.quaternion is not None:
            super()._realign(observation, late)
        elif (belief := self._belief) and (baselines := solve_baselines(observation)):
            north, east, _ = baselines.ned[0]
            residual, _ = bearing_residual(belief.quaternion, math.atan2(east, north), baselines.body[0])
            variance = np.trace(baselines.covariance_ned[:2, :2]) / (north * north + east * east)
            self._turn_to(belief, observation.t, float(residual[0]), float(variance))

    def _turn_to(self, belief: Belief, stamp: float, angle: float, variance: float) -> None:
        """Start again with the tilt kept, and the heading from one baseline."""
        turn = rotation.to_matrix(rotation.from_rotation_vector(angle * DOWN)) * (1.0, 1.0, 0.0)
        covariance = carried(turn, (belief.covariance + self._lasting_covariance())[:3, :3])
        self._forget()
        self._belief = self._start(corrected(belief.quaternion, angle * DOWN), covariance + np.diag(variance * DOWN))
        self._carrier.use(stamp)

    def _lasting_covariance(self) -> Array:
        return self._sensitivity @ self._sensitivity.T

    def _attitude_covariance(self, belief: Belief) -> Array:
        return (belief.covariance + self._lasting_covariance())[:3, :3]

    def _witnesses(self) -> list[Source]:
        """The sources whose disagreement casts doubt on the filter. Antennas that agree with it outvote the others."""
        now, gravity, field = self._mark.t, self._sources["gravity"], self._sources["magnetometer"]
        if self._carrier.in_use(now):
            return [] if len(self.settings.antennas_body) >= 3 else [gravity]
        return [gravity, field] if now - field.heard < _PATIENCE else [gravity]

    def _estimate(self) -> Estimate | None:
        if not (belief := self._belief):
            return None
        now, witnesses = self._mark.t, self._witnesses()
        if now - self._carrier.heard < _PATIENCE:
            witnesses.append(self._carrier)
        source: HeadingSource = "magnetometer" if self._sources["magnetometer"].in_use(now) else "gyro"
        misfit = max(witness.misfit for witness in witnesses)
        return Estimate(
            belief.quaternion,
            belief.covariance[:3, :3] * misfit + self._lasting_covariance()[:3, :3],
            "gnss" if self._carrier.in_use(now) else source,
            self._true_north,
            not any(witness.disputes for witness in witnesses),
            self._field.declination,
            belief.bias,
        )
