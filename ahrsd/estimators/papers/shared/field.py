"""Which way the magnetic field points, in the body and on the Earth; and how far to believe it."""

import math

import numpy as np

from ahrsd import earth, rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers.shared.imu_history import Increment, Mark
from ahrsd.estimators.papers.shared.kalman import carried
from ahrsd.estimators.papers.shared.measurements import DOWN, levelled
from ahrsd.estimators.papers.shared.sighting import Sighting, Smoother
from ahrsd.samples import Array, GnssFix, MagSample, Vector

_CALIBRATED, _UNCALIBRATED = 0.006, 1.0
"""The offset that is left, as a share of the field"""
_NOTICEABLE = 0.05
_NOT_CALIBRATED = "it is not calibrated: run `ahrsd calibrate mag`"
_DISTURBED = "the field has the wrong strength or dip"
_FRESH = 0.5
_REMODEL_DISTANCE = 0.005
"""Radians of latitude or longitude"""
_MEMORY, _DISTURBANCE_MEMORY = 300.0, 10.0


class Field:
    """With a position, the reference is the World Magnetic Model. With none it is learned, and north is magnetic."""

    def __init__(self, settings: FilterSettings) -> None:
        self._least_offset = np.full(3, _UNCALIBRATED if settings.mag_calibrated is False else 0.0)
        if not settings.mag_vertical_observed:
            self._least_offset[2] = _UNCALIBRATED
        self._utc, self._position = settings.utc, settings.position
        self._model = earth.magnetic_field(settings.position, settings.utc) if settings.position else None
        self._pending: list[MagSample] = []
        self._field, self._field_time = np.zeros(3), -math.inf
        self.smoother = Smoother()
        self._learned, self._learned_weight = np.zeros(2), 0.0
        self._disturbance = 0.0

    @property
    def declination(self) -> float | None:
        return self._model.declination if self._model else None

    def take(self, sample: MagSample) -> None:
        self._pending = [*self._pending[-9:], sample]

    def locate(self, fix: GnssFix) -> bool:
        """Whether north has just changed from magnetic to true."""
        if not fix.position or (self._position and not _far_apart(fix.position, self._position)):
            return False
        first, self._position, self._disturbance = self._model is None, fix.position, 0.0
        self._model = earth.magnetic_field(fix.position, fix.utc if fix.utc and math.isfinite(fix.utc) else self._utc)
        return first

    def sighting(self, mark: Mark, increment: Increment, bias: Array, down: Sighting) -> Sighting | None:
        """The step's samples, turned to its end. Between the samples of a slow magnetometer, the last ones again."""
        rates = increment.gyro - bias
        turn = rotation.to_matrix(rotation.from_rotation_vector(rates * increment.seconds))
        self._field = self._field @ turn
        if samples := [sample for sample in self._pending if abs(sample.t - mark.t) < _FRESH]:
            back = rotation.from_rotation_vector(np.multiply.outer([sample.t - mark.t for sample in samples], rates))
            self._field, self._field_time = rotation.rotate(back, [x.field for x in samples]).mean(axis=0), mark.t
        self._pending = []
        if not (abs(mark.t - self._field_time) < _FRESH and self._field.any()):
            self.smoother = Smoother()
            return None

        strength = math.hypot(*self._field)
        measured = self._field / strength
        smooth, scatter = self.smoother.follow(measured, turn, increment.seconds)
        dip = math.pi / 2 - math.atan2(math.hypot(*rotation.skew(smooth) @ down.smooth), smooth @ down.smooth)
        dip_variance = float(down.smooth_variance.max()) + scatter / 3
        known_strength, known_dip = self._reference(strength, dip, increment.seconds, dip_variance)

        # A wrong strength or dip is the part of a disturbance that shows. As much again may lie across the field.
        too_strong = max(abs(strength / known_strength - 1) - 3 * math.sqrt(scatter), 0.0)
        too_steep = max(abs(dip - known_dip) - 2 * math.sqrt(dip_variance), 0.0)
        faded = self._disturbance * math.exp(-increment.seconds / _DISTURBANCE_MEMORY)
        self._disturbance = min(max(math.hypot(too_strong, too_steep), faded), 1.0)
        bearing, level = self.declination or 0.0, math.cos(known_dip)
        ned = np.array([level * math.cos(bearing), level * math.sin(bearing), math.sin(known_dip)])
        passing = np.maximum(self._least_offset, self._disturbance)
        trouble = _NOT_CALIBRATED if self._least_offset[0] else _DISTURBED if self._disturbance > _NOTICEABLE else ""
        return Sighting(measured, smooth, ned, scatter, _CALIBRATED, passing, np.zeros((3, 3)), trouble)

    def _reference(self, strength: float, dip: float, seconds: float, dip_variance: float) -> tuple[float, float]:
        if self._model:
            north, east, down = self._model.field_ned
            return math.hypot(north, east, down), math.atan2(down, math.hypot(north, east))
        self._learned_weight = self._learned_weight * math.exp(-seconds / _MEMORY) + seconds / dip_variance
        self._learned += (np.array([strength, dip]) - self._learned) * seconds / dip_variance / self._learned_weight
        return float(self._learned[0]), float(self._learned[1])


def align(down: Sighting, field: Sighting | None, north_body: Array) -> tuple[Array, Array]:
    """Tilt from gravity alone and heading from the field, with the covariance. With no field, heading is unknown."""
    towards, bearing = (field.smooth, math.atan2(field.ned[1], field.ned[0])) if field else (north_body, 0.0)
    quaternion = levelled(down.smooth, towards, bearing)
    ned_from_body = rotation.to_matrix(quaternion)
    by_gravity = rotation.skew(DOWN)
    heading_variance = math.pi**2
    if field:
        level = max(field.ned[0] ** 2 + field.ned[1] ** 2, 1e-6)
        by_gravity[2] = field.ned[2] / level * field.ned[:2] @ by_gravity[:2]
        across = np.array([-field.ned[1], field.ned[0], 0.0]) @ ned_from_body / level
        heading_variance = min(float(across**2 @ field.smooth_variance), heading_variance)
    covariance = carried(by_gravity @ ned_from_body, np.diag(down.smooth_variance))
    covariance[2, 2] += heading_variance
    return quaternion, covariance


def _far_apart(one: Vector, other: Vector) -> bool:
    return math.dist(one[:2], other[:2]) > _REMODEL_DISTANCE
