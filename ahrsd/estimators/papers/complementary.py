"""The attitude that aligns gravity and the magnetic field, blended with the gyro's by SLERP.

After Filarsky, "Quaternion-Based Aircraft Attitude Estimation", chapter 4. It has no covariance. Its error is that
of the aligned attitude plus its own distance from that attitude, and the sigmas are made of those two.
"""

import math

import numpy as np

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings, Measurement
from ahrsd.estimators.papers.shared.field import Field, align
from ahrsd.estimators.papers.shared.gravity import Gravity
from ahrsd.estimators.papers.shared.imu_history import Increment
from ahrsd.estimators.papers.shared.inertial import Estimate, InertialEstimator
from ahrsd.estimators.papers.shared.kalman import carried, outer, times
from ahrsd.estimators.papers.shared.measurements import NOSE
from ahrsd.estimators.papers.shared.propagation import error_between, slerp, turned
from ahrsd.estimators.papers.shared.sighting import Sighting
from ahrsd.estimators.papers.shared.sources import Source
from ahrsd.samples import Airspeed, Array, GnssFix, MagSample

_TIME_CONSTANT = 2.0
"""Seconds. Longer rides through manoeuvres; shorter leaves less of the gyro's bias."""
_SETTLING, _LAG_TIME = 0.5, 0.5
_DISTRUSTED = math.radians(3.0)
"""A field that is wrong by more than this is kept from tilting the horizon."""


def _triad(first: Array, second: Array) -> Array:
    one, other = rotation.normalised(first), rotation.normalised(second)
    return np.stack([one, other, times(rotation.skew(one), other)], axis=-1)


def aligned(gravity_body: Array, field_body: Array, gravity_ned: Array, field_ned: Array) -> Array:
    """The matrix that takes the two vectors and their cross product to the body's, made orthonormal by SVD."""
    body_from_ned = _triad(gravity_body, field_body) @ np.linalg.inv(_triad(gravity_ned, field_ned))
    return rotation.from_matrix(rotation.nearest_rotation(body_from_ned).mT)


def alignment_jacobians(gravity_ned: Array, field_ned: Array) -> tuple[Array, Array]:
    """How the aligned attitude turns for an error in each unit vector, all in north-east-down."""
    gravity_dual, field_dual, cross_dual = rotation.skew(np.linalg.inv(_triad(gravity_ned, field_ned))) / 2
    by_gravity = cross_dual @ rotation.skew(field_ned) - gravity_dual
    by_field = -cross_dual @ rotation.skew(gravity_ned) - field_dual
    across_gravity, across_field = (np.eye(3) - outer(unit, unit) for unit in (gravity_ned, field_ned))
    return by_gravity @ across_gravity, by_field @ across_field


def blend(by_gyro: Array, by_vectors: Array, seconds: float, time_constant: float | Array) -> Array:
    return slerp(by_gyro, by_vectors, -np.expm1(-seconds / time_constant))


class Complementary(InertialEstimator):
    needs = (("imu",), ("magnetometer",))

    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        self._gravity, self._field = Gravity(settings), Field(settings)
        self._sources = {"gravity": Source("no accelerometer data"), "magnetometer": Source("no magnetometer data")}
        self._quaternion: Array | None = None
        self._waited = self._doubt = 0.0
        self._lag, self._covariance = np.zeros(3), np.zeros((3, 3))

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, Airspeed | GnssFix):
            self._gravity.take(measurement)
        if isinstance(measurement, MagSample):
            self._field.take(measurement)
        elif isinstance(measurement, GnssFix) and self._field.locate(measurement):
            self._forget()

    def _forget(self) -> None:
        super()._forget()
        self._quaternion, self._lag, self._doubt = None, np.zeros(3), 0.0

    def _step(self, increment: Increment, doubt: float) -> None:
        seconds, no_bias = increment.seconds, np.zeros(3)
        down = self._gravity.sighting(self._mark.t, increment, no_bias)
        field = self._field.sighting(self._mark, increment, no_bias, down)
        self._waited += seconds
        if self._quaternion is None:
            if self._waited > _SETTLING:
                # Until it has run for a while, nothing shows how far the bias will take it.
                self._quaternion, self._covariance = align(down, field, NOSE)
                self._doubt = _DISTRUSTED**2
            return
        for source, seen in zip(self._sources.values(), (down, field), strict=True):
            if seen:
                source.use(self._mark.t)
                source.trouble = seen.trouble

        by_gyro, ned_from_body = turned(self._quaternion, increment.gyro * seconds)
        # A bias makes the gyro's attitude lead by bias × time constant. Times the speed, it also tilts "gravity".
        bias = self._lag @ ned_from_body / _TIME_CONSTANT
        down = down._replace(passing=np.hypot(down.passing, down.by_bias @ bias))
        by_vectors, covariance = self._by_vectors(down, field, ned_from_body)
        self._quaternion = blend(by_gyro, by_vectors, seconds, _TIME_CONSTANT)
        self._lag += (error_between(self._quaternion, by_vectors) - self._lag) * min(seconds / _LAG_TIME, 1.0)
        self._covariance += (covariance - self._covariance) * min(seconds / _LAG_TIME, 1.0)
        self._doubt = self._doubt * math.exp(-2 * seconds / _TIME_CONSTANT) + doubt

    def _by_vectors(self, down: Sighting, field: Sighting | None, ned_from_body: Array) -> tuple[Array, Array]:
        if not field or field.passing.max() > _DISTRUSTED:
            return align(down, field, ned_from_body[0])
        jacobians = alignment_jacobians(down.ned, field.ned)
        parts = [
            carried(j @ ned_from_body, np.diag(x.smooth_variance))
            for j, x in zip(jacobians, (down, field), strict=True)
        ]
        return aligned(down.body, field.body, down.ned, field.ned), parts[0] + parts[1]

    def _estimate(self) -> Estimate | None:
        if self._quaternion is None:
            return None
        return Estimate(
            self._quaternion,
            self._covariance + outer(self._lag, self._lag) + self._doubt * np.eye(3),
            "magnetometer" if self._sources["magnetometer"].in_use(self._mark.t) else "gyro",
            self._field.declination is not None,
            declination=self._field.declination,
        )
