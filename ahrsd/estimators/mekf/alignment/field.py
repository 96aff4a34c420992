"""The magnetic field to expect, and how far a measured one is from it.

A shape is a field without its bearing: level strength, zero, and downward strength.
"""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.field_sums import Survey
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

WEAKEST = 20.0
STRONGEST = 70.0
"""µT: the Earth's field lies between these everywhere."""
SHAPE_TOLERANCE = 0.12
"""The share of the field by which strength and dip together may differ from the reference."""
MODEL_TOLERANCE = 0.08
"""A further share against the model, for the magnetometer's scale."""


def shape(field_ned: Vector) -> Vector:
    return vectors.level_norm(field_ned), 0.0, field_ned[2]


class ExpectedField:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._kalman = navigator.kalman
        self.has_model = False
        self.model = vectors.ZERO
        """The World Magnetic Model's shape"""
        self.declination = 0.0
        self.reference = vectors.ZERO
        """The shape that has been in use, or zero"""

    def north(self) -> Vector:
        """Magnetic north."""
        declination = self._kalman.value[states.DECLINATION]
        return math.cos(declination), math.sin(declination), 0.0

    def model_ned(self) -> Vector:
        return vectors.add_scaled(vectors.scaled(self.north(), self.model[0]), vectors.DOWN, self.model[2])

    def measured(self, samples: Survey) -> Vector:
        return vectors.times(self._navigator.frame, samples.mean_field(self._kalman.vector(states.MAG_OFFSET)))

    def heading_error(self, field_ned: Vector) -> float:
        return vectors.wrapped(self._kalman.value[states.DECLINATION] - vectors.bearing(field_ned))

    def level_offset_sigma(self) -> float:
        north, east, _ = self._navigator.ned_from_body()
        kalman = self._kalman
        return math.sqrt(
            max(kalman.variance_along(states.MAG_OFFSET, north), kalman.variance_along(states.MAG_OFFSET, east))
        )

    def down_offset_sigma(self) -> float:
        return math.sqrt(self._kalman.variance_along(states.MAG_OFFSET, self._navigator.ned_from_body()[2]))

    def is_disturbed(self, field_ned: Vector) -> bool:
        return self.reference[0] > 0 and not self._is_near(field_ned, self.reference, SHAPE_TOLERANCE)

    def is_plausible(self, field_ned: Vector) -> bool:
        if self.has_model:
            return self._is_near(field_ned, self.model, SHAPE_TOLERANCE + MODEL_TOLERANCE)
        slack = 3 * self.down_offset_sigma()
        return WEAKEST - slack < vectors.norm(field_ned) < STRONGEST + slack

    def model_mismatch(self, field_ned: Vector) -> float:
        """µT by which strength or dip differs from the model's, beyond a good compass's errors. 0 with no model."""
        if not self.has_model:
            return 0.0
        strength = vectors.norm(self.model)
        dip = vectors.norm(vectors.turn_between(shape(field_ned), self.model))
        dip -= 2 * vectors.DEGREE + 2 * self._navigator.tilt_sigma()
        return max(0.0, dip * strength, abs(vectors.norm(field_ned) - strength) - 0.1 * strength)

    def _is_near(self, field_ned: Vector, expected: Vector, tolerance: float) -> bool:
        level = abs(vectors.level_norm(field_ned) - expected[0]) - 3 * self.level_offset_sigma()
        down = abs(field_ned[2] - expected[2]) - 3 * self.down_offset_sigma()
        slack = vectors.norm(expected) * (tolerance + 3 * self._navigator.tilt_sigma())
        return vectors.norm((max(0.0, level), 0.0, max(0.0, down))) < slack
