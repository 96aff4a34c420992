"""Sums of magnetometer samples in the gyro frame, and the fixed field and body offset that best explain them."""

from __future__ import annotations

import math

from ahrsd import vectors
from ahrsd.samples import Vector
from ahrsd.vectors import Matrix

RIDGE = 0.01
"""Keeps the offset as it was along axes that the sensor has not turned through."""


class FieldSums:
    def __init__(self) -> None:
        self.offset = vectors.ZERO
        self.offset_weights = vectors.ZERO
        """From 0 for an axis whose offset the turning did not show, towards 1"""
        self.field = vectors.ZERO
        self.misfit = 0.0
        self.clear()

    def clear(self) -> None:
        self.count = self._power = 0.0
        self.turned = self.raw = self.swept = vectors.ZERO
        self.rotation = vectors.ZEROS

    def add(self, gyro_from_body: Matrix, field_body: Vector, rate: Vector) -> None:
        self.count += 1
        self.turned = vectors.add(self.turned, vectors.times(gyro_from_body, field_body))
        self.raw = vectors.add(self.raw, field_body)
        self.rotation = vectors.blend(self.rotation, gyro_from_body, 1.0)
        self.swept = vectors.add(self.swept, vectors.times(gyro_from_body, vectors.cross(rate, field_body)))
        self._power += vectors.dot(field_body, field_body)

    def merge(self, other: FieldSums, keep: float) -> None:
        self.count = keep * self.count + other.count
        self.turned = vectors.add_scaled(other.turned, self.turned, keep)
        self.raw = vectors.add_scaled(other.raw, self.raw, keep)
        self.rotation = vectors.blend(other.rotation, self.rotation, keep)
        self._power = keep * self._power + other._power

    def mean_field(self, offset: Vector) -> Vector:
        return vectors.scaled(vectors.subtract(self.turned, vectors.times(self.rotation, offset)), 1 / self.count)

    def fit(self, offset: Vector) -> None:
        """Least squares of rotation · (sample − offset) = field, starting from the given offset."""
        mean = vectors.blend(vectors.ZEROS, self.rotation, 1 / self.count)
        raw = vectors.scaled(self.raw, 1 / self.count)
        normal = vectors.blend(
            vectors.diagonal((1 + RIDGE, 1 + RIDGE, 1 + RIDGE)), vectors.product(vectors.transposed(mean), mean), -1.0
        )
        spread = vectors.inverse(normal)
        pull = vectors.subtract(vectors.subtract(raw, offset), vectors.transposed_times(mean, self.mean_field(offset)))
        self.offset = vectors.add(offset, vectors.times(spread, pull))
        self.offset_weights = 1 / spread[0][0] - RIDGE, 1 / spread[1][1] - RIDGE, 1 / spread[2][2] - RIDGE
        self.field = self.mean_field(self.offset)
        power = self._power / self.count - 2 * vectors.dot(raw, self.offset) + vectors.dot(self.offset, self.offset)
        self.misfit = math.sqrt(max(0.0, power - vectors.dot(self.field, self.field)))

    def has_turned(self) -> bool:
        """Through about a third of a circle or more."""
        weights = self.offset_weights
        return weights[0] + weights[1] + weights[2] - max(weights[0], weights[1], weights[2]) > 0.25
