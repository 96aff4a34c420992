"""What a chip's sensing elements feel: the motion in the chip's axes, with its errors."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ahrsd import rotation
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.samples import Array, Vector

FLAWLESS = SensorErrors(**dict.fromkeys(SensorErrors.__struct_fields__, 0.0))


class Source(Protocol):
    """All take arrays of times, up to 0.2 s ahead of the clock."""

    def inertial(self, start: ArrayLike, end: ArrayLike) -> tuple[Array, Array]: ...
    def field_body(self, t: ArrayLike) -> Array: ...
    def pressures(self, t: ArrayLike) -> Array: ...


class Physics:
    """The attributes are in the chip's axes, and may be changed while it runs."""

    def __init__(
        self,
        source: Source,
        seed: int,
        mounting: Vector,
        errors: SensorErrors,
        temperature: float | Callable[[float], float],
    ) -> None:
        self.source = source
        self.errors = errors
        self.temperature = temperature
        self.random = random = np.random.default_rng(seed)
        self.gyro_bias = random.normal(size=3) * errors.gyro_bias
        self.accel_bias = random.normal(size=3) * errors.accel_bias
        self.hard_iron = random.normal(size=3) * errors.mag_offset
        scale_errors = np.where(np.eye(3), errors.gyro_scale, errors.gyro_cross_axis)
        self.gyro_matrix = np.eye(3) + random.normal(size=(3, 3)) * scale_errors
        self.accel_matrix = np.diag(1 + random.normal(size=3) * errors.accel_scale)
        self.soft_iron = np.eye(3)
        self._body_from_chip = rotation.to_matrix(rotation.from_euler(np.radians(mounting)))

    def celsius(self, t: float) -> float:
        return self.temperature(t) if callable(self.temperature) else self.temperature

    def inertial(self, start: Array, end: Array, gyro_noise: float, accel_noise: float) -> Array:
        """Rows of specific force and rate, before the biases. The noise is the least that this chip has."""
        gyro, accel = self.source.inertial(start, end)
        ideal = np.hstack(
            [
                np.broadcast_to(accel @ self._body_from_chip @ self.accel_matrix.T, (len(end), 3)),
                np.broadcast_to(gyro @ self._body_from_chip @ self.gyro_matrix.T, (len(end), 3)),
            ]
        )
        sigma = np.repeat([max(accel_noise, self.errors.accel_noise), max(gyro_noise, self.errors.gyro_noise)], 3)
        result: Array = ideal + self.random.normal(size=ideal.shape) * sigma
        return result

    def field(self, t: Array, noise: float) -> Array:
        """Rows of the field, before the hard iron."""
        ideal = self.source.field_body(t) @ self._body_from_chip @ self.soft_iron.T
        result: Array = ideal + self.random.normal(size=(len(t), 3)) * max(noise, self.errors.mag_noise)
        return result

    def pressures(self, t: Array, noise: float) -> Array:
        """Rows of static and impact pressure."""
        return self.source.pressures(t) + self.random.normal(size=(len(t), 2)) * noise
