"""The default filter, as the pipeline sees it."""

import math
from typing import Any

import numpy as np

from ahrsd.errors import InputError
from ahrsd.estimators.base import Estimator, FilterSettings, Measurement
from ahrsd.estimators.mekf import memory
from ahrsd.estimators.mekf import status as report
from ahrsd.estimators.mekf.aiding import baselines
from ahrsd.estimators.mekf.engine import Engine
from ahrsd.estimators.mekf.parameters import profile_for
from ahrsd.estimators.mekf.place import Place
from ahrsd.health import Health
from ahrsd.observations import AttitudePrior, BaselineObservation
from ahrsd.samples import Airspeed, Array, GnssFix, ImuBatch, MagSample, SensorRows, Vector, WheelSpeed
from ahrsd.solution import HEADING_SOURCES, Solution, Track

_SOURCES = ("gnss_velocity", "magnetometer", "airspeed", "motion_model", "rest")
_STRETCH = 8192
"""Rows searched at a time for a new position, so that a long table costs linear time."""
_LATEST = 2.0
"""Seconds after its stamp beyond which a GNSS measurement, worked back that far, does more harm than good."""
_COMPASS_DOUBT = math.radians(20)


class Mekf(Estimator):
    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        self._place = Place()
        self._engine = self._new_engine()
        self._place.move(self._engine, settings.position, settings.utc)

    def _new_engine(self) -> Engine:
        delay = self.settings.gnss_delay
        engine = Engine(profile_for(self.settings), math.nan if delay is None else delay, self._antenna(0))
        memory.restore(engine, self.settings.learned)
        self._place.tell(engine)
        return engine

    def _start_again(self) -> None:
        """The last defence: values that are each plausible can still, together, overflow the arithmetic."""
        resets = self._engine.navigator.resets
        self._engine = self._new_engine()
        self._engine.navigator.resets = resets + 1

    def _antenna(self, receiver: int) -> Vector:
        antennas = self.settings.antennas_body
        x, y, z = antennas[receiver] if 0 <= receiver < len(antennas) else (0.0, 0.0, 0.0)
        return x, y, z

    def push(self, measurement: Measurement) -> None:
        engine = self._engine
        if isinstance(measurement, ImuBatch):
            t, gyro, accel = _floats(measurement.t), _floats(measurement.gyro), _floats(measurement.accel)
            clipped = None if measurement.clipped is None else np.asarray(measurement.clipped, dtype=np.uint8)
            _check_shapes(t, (gyro, 3), (accel, 3), (clipped, 2))
            engine.imu_batch(t, gyro, accel, clipped)
        elif isinstance(measurement, MagSample):
            x, y, z = measurement.field
            engine.magnetometer.take(measurement.t, (x, y, z))
        elif isinstance(measurement, Airspeed):
            engine.airspeed.take(measurement.speed)
        elif isinstance(measurement, WheelSpeed) or engine.navigator.strapdown.t - measurement.t > _LATEST:
            return
        elif isinstance(measurement, GnssFix):
            self._push_fix(measurement)
        elif isinstance(measurement, BaselineObservation):
            baselines.fuse_baselines(engine.antennas, measurement)
            engine.judge()
        else:
            baselines.fuse_heading(engine.antennas, measurement)
            engine.judge()
        if not engine.sound:
            self._start_again()

    def _push_fix(self, fix: GnssFix) -> None:
        self._place.move(self._engine, fix.position, fix.utc)
        if fix.velocity_ned is not None:
            north, east, down = fix.velocity_ned
            velocity = north, east, down if fix.vertical_velocity_known else 0.0
            sigma = fix.sigma_velocity or 0.0
            self._engine.fix(fix.t, velocity, sigma, fix.vertical_velocity_known, self._antenna(fix.receiver))

    def solution(self, now: float) -> Solution:
        engine, field = self._engine, self._place.field
        navigator, verdict, strapdown = engine.navigator, engine.verdict, engine.navigator.strapdown
        if not navigator.aligned:
            return Solution(now, resets=navigator.resets)
        current = engine.is_current()
        return Solution(
            t=strapdown.t,
            quaternion=navigator.attitude(),
            rates=strapdown.rate,
            sigma=verdict.sigma,
            tilt_valid=verdict.tilt_valid and current,
            heading_valid=verdict.heading_valid and current,
            heading_source=HEADING_SOURCES[engine.heading_source],
            heading_is_true=navigator.true_north,
            declination=field.declination if field else None,
            gyro_bias=strapdown.gyro_bias,
            resets=navigator.resets,
            reset_angle=navigator.reset_angle or None,
        )

    def prior(self, t: float) -> AttitudePrior | None:
        navigator = self._engine.navigator
        true_time = navigator.true_time(t)
        if (
            not (navigator.aligned and navigator.strapdown.history.covers(true_time))
            or navigator.t < navigator.tilt_doubted_until
        ):
            return None
        rate_ned = np.array(navigator.rate_at(true_time))
        covariance = (
            np.array(navigator.covariance_ned()) + np.outer(rate_ned, rate_ned) * navigator.gnss_delay()[1] ** 2
        )
        if not (navigator.heading_known and navigator.true_north) or navigator.t < navigator.heading_doubted_until:
            covariance[2, 2] += math.pi**2
        elif not navigator.heading_verified:
            covariance[2, 2] += _COMPASS_DOUBT**2
        return AttitudePrior(
            quaternion=np.array(navigator.attitude_at(true_time)),
            covariance_ned=covariance,
            rates=np.array(navigator.body_rate_at(true_time)),
            velocity_ned=np.array(navigator.velocity_at(true_time)) if navigator.has_gnss() else None,
            gyro_quaternion=np.array(navigator.strapdown.history.attitude(true_time)),
            gyro_drift=math.sqrt(max(navigator.kalman.variance(9 + axis) for axis in range(3))),
            gyro_breaks=self._engine.intake.gaps + self._engine.intake.clipped,
        )

    @property
    def gnss_delay(self) -> float:
        return self._engine.navigator.gnss_delay()[0]

    def health(self) -> dict[str, Health]:
        return report.source_health(self._engine, self._place)

    def learned(self) -> dict[str, Any]:
        return memory.learned_states(self._engine)

    def covariance(self) -> Array:
        """Of the states in use, which are those with any variance."""
        whole = np.array(self._engine.navigator.kalman.covariance)
        used = np.diagonal(whole) != 0
        in_use: Array = whole[np.ix_(used, used)]
        return in_use

    def run(self, rows: SensorRows) -> Track:
        t, gyro, accel = _floats(rows.t), _floats(rows.gyro), _floats(rows.accel)
        mag, velocity, airspeed = (
            None if x is None else _floats(x) for x in (rows.mag, rows.velocity_ned, rows.airspeed)
        )
        _check_shapes(t, (gyro, 3), (accel, 3), (mag, 3), (velocity, 3), (airspeed, 0), (rows.position, 3))
        numbers, codes = np.full((len(t), 13), np.nan), np.zeros((len(t), 9), dtype=np.uint8)
        done = 0
        while done < len(t):
            end = len(t)
            if rows.position is not None:
                latitude, longitude, height = rows.position[done].tolist()
                self._place.move(self._engine, (latitude, longitude, height), None)
                end = done + 1 + self._place.first_new(rows.position[done + 1 : done + _STRETCH])
            done = self._engine.run(done, end, t, gyro, accel, mag, velocity, airspeed, numbers, codes)
            if not self._engine.sound:
                self._start_again()
                done += 1
        flags = codes.view(np.bool_)
        return Track(
            t=rows.t,
            quaternion=numbers[:, :4],
            sigma=numbers[:, 4:7],
            tilt_valid=flags[:, 0],
            heading_valid=flags[:, 1],
            heading_is_true=flags[:, 2],
            heading_source=codes[:, 3].astype(np.int64),
            gyro_bias=numbers[:, 7:10],
            accel_bias=numbers[:, 10:],
            sources={name: flags[:, column] for column, name in enumerate(_SOURCES, 4)},
        )


def _floats(values: Array) -> Array:
    return np.asarray(values, dtype=float)


def _check_shapes(t: Array, *columns: tuple[Any, int]) -> None:
    """The compiled loops do not check their bounds."""
    for column, width in columns:
        wanted = (t.size, width) if width else (t.size,)
        if t.ndim != 1 or (column is not None and column.shape != wanted):
            raise InputError(
                f"samples with {t.size} stamps in one dimension need the shape {wanted}, not {np.shape(column)}"
            )
