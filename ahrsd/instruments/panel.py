"""Adds the rest of the panel to any filter's solutions. It takes the samples that the filter takes."""

import math

import numpy as np
from msgspec.structs import replace

from ahrsd.health import Health
from ahrsd.instruments import atmosphere
from ahrsd.instruments.engine import Engine
from ahrsd.instruments.pitot import PitotZero
from ahrsd.samples import Airspeed, Array, GnssFix, ImuBatch, PitotPressure, SensorRows, StaticPressure, Vector
from ahrsd.solution import Solution, Track

_UNKNOWN = (math.nan,) * 3
_LEVEL = (1.0, 0.0, 0.0, 0.0)
_AIRSPEED_LIFE = 1.5
_HIGHEST = 20000.0


class Panel:
    def __init__(self, antennas_body: tuple[Vector, ...], gnss_delay: float, pitot_zero: object) -> None:
        self._antennas = antennas_body
        self._engine = Engine()
        self._engine.delay, self._engine.lever = gnss_delay, self._antenna(0)
        self._accel_bias = (0.0, 0.0, 0.0)
        self._airspeed: Airspeed | None = None
        self._pitot, self._has_pitot = PitotZero(pitot_zero), False

    @property
    def pitot_zero(self) -> float | None:
        return self._pitot.zero

    def take_imu(self, batch: ImuBatch, solution: Solution) -> None:
        """`solution` is the filter's after this batch."""
        t, accel = np.asarray(batch.t, dtype=float), np.asarray(batch.accel, dtype=float)
        if solution.specific_force and solution.t == t[-1]:
            (x, y, z), (forward, right, down) = accel[-1].tolist(), solution.specific_force
            self._accel_bias = x - forward, y - right, z - down
        self._engine.take_batch(t, accel, self._accel_bias, solution.quaternion or _LEVEL, solution.tilt_valid)

    def take_fix(self, fix: GnssFix, gnss_delay: float) -> None:
        engine = self._engine
        engine.delay, engine.lever = gnss_delay, self._antenna(fix.receiver)
        if fix.velocity_ned is not None:
            north, east, down = fix.velocity_ned
            engine.take_velocity(fix.t, (north, east, down if fix.vertical_velocity_known else math.nan))
        if fix.position is not None:
            latitude, longitude, height = fix.position
            engine.take_position(fix.t, (latitude, longitude, height), fix.sigma_position or 0.0)

    def take_pressure(self, sample: StaticPressure) -> None:
        self._engine.take_altitude(sample.t, atmosphere.pressure_altitude(sample.pressure))

    def take_airspeed(self, sample: Airspeed) -> None:
        if math.isfinite(sample.t + sample.speed):
            self._airspeed = sample

    def airspeed_of(self, sample: PitotPressure, solution: Solution) -> Airspeed | None:
        """None until the sensor has a zero. Its two tubes may be on either way round."""
        self._has_pitot = True
        if not math.isfinite(sample.t + sample.pressure):
            return None
        if not self._pitot.measured:
            self._pitot.watch(sample, solution)
        if self._pitot.zero is None:
            return None
        altitude = solution.pressure_altitude
        if altitude is None:
            altitude = solution.position[2] if solution.position and abs(solution.position[2]) < _HIGHEST else 0.0
        return Airspeed(sample.t, atmosphere.true_airspeed(abs(sample.pressure - self._pitot.zero), altitude))

    def completed(self, solution: Solution) -> Solution:
        """Asking changes nothing."""
        engine, airspeed = self._engine, self._airspeed
        known = solution.tilt_valid + (solution.tilt_valid and solution.heading_valid and solution.heading_is_true)
        rates, velocity = solution.rates or _UNKNOWN, solution.velocity_ned or _UNKNOWN
        engine.read(solution.t, solution.quaternion or _LEVEL, known, rates, velocity)
        return replace(
            solution,
            velocity_ned=_vector(engine.velocity),
            specific_force=solution.specific_force or _vector(engine.force),
            position=_vector(engine.position),
            slip=_number(engine.slip),
            load_factor=_number(engine.load_factor),
            pressure_altitude=_number(engine.pressure_altitude),
            vertical_speed=_number(engine.vertical_speed),
            airspeed=airspeed.speed if airspeed and abs(solution.t - airspeed.t) < _AIRSPEED_LIFE else None,
        )

    def completed_track(self, track: Track, rows: SensorRows) -> Track:
        out, n = np.empty((len(track.t), 13)), len(track.t)
        altitudes = None if rows.pressure is None else atmosphere.pressure_altitudes(_floats(rows.pressure, n))
        true_heading = track.tilt_valid & track.heading_valid & track.heading_is_true
        self._engine.run(
            _floats(rows.t, n),
            _floats(rows.gyro, n, 3),
            _floats(rows.accel, n, 3),
            None if rows.position is None else _floats(rows.position, n, 3),
            None if rows.velocity_ned is None else _floats(rows.velocity_ned, n, 3),
            altitudes,
            track.quaternion,
            np.add(track.tilt_valid, true_heading, dtype=np.uint8),
            track.specific_force,
            track.velocity_ned,
            track.gnss_delay,
            out,
        )
        return _with_columns(track, out)

    def health(self) -> dict[str, Health]:
        return {"pitot_zero": self._pitot.health()} if self._has_pitot else {}

    def _antenna(self, receiver: int) -> Vector:
        x, y, z = self._antennas[receiver] if 0 <= receiver < len(self._antennas) else (0.0, 0.0, 0.0)
        return x, y, z


def with_panel_of(track: Track, solutions: list[Solution]) -> Track:
    """The panel's columns from a solution for each row."""
    rows = [
        (
            *(each.specific_force or _UNKNOWN),
            *(each.velocity_ned or _UNKNOWN),
            *(each.position or _UNKNOWN),
            *(each.slip, each.load_factor, each.pressure_altitude, each.vertical_speed),
        )
        for each in solutions
    ]
    return _with_columns(track, np.array(rows, dtype=float).reshape(-1, 13))


def _with_columns(track: Track, columns: Array) -> Track:
    return replace(
        track,
        specific_force=columns[:, :3],
        velocity_ned=columns[:, 3:6],
        position=columns[:, 6:9],
        slip=columns[:, 9],
        load_factor=columns[:, 10],
        pressure_altitude=columns[:, 11],
        vertical_speed=columns[:, 12],
    )


def _floats(values: Array, *shape: int) -> Array:
    """The compiled loop does not check its bounds, so a wrong shape must fail here."""
    return np.asarray(values, dtype=float).reshape(shape)


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _vector(vector: Vector) -> Vector | None:
    return vector if math.isfinite(sum(vector)) else None
