"""The default filter, as the pipeline sees it."""

import math
from typing import Any

import numpy as np

from ahrsd.errors import InputError
from ahrsd.estimators.base import Estimator, FilterSettings, Measurement
from ahrsd.estimators.mekf import memory, status
from ahrsd.estimators.mekf.alignment.antennas import AntennaAlignment
from ahrsd.estimators.mekf.engine import SOURCES, Engine
from ahrsd.estimators.mekf.parameters import parameters_for
from ahrsd.estimators.mekf.place import Place
from ahrsd.health import Health
from ahrsd.observations import AttitudePrior, BaselineObservation
from ahrsd.samples import Airspeed, Array, GnssFix, ImuBatch, MagSample, SensorRows, Vector, WheelSpeed
from ahrsd.solution import HEADING_SOURCES, Solution, Track

_STRETCH = 8192
"""Rows searched at a time for a new position, so that a long table costs linear time."""
_LATEST = 2.0
"""Seconds after its stamp beyond which a GNSS measurement, worked back that far, does more harm than good."""
_COMPASS_DOUBT = math.radians(20)


class Mekf(Estimator):
    def __init__(self, settings: FilterSettings) -> None:
        super().__init__(settings)
        self._place, self._parameters = Place(), parameters_for(settings)
        self._start(0)
        self._place.move(self._navigator, settings.position, settings.utc)

    def _start(self, resets: int) -> None:
        self._engine = Engine(self._parameters, self._antenna(0))
        self._navigator, self._antennas = self._engine.navigator, AntennaAlignment(self._engine)
        self._engine.validity.resets = resets
        memory.restore(self._navigator, self.settings.learned)
        self._place.tell(self._navigator)

    def _start_again(self) -> None:
        """The last defence: values that are each plausible can still, together, overflow the arithmetic."""
        self._start(self._engine.validity.resets + 1)
        self._navigator.lose_attitude("the arithmetic overflowed")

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
            if measurement.temperature is not None:
                self._navigator.take_temperature(measurement.temperature)
            engine.take_imu_batch(t, gyro, accel, clipped)
        elif isinstance(measurement, MagSample):
            x, y, z = measurement.field
            engine.magnetometer.take(measurement.t, (x, y, z))
        elif isinstance(measurement, Airspeed | WheelSpeed):
            if isinstance(measurement, Airspeed) == self._parameters.flies:
                engine.speed.take(measurement.t, measurement.speed)
        elif self._navigator.strapdown.t - measurement.t > _LATEST:
            return
        elif isinstance(measurement, GnssFix):
            self._push_fix(measurement)
        elif isinstance(measurement, BaselineObservation):
            self._antennas.take_baselines(measurement)
            engine.judge()
        else:
            self._antennas.take_heading(measurement)
            engine.judge()
        if not engine.sound:
            self._start_again()

    def _push_fix(self, fix: GnssFix) -> None:
        self._place.move(self._navigator, fix.position, fix.utc)
        if fix.velocity_ned is not None:
            north, east, down = fix.velocity_ned
            known = fix.vertical_velocity_known and not math.isnan(down)
            velocity, sigma = (north, east, down if known else 0.0), fix.sigma_velocity or 0.0
            self._engine.take_velocity(fix.t, velocity, sigma, known, self._antenna(fix.receiver))
        elif fix.position is not None:
            latitude, longitude, height = fix.position
            self._engine.take_position(fix.t, (latitude, longitude, height), self._antenna(fix.receiver))

    def solution(self, now: float) -> Solution:
        engine, navigator, field = self._engine, self._navigator, self._place.field
        validity, strapdown, current = engine.validity, navigator.strapdown, engine.imu.is_current()
        if not navigator.aligned:
            return Solution(now, resets=validity.resets)
        return Solution(
            t=strapdown.t,
            quaternion=navigator.attitude(),
            rates=strapdown.rate,
            sigma=validity.sigma,
            tilt_valid=validity.tilt_valid and current,
            heading_valid=validity.heading_valid and current,
            heading_source=HEADING_SOURCES[engine.heading_source],
            heading_is_true=navigator.true_north,
            declination=field.declination if field else None,
            gyro_bias=strapdown.gyro_bias,
            resets=validity.resets,
            reset_angle=validity.reset_angle or None,
            velocity_ned=navigator.newest_velocity() if engine.situation.with_gnss else None,
            specific_force=strapdown.force,
        )

    def prior(self, t: float) -> AttitudePrior | None:
        engine, navigator, history = self._engine, self._navigator, self._navigator.strapdown.history
        true_time = navigator.true_time(t)
        if not (navigator.aligned and history.covers(true_time)) or engine.validity.doubts_tilt():
            return None
        rate_ned = np.array(navigator.rate_at(true_time))
        covariance = (
            np.array(navigator.covariance_ned()) + np.outer(rate_ned, rate_ned) * navigator.gnss_delay()[1] ** 2
        )
        if not (navigator.heading_known() and navigator.true_north) or engine.validity.doubts_heading():
            covariance[2, 2] += math.pi**2
        elif not navigator.heading_verified():
            covariance[2, 2] += _COMPASS_DOUBT**2
        return AttitudePrior(
            quaternion=np.array(navigator.attitude_at(true_time)),
            covariance_ned=covariance,
            rates=np.array(navigator.body_rate_at(true_time)),
            velocity_ned=np.array(navigator.velocity_at(true_time)) if engine.situation.with_gnss else None,
            gyro_quaternion=np.array(history.attitude(true_time)),
            gyro_drift=navigator.bias_sigma(),
            gyro_breaks=engine.imu.breaks,
        )

    @property
    def gnss_delay(self) -> float:
        return self._navigator.gnss_delay()[0]

    def health(self) -> dict[str, Health]:
        return status.source_health(self._engine, self._place, self._antennas.contradicted)

    def learned(self) -> dict[str, Any]:
        return memory.learned_states(self._navigator)

    def covariance(self) -> Array:
        """Of the states in use, which are those with any variance."""
        whole = np.array(self._navigator.kalman.covariance)
        used = np.diagonal(whole) != 0
        in_use: Array = whole[np.ix_(used, used)]
        return in_use

    def run(self, rows: SensorRows) -> Track:
        t, gyro, accel = _floats(rows.t), _floats(rows.gyro), _floats(rows.accel)
        speeds = rows.airspeed if self._parameters.flies else rows.wheel_speed
        given = rows.mag, rows.position, rows.velocity_ned, speeds, rows.temperature
        mag, position, velocity, speed, temperature = (None if each is None else _floats(each) for each in given)
        _check_shapes(t, (gyro, 3), (accel, 3), (mag, 3), (position, 3), (velocity, 3), (speed, 0), (temperature, 0))
        numbers, codes = np.full((len(t), 20), np.nan), np.zeros((len(t), 4 + len(SOURCES)), dtype=np.uint8)
        done = 0
        while done < len(t):
            end = len(t)
            if position is not None:
                latitude, longitude, height = position[done].tolist()
                self._place.move(self._navigator, (latitude, longitude, height), None)
                end = done + 1 + self._place.first_new(position[done + 1 : done + _STRETCH])
            done = self._engine.run(
                done, end, t, gyro, accel, mag, position, velocity, speed, temperature, numbers, codes
            )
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
            accel_bias=numbers[:, 10:13],
            sources={name: flags[:, column] for column, name in enumerate(SOURCES, 4)},
            specific_force=numbers[:, 13:16],
            velocity_ned=numbers[:, 16:19],
            gnss_delay=numbers[:, 19],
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
