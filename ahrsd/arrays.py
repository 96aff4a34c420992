"""Attitude for a whole recording that is already in memory."""

import datetime
import math

import numpy as np
from numpy.typing import ArrayLike

from ahrsd.errors import InputError
from ahrsd.estimators.base import sensors_in
from ahrsd.estimators.registry import check_sensors
from ahrsd.pipeline import Pipeline
from ahrsd.samples import Array, SensorRows, Vector
from ahrsd.section import Vehicle
from ahrsd.solution import Track


def estimate(
    t: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    mag: ArrayLike | None = None,
    *,
    vehicle: Vehicle = "handheld",
    filter: str = "mekf",
    position: ArrayLike | None = None,
    velocity_ned: ArrayLike | None = None,
    airspeed: ArrayLike | None = None,
    wheel_speed: ArrayLike | None = None,
    temperature: ArrayLike | None = None,
    pressure: ArrayLike | None = None,
    gnss_delay: float | None = None,
    home: Vector | None = None,
    date: datetime.date | None = None,
) -> Track:
    """A solution for each of the n times in `t`, depending on no later row.

    Body axes are forward, right, down. `gyro` (rad/s), `accel` (m/s²), `mag` (µT), `position` (latitude and longitude
    in radians, height in metres) and `velocity_ned` (m/s) have shape (n, 3). `airspeed`, the signed `wheel_speed`,
    the IMU's `temperature` (°C) and the static `pressure` (Pa) have shape (n,). NaN marks a row with no new sample; a
    fix stands on the row at which it arrived. The other arguments are those of `Pipeline`.
    """
    times = _numbers("t", t)
    if times.ndim != 1:
        raise InputError(f"t must have one dimension, not the shape {times.shape}")

    def column(name: str, values: ArrayLike, *width: int) -> Array:
        numbers, wanted = _numbers(name, values), (len(times), *width)
        if numbers.shape != wanted:
            raise InputError(f"{name} must have the shape {wanted} to match t, not {numbers.shape}")
        return numbers

    rows = SensorRows(
        times,
        column("gyro", gyro, 3),
        column("accel", accel, 3),
        None if mag is None else column("mag", mag, 3),
        None if position is None else column("position", position, 3),
        None if velocity_ned is None else column("velocity_ned", velocity_ned, 3),
        None if airspeed is None else column("airspeed", airspeed),
        None if wheel_speed is None else column("wheel_speed", wheel_speed),
        None if temperature is None else column("temperature", temperature),
        None if pressure is None else column("pressure", pressure),
    )
    if rows.position is not None and _in_degrees(rows.position):
        raise InputError("position must have latitude and longitude in radians, but these look like degrees")
    check_sensors(filter, sensors_in(rows))
    return Pipeline(vehicle=vehicle, filter=filter, gnss_delay=gnss_delay, home=home, date=date).run(rows)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def _in_degrees(position: Array) -> bool:
    fixes = np.abs(position[np.isfinite(position[:, :2]).all(axis=1), :2])
    return len(fixes) > 0 and bool((np.median(fixes, axis=0) > (math.pi / 2, math.tau)).any())
