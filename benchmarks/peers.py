"""The attitude filters on PyPI, taking and giving our frames. Only python-ins takes GNSS."""

from collections.abc import Callable

import numpy as np

from ahrsd import earth, rotation
from ahrsd.samples import Array, SensorRows

_FLIP = np.array([1.0, -1.0, -1.0])
"""Between forward-right-down and forward-left-up, and between north-east-down and north-west-up."""
_NORTH_FROM_EAST = rotation.from_euler([0.0, 0.0, np.pi / 2])


def upright(rows: SensorRows) -> tuple[float, Array, Array, Array | None]:
    """The mean step and the samples with z up, the field held between its samples."""
    field = None
    if rows.mag is not None:
        given = np.flatnonzero(np.isfinite(rows.mag[:, 0]))
        field = rows.mag[given[np.maximum(0, np.searchsorted(given, np.arange(len(rows.t)), "right") - 1)]] * _FLIP
    return float(np.diff(rows.t).mean()), rows.gyro * _FLIP, rows.accel * _FLIP, field


def _downward(quaternions: Array) -> Array:
    return quaternions * (1.0, *_FLIP)


def run_vqf(rows: SensorRows) -> Array:
    import vqf

    step, gyro, accel, field = upright(rows)
    estimates = vqf.VQF(step).updateBatch(gyro, accel, field)
    return rotation.multiply(_NORTH_FROM_EAST, _downward(estimates["quat6D" if field is None else "quat9D"]))


def run_imufusion(rows: SensorRows) -> Array:
    import imufusion

    step, gyro, accel, field = upright(rows)
    fusion = imufusion.Ahrs().set_settings(imufusion.AhrsSettings(sample_rate=1 / step))
    samples = np.degrees(gyro), accel / earth.STANDARD_GRAVITY, *(() if field is None else (field,))
    update = fusion.update_no_magnetometer if field is None else fusion.update
    return _downward(np.array([update(*sample).get_quaternion() for sample in zip(*samples, strict=True)], dtype=float))


def run_madgwick(rows: SensorRows) -> Array:
    """Of the `ahrs` package's Madgwick, Mahony and EKF filters, the one that does best on the flights."""
    from ahrs.filters import Madgwick

    step, gyro, accel, field = upright(rows)
    return _downward(Madgwick(gyr=gyro, acc=accel, mag=field, frequency=1 / step).Q)


def run_pyins(rows: SensorRows, start: float, attitude: Array, gnss_delay: float) -> Array:
    """It cannot align in motion or learn a delay, so it is given both: the true attitude at `start`, and the delay.

    It has no defaults for the sensors. These are those of a cheap IMU whose bias may wander as it warms.
    """
    import pandas as pd
    from pyins import filters, inertial_sensor, measurements, strapdown, util

    first = int(np.searchsorted(rows.t, start))
    t, fixed = rows.t[first:], np.isfinite(rows.velocity_ned).all(axis=1)
    steps = np.diff(rows.t, prepend=rows.t[0])[first:, None]
    imu = pd.DataFrame(np.hstack([rows.gyro, rows.accel])[first:] * steps, t, util.GYRO_COLS + util.ACCEL_COLS)
    fixes = pd.DataFrame(rows.velocity_ned[fixed], rows.t[fixed] - gnss_delay, util.VEL_COLS)
    latitude, longitude, height = rows.position[np.isfinite(rows.position).all(axis=1)][0]
    velocity = [np.interp(t[0], fixes.index, fixes[name]) for name in fixes]
    initial = [*np.degrees([latitude, longitude]), height, *velocity, *np.degrees(rotation.to_euler(attitude))]
    result = filters.run_feedback_filter(
        pd.Series(initial, util.TRAJECTORY_COLS, name=t[0]),
        *(10.0, 0.5, 1.0, 2.0),
        strapdown.compute_increments_from_imu(imu, "increment"),
        inertial_sensor.EstimationModel(0.02, 5e-4, 3e-4, 0.007 * np.eye(3)),
        inertial_sensor.EstimationModel(0.1, 0.04, 2e-3),
        [measurements.NedVelocity(fixes, 0.15)],
        time_step=0.5,
    )
    quaternions = np.full((len(rows.t), 4), np.nan)
    quaternions[first:] = rotation.from_euler(np.radians(result.trajectory[util.RPH_COLS].to_numpy()))
    return quaternions


PEERS: dict[str, Callable[[SensorRows], Array]] = {"vqf": run_vqf, "imufusion": run_imufusion, "ahrs": run_madgwick}
