"""From raw samples in the IMU's axes to calibrated samples in body axes."""

import math

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from ahrsd import rotation
from ahrsd.calibration.store import Calibration, Correction, TemperatureSection
from ahrsd.samples import Array, ImuBatch, MagSample, SensorRows

_TEMPERATURE_STEP = 0.05
"""°C of change for which the gyro bias is worked out again."""


def gyro_bias_at(model: TemperatureSection, temperature: float | Array) -> Array:
    held = np.clip(temperature, *model.span)[..., None]
    bias: Array = (held - model.reference) ** np.arange(len(model.coefficients)) @ np.array(model.coefficients)
    return bias


class Corrector:
    """Calibration and mounting are folded into one product and one sum for each sensor."""

    def __init__(self, calibration: Calibration, mounting_quaternion: ArrayLike | None = None) -> None:
        mounting = rotation.IDENTITY if mounting_quaternion is None else rotation.normalised(mounting_quaternion)
        body_from_sensor = rotation.to_matrix(mounting)
        imu, unmounted = calibration.imu, bool((body_from_sensor == np.eye(3)).all())
        self._calibration = calibration
        self._imu_unchanged = unmounted and not (imu or calibration.temperature)
        self._mag_unchanged = unmounted and not calibration.mag

        def folded(correction: Correction | None) -> tuple[Array, Array]:
            """Samples are rows, so the matrix is transposed."""
            correction = correction or Correction()
            matrix = np.ascontiguousarray((body_from_sensor @ correction.matrix).T)
            return matrix, -(correction.offset @ matrix)

        self._accel_matrix, self._accel_shift = folded(imu.accel if imu else None)
        self._gyro_matrix, self._gyro_shift = folded(imu.gyro if imu else None)
        self._mag_matrix, self._mag_shift = folded(calibration.mag.field if calibration.mag else None)
        self._mag_terms = np.vstack([self._mag_matrix, self._mag_shift]).T.tolist()
        self._gyro_from_accel = None
        if imu and np.any(imu.g_sensitivity):
            self._gyro_from_accel = -body_from_sensor @ np.transpose(imu.g_sensitivity) @ self._gyro_matrix
        self._temperature = math.inf

    def imu(self, batch: ImuBatch) -> ImuBatch:
        if self._imu_unchanged:
            return batch
        if batch.temperature is not None and abs(batch.temperature - self._temperature) > _TEMPERATURE_STEP:
            self._follow(batch.temperature)
        return ImuBatch(batch.t, *self._inertial(batch.gyro, batch.accel), batch.temperature, batch.clipped)

    def mag(self, sample: MagSample) -> MagSample:
        if self._mag_unchanged:
            return sample
        x, y, z = sample.field
        if not (x or y or z):
            return sample  # A dead chip reads zero, and must still look dead to the filter.
        forward, right, down = (a * x + b * y + c * z + shift for a, b, c, shift in self._mag_terms)
        return MagSample(sample.t, (forward, right, down))

    def rows(self, rows: SensorRows) -> SensorRows:
        with np.errstate(all="ignore"):
            if not self._imu_unchanged:
                gyro, accel = self._inertial(rows.gyro, rows.accel)
                if rows.temperature is not None and self._calibration.temperature:
                    gyro += self._warming(rows.temperature)
                rows = replace(rows, gyro=gyro, accel=accel)
            if rows.mag is not None and not self._mag_unchanged:
                alive = rows.mag.any(axis=1, keepdims=True)
                rows = replace(rows, mag=(rows.mag @ self._mag_matrix + self._mag_shift) * alive)
        return rows

    def _inertial(self, raw_gyro: Array, raw_accel: Array) -> tuple[Array, Array]:
        accel = raw_accel.dot(self._accel_matrix)
        accel += self._accel_shift
        gyro = raw_gyro.dot(self._gyro_matrix)
        gyro += self._gyro_shift
        if self._gyro_from_accel is not None:
            gyro += accel.dot(self._gyro_from_accel)
        if np.count_nonzero(raw_accel) < raw_accel.size:
            accel[~raw_accel.any(axis=1)] = 0.0  # As for the magnetometer.
        return gyro, accel

    def _warming(self, temperatures: Array) -> Array:
        """Each row's gyro shift less the one in force. A temperature holds until the next."""
        known = np.isfinite(temperatures)
        if not known.any():
            return np.zeros(3)
        shifts = np.vstack([self._gyro_shift, self._shift_at(temperatures[known])])
        self._follow(float(temperatures[known][-1]))
        change: Array = shifts[np.cumsum(known)] - shifts[0]
        return change

    def _follow(self, temperature: float) -> None:
        self._temperature, self._gyro_shift = temperature, self._shift_at(temperature)

    def _shift_at(self, temperature: float | Array) -> Array:
        imu, model = self._calibration.imu, self._calibration.temperature
        if model is None:
            return self._gyro_shift
        bias = gyro_bias_at(model, temperature)
        if imu and imu.temperature is not None and model.span[0] - 1 <= imu.temperature <= model.span[1] + 1:
            # The six faces tell bias from g-sensitivity, which a warm-up in one pose cannot: take only its change.
            bias += imu.gyro.offset - gyro_bias_at(model, imu.temperature)
        return -(bias @ self._gyro_matrix)
