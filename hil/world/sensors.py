"""A sensor table from a trajectory, with the errors of cheap parts."""

import math
from collections.abc import Callable

import msgspec
import numpy as np

from ahrsd import rotation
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
    wheel_noise: float = 0.03

    # What real sensors have besides. Each is off by default, and `REAL` has typical sizes.
    warm_up: float = 0.0
    """K by which the IMU warms after switch-on"""
    warm_up_time: float = 300.0
    lapse: float = 0.0
    """K/s by which the air changes from `lapse_from` on, as in a climb"""
    lapse_from: float = 0.0
    gyro_thermal: float = math.radians(0.03)
    """rad/s/K"""
    accel_thermal: float = 0.003
    """m/s²/K"""
    vibration: float = 0.0
    """m/s² at full throttle, at the engine's rate and half of it. It is sampled with no filter, so it aliases"""
    rectification: float = 0.015
    """m/s² of bias for each (m/s²)² of that"""
    throttle_field: float = 0.0
    """µT at full throttle"""
    velocity_wander: float = 0.0
    """m/s that last for 2 s"""
    position_wander: float = 0.0
    """m that last for a minute"""
    gyro_range: float = math.inf
    """rad/s. The chip clips before calibration mixes its axes, so the plateau is uneven"""


REAL = SensorErrors(
    gyro_scale=0.007,
    gyro_noise=math.radians(0.1),
    accel_noise=0.05,
    mag_offset=0.4,
    velocity_noise=0.03,
    position_noise=0.05,
    warm_up=20.0,
    vibration=2.0,
    throttle_field=1.0,
    velocity_wander=0.07,
    position_wander=1.5,
)
_SLOWEST_ENGINE, _FASTEST_ENGINE = 37.0, 83.0
"""Hz"""
_SHAKE = math.radians(0.7)
"""rad/s of vibration for each m/s²."""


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
    wheel_rate: float = 0.0,
    gnss_delay: float = 0.1,
    thermometer: bool = False,
    throttle: Callable[[Array], Array] = np.ones_like,
) -> tuple[SensorRows, Array]:
    """The table and the true quaternion at each row. A rate of 0 leaves that sensor out.

    The seed alone decides the biases and scale errors, so a long run can be made in stretches.
    `throttle` gives its setting, from 0 to 1, at each time.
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
    gyro = distorted(gyro, errors.gyro_bias, errors.gyro_scale, errors.gyro_cross_axis, errors.gyro_noise)
    accel = distorted(accel, errors.accel_bias, errors.accel_scale, 0.0, errors.accel_noise)
    mag = distorted(trajectory.field_body(t), errors.mag_offset, 0.0, 0.0, errors.mag_noise)
    position = noisy(earlier.position_ned, errors.position_noise)
    velocity = noisy(earlier.velocity_ned, errors.velocity_noise)
    airspeed = noisy(now.airspeed, errors.airspeed_noise)
    wheel_speed = noisy(rotation.rotate(rotation.conjugate(now.quaternion), now.velocity_ned)[:, 0], errors.wheel_noise)

    warming = errors.warm_up * -np.expm1(-t / errors.warm_up_time) + errors.lapse * np.maximum(t - errors.lapse_from, 0)
    gyro += np.outer(warming, build.normal(size=3) * errors.gyro_thermal)
    accel += np.outer(warming, build.normal(size=3) * errors.accel_thermal)
    power = throttle(t)
    mag += np.outer(power, build.normal(size=3) * errors.throttle_field)
    if errors.vibration:
        amplitude = (errors.vibration * np.sqrt(power))[:, None]
        phase = math.tau * np.cumsum(_SLOWEST_ENGINE + (_FASTEST_ENGINE - _SLOWEST_ENGINE) * power)[:, None] / imu_rate
        shake = sum(share * np.sin(share * phase + build.uniform(0, math.tau, 6)) for share in (0.5, 1.0)) * amplitude
        rectified = amplitude**2 * build.normal(size=6) * errors.rectification
        accel += (shake + rectified)[:, :3]
        gyro += (shake + rectified)[:, 3:] * _SHAKE
    if errors.velocity_wander or errors.position_wander:
        velocity += _wander(noise, len(t), 2.0 * imu_rate) * errors.velocity_wander * (1, 1, 2)
        position += _wander(noise, len(t), 60.0 * imu_rate) * errors.position_wander * (1, 1, 2)
    if errors.gyro_range < math.inf:
        calibration = np.eye(3) + build.normal(size=(3, 3)) * 0.01
        gyro = (gyro @ np.linalg.inv(calibration)).clip(-errors.gyro_range, errors.gyro_range) @ calibration

    rows = SensorRows(
        t=t,
        gyro=gyro,
        accel=accel,
        mag=every(mag_rate, mag),
        position=every(gnss_rate, trajectory.geodetic(position)),
        velocity_ned=every(gnss_rate, velocity),
        airspeed=every(airspeed_rate, airspeed),
        wheel_speed=every(wheel_rate, wheel_speed),
        temperature=noisy(20.0 + warming, 0.05) if thermometer else None,
    )
    return rows, now.quaternion


def _wander(random: np.random.Generator, count: int, rows_lasting: float) -> Array:
    """Three first-order Gauss-Markov sequences of unit size."""
    from scipy.signal import lfilter  # a second of start-up, which the rig does not need

    keep = math.exp(-1 / rows_lasting)
    steps = random.normal(size=(count, 3)) * math.sqrt(1 - keep * keep)
    steps[:1] = random.normal(size=3)
    result: Array = lfilter([1.0], [1.0, -keep], steps, axis=0)
    return result
