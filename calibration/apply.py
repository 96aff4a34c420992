"""From raw samples in the IMU's axes to calibrated samples in body axes."""

import math
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from ahrsd import rotation, vectors
from ahrsd.calibration.store import Calibration, Correction, TemperatureSection
from ahrsd.samples import Array, ImuBatch, MagSample, SensorRows, Vector

_TEMPERATURE_STEP = 0.05
"""°C of change for which the gyro bias is worked out again."""


def gyro_bias_at(model: TemperatureSection, temperature: float | Array) -> Array:
    held = np.clip(temperature, *model.span)[..., None]
    bias: Array = (held - model.reference) ** np.arange(len(model.coefficients)) @ np.array(model.coefficients)
    return bias


class _Affine(NamedTuple):
    matrix: vectors.Matrix
    shift: Vector

    @classmethod
    def of(cls, matrix: Array, offset: Vector) -> Self:
        """`matrix` · (sample − `offset`)"""
        first, second, third, shift = ((x, y, z) for x, y, z in np.vstack([matrix, -matrix @ offset]).tolist())
        return cls((first, second, third), shift)

    def applied(self, rows: Array, keep_zeros: bool) -> Array:
        """A dead chip reads zero, and must still look dead to the filter."""
        return vectors.transformed(np.asarray(rows, dtype=float), self.matrix, self.shift, keep_zeros)


class Corrector:
    """Calibration and mounting are folded into one product and one sum for each sensor."""

    def __init__(self, calibration: Calibration, mounting_quaternion: ArrayLike | None = None) -> None:
        mounting = rotation.IDENTITY if mounting_quaternion is None else rotation.normalised(mounting_quaternion)
        body_from_sensor = rotation.to_matrix(mounting)
        imu, unmounted = calibration.imu, bool((body_from_sensor == np.eye(3)).all())
        self._calibration = calibration
        self._imu_unchanged = unmounted and not (imu or calibration.temperature)
        self._mag_unchanged = unmounted and not calibration.mag

        def folded(correction: Correction | None) -> _Affine:
            correction = correction or Correction()
            return _Affine.of(body_from_sensor @ correction.matrix, correction.offset)

        self._accel, self._gyro = folded(imu.accel if imu else None), folded(imu.gyro if imu else None)
        self._mag = folded(calibration.mag.field if calibration.mag else None)
        self._gyro_from_accel = None
        if imu and np.any(imu.g_sensitivity):
            matrix = -np.array(self._gyro.matrix) @ imu.g_sensitivity @ body_from_sensor.T
            self._gyro_from_accel = _Affine.of(matrix, (0.0, 0.0, 0.0))
        self._temperature = math.inf

    def imu(self, batch: ImuBatch) -> ImuBatch:
        if self._imu_unchanged:
            return batch
        if batch.temperature is not None and abs(batch.temperature - self._temperature) > _TEMPERATURE_STEP:
            self._follow(batch.temperature)
        return ImuBatch(batch.t, *self._inertial(batch.gyro, batch.accel), batch.temperature, batch.clipped)

    def mag(self, sample: MagSample) -> MagSample:
        x, y, z = sample.field
        if self._mag_unchanged or not (x or y or z):
            return sample
        return MagSample(sample.t, vectors.add(vectors.times(self._mag.matrix, (x, y, z)), self._mag.shift))

    def rows(self, rows: SensorRows) -> SensorRows:
        with np.errstate(all="ignore"):
            if not self._imu_unchanged:
                gyro, accel = self._inertial(rows.gyro, rows.accel)
                if rows.temperature is not None and self._calibration.temperature:
                    gyro += self._warming(rows.temperature)
                rows = replace(rows, gyro=gyro, accel=accel)
            if rows.mag is not None and not self._mag_unchanged:
                rows = replace(rows, mag=self._mag.applied(rows.mag, keep_zeros=True))
        return rows

    def _inertial(self, raw_gyro: Array, raw_accel: Array) -> tuple[Array, Array]:
        gyro, accel = self._gyro.applied(raw_gyro, keep_zeros=False), self._accel.applied(raw_accel, keep_zeros=True)
        if self._gyro_from_accel:
            gyro += self._gyro_from_accel.applied(accel, keep_zeros=True)
        return gyro, accel

    def _warming(self, temperatures: Array) -> Array:
        """Each row's gyro shift less the one in force. A temperature holds until the next."""
        known = np.isfinite(temperatures)
        if not known.any():
            return np.zeros(3)
        shifts = np.vstack([self._gyro.shift, self._shift_at(temperatures[known])])
        self._follow(float(temperatures[known][-1]))
        change: Array = shifts[np.cumsum(known)] - shifts[0]
        return change

    def _follow(self, temperature: float) -> None:
        x, y, z = self._shift_at(temperature).tolist()
        self._temperature, self._gyro = temperature, self._gyro._replace(shift=(x, y, z))

    def _shift_at(self, temperature: float | Array) -> Array:
        imu, model = self._calibration.imu, self._calibration.temperature
        if model is None:
            return np.array(self._gyro.shift)
        bias = gyro_bias_at(model, temperature)
        if imu and imu.temperature is not None and model.span[0] - 1 <= imu.temperature <= model.span[1] + 1:
            # The six faces tell bias from g-sensitivity, which a warm-up in one pose cannot: take only its change.
            bias += imu.gyro.offset - gyro_bias_at(model, imu.temperature)
        shift: Array = -np.inner(bias, self._gyro.matrix)
        return shift
