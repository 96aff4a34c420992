"""The interface that every filter has."""

import abc
import math
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import msgspec
import numpy as np

from ahrsd.health import Health
from ahrsd.observations import AttitudePrior, BaselineObservation, HeadingObservation
from ahrsd.samples import Airspeed, Array, GnssFix, ImuBatch, MagSample, SensorRows, Vector, WheelSpeed
from ahrsd.section import Vehicle
from ahrsd.solution import HEADING_SOURCES, Solution, Track

Measurement = ImuBatch | MagSample | Airspeed | WheelSpeed | GnssFix | BaselineObservation | HeadingObservation
Sensor = Literal["imu", "magnetometer", "gnss", "airspeed", "two antennas", "three antennas"]


class FilterSettings(msgspec.Struct, frozen=True):
    """What is known of the vehicle and its sensors. None leaves a value to the filter."""

    vehicle: Vehicle = "handheld"
    gnss_delay: float | None = None
    antennas_body: tuple[Vector, ...] = ()
    """Each receiver's antenna as seen from the IMU"""
    position: Vector | None = None
    """For declination and gravity until there is a fix"""
    utc: float | None = None
    """Dates the magnetic model until GNSS does"""
    gyro_noise: float | None = None
    """rad/s/√Hz, measured at rest"""
    accel_noise: float | None = None
    """m/s²/√Hz, measured at rest"""
    gyro_bias_walk: float | None = None
    """rad/s/√s"""
    accel_bias_sigma: float | None = None
    """m/s², what calibration leaves"""
    gyro_scale_calibrated: bool = False
    mag_calibrated: bool | None = None
    """None for data from elsewhere, which is taken as calibrated until it shows otherwise"""
    mag_vertical_observed: bool = True
    """False after a level swing, which leaves the offset along the body's down axis unknown"""
    learned: dict[str, Any] = {}
    """What `Estimator.learned` gave in an earlier run"""
    options: dict[str, Any] = {}
    """Choices that belong to one filter"""


class Estimator(abc.ABC):
    """Takes calibrated measurements in body axes. It does no I/O, reads no clock and never raises on a bad value."""

    needs: ClassVar[tuple[tuple[Sensor, ...], ...]] = (("imu",),)
    """It needs one sensor from each group"""

    def __init__(self, settings: FilterSettings) -> None:
        self.settings = settings

    @abc.abstractmethod
    def push(self, measurement: Measurement) -> None:
        """Take a measurement, or ignore it if this filter has no use for the kind."""

    @abc.abstractmethod
    def solution(self, now: float) -> Solution:
        """The attitude at the newest IMU sample, or at `now` if the filter uses no IMU. Asking changes nothing."""

    def prior(self, t: float) -> AttitudePrior | None:
        """The attitude at the GNSS stamp `t`, to narrow the ambiguity search."""
        return None

    @property
    def gnss_delay(self) -> float:
        return self.settings.gnss_delay or 0.0

    def health(self) -> dict[str, Health]:
        """An entry for each aiding source."""
        return {}

    def learned(self) -> dict[str, Any]:
        """What is worth keeping across a restart, as JSON types."""
        return {}

    def run(self, rows: SensorRows) -> Track:
        """Carry on through a stretch of a table, with a solution after each row."""
        solutions = []
        for index, t in enumerate(rows.t.tolist()):
            for measurement in measurements_in_row(rows, index):
                self.push(measurement)
            solutions.append(self.solution(t))
        return track_of(rows.t, solutions)


def sensors_in(rows: SensorRows) -> dict[Sensor, Array]:
    columns: dict[Sensor, Array | None] = {
        "imu": rows.gyro,
        "magnetometer": rows.mag,
        "gnss": rows.velocity_ned,
        "airspeed": rows.airspeed,
    }
    return {sensor: column for sensor, column in columns.items() if column is not None}


def measurements_in_row(rows: SensorRows, index: int) -> Iterator[Measurement]:
    def cells(column: Array | None, needed: int = 3) -> Vector | None:
        if column is None or not np.isfinite(column[index, :needed]).all():
            return None
        x, y, z = column[index].tolist()
        return x, y, z

    def cell(column: Array | None) -> float | None:
        return float(column[index]) if column is not None and np.isfinite(column[index]) else None

    t, row = float(rows.t[index]), slice(index, index + 1)
    if cells(rows.gyro) and cells(rows.accel):
        yield ImuBatch(rows.t[row], rows.gyro[row], rows.accel[row], cell(rows.temperature))
    if field := cells(rows.mag):
        yield MagSample(t, field)
    if (speed := cell(rows.airspeed)) is not None:
        yield Airspeed(t, speed)
    if (speed := cell(rows.wheel_speed)) is not None:
        yield WheelSpeed(t, speed)
    position, velocity_ned = cells(rows.position, 2), cells(rows.velocity_ned, 2)
    if position and math.isnan(position[2]):
        position = *position[:2], 0.0
    if velocity_ned and not math.isfinite(velocity_ned[2]):
        yield GnssFix(t, position, (*velocity_ned[:2], 0.0), vertical_velocity_known=False)
    elif position or velocity_ned:
        yield GnssFix(t, position, velocity_ned)


def track_of(t: Array, solutions: list[Solution]) -> Track:
    def column(name: str, width: int) -> Array:
        unknown = (np.nan,) * width
        return np.array([getattr(each, name) or unknown for each in solutions], dtype=float).reshape(-1, width)

    return Track(
        t=t,
        quaternion=column("quaternion", 4),
        sigma=column("sigma", 3),
        tilt_valid=np.array([each.tilt_valid for each in solutions], dtype=bool),
        heading_valid=np.array([each.heading_valid for each in solutions], dtype=bool),
        heading_is_true=np.array([each.heading_is_true for each in solutions], dtype=bool),
        heading_source=np.array([HEADING_SOURCES.index(each.heading_source) for each in solutions], dtype=np.int64),
        gyro_bias=column("gyro_bias", 3),
        accel_bias=np.full((len(solutions), 3), np.nan),
        sources={},
        velocity_ned=column("velocity_ned", 3),
        specific_force=column("specific_force", 3),
    )
