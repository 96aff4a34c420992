"""A sensor table from a trajectory, with the errors of cheap parts."""

import math

import msgspec
import numpy as np

from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, SensorRows


class SensorErrors(msgspec.Struct, frozen=True):
    """One standard deviation each, with noise per sample. The defaults are a calibrated MEMS part beside an engine."""

    gyro_bias: float = math.radians(0.4)
    gyro_scale: float = 0.003
    gyro_cross_axis: float = 0.001
    gyro_noise: float = math.radians(0.3)
    accel_bias: float = 0.03
    accel_scale: float = 0.002
    accel_noise: float = 0.4
    mag_offset: float = 0.15
    mag_noise: float = 0.4
    velocity_noise: float = 0.06
    position_noise: float = 1.0
    airspeed_noise: float = 0.5


def simulate(
    trajectory: Trajectory,
    errors: SensorErrors = SensorErrors(),  # noqa: B008 (it is frozen)
    seed: int = 0,
    *,
    start: float = 0.0,
    end: float | None = None,
    imu_rate: float = 100.0,
    mag_rate: float = 50.0,
    gnss_rate: float = 5.0,
    airspeed_rate: float = 0.0,
    gnss_delay: float = 0.1,
) -> tuple[SensorRows, Array]:
    """The table and the true quaternion at each row. A rate of 0 leaves that sensor out.

    The seed alone decides the biases and scale errors, so a long run can be made in stretches.
    """
    build, noise = np.random.default_rng(seed), np.random.default_rng([seed, round(abs(start) * 1000)])
    index = np.arange(round(start * imu_rate), round((trajectory.duration if end is None else end) * imu_rate)) + 1
    t = index / imu_rate

    def distorted(ideal: Array, bias: float, scale: float, cross_axis: float, sigma: float) -> Array:
        matrix = np.eye(3) + build.normal(size=(3, 3)) * np.where(np.eye(3), scale, cross_axis)
        result: Array = ideal @ matrix.T + build.normal(size=3) * bias + noise.normal(size=ideal.shape) * sigma
        return result

    def every(rate: float, values: Array) -> Array | None:
        if not rate:
            return None
        values[index % max(1, round(imu_rate / rate)) != 0] = np.nan
        return values

    def noisy(values: Array, sigma: float) -> Array:
        return values + noise.normal(size=values.shape) * sigma

    gyro, accel = trajectory.inertial(t - 1 / imu_rate, t)
    now, earlier = trajectory.at(t), trajectory.at(t - gnss_delay)
    rows = SensorRows(
        t=t,
        gyro=distorted(gyro, errors.gyro_bias, errors.gyro_scale, errors.gyro_cross_axis, errors.gyro_noise),
        accel=distorted(accel, errors.accel_bias, errors.accel_scale, 0.0, errors.accel_noise),
        mag=every(mag_rate, distorted(trajectory.field_body(t), errors.mag_offset, 0.0, 0.0, errors.mag_noise)),
        position=every(gnss_rate, trajectory.geodetic(noisy(earlier.position_ned, errors.position_noise))),
        velocity_ned=every(gnss_rate, noisy(earlier.velocity_ned, errors.velocity_noise)),
        airspeed=every(airspeed_rate, noisy(now.airspeed, errors.airspeed_noise)),
    )
    return rows, now.quaternion
