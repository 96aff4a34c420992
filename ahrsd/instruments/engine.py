"""The panel's arithmetic, the same for a stream of samples and for a table. What is not known is NaN."""

import math

import numpy as np
from numpy.typing import NDArray

from ahrsd import earth, vectors
from ahrsd.instruments import vertical
from ahrsd.instruments.vertical import VerticalChannel
from ahrsd.samples import Array, Vector
from ahrsd.vectors import Quaternion

Bytes = NDArray[np.uint8]

NO_ATTITUDE, TILT, TRUE_HEADING = 0, 1, 2
"""How much of the attitude is known: a valid tilt counts one, and a valid true heading with it another"""

_SMOOTHING, _BALL_DAMPING = 0.125, 0.35
"""Seconds. The force passes two low-pass poles of the first, and the ball one more of the second."""
_LARGEST_FORCE = 400.0
_TILT_SIGMA, _TILT_SIGMA_WITH_GNSS = 0.015, 0.005
_IMU_LIFE, _ATTITUDE_LIFE, _PRESSURE_LIFE, _FIX_LIFE = 0.2, 0.1, 0.5, 1.5
_USUAL_SIGMA, _LEAST_SIGMA, _SIGMA_WITHOUT_HEIGHT = 1.5, 0.05, 100.0
"""Metres of a position: if the receiver states none; the least lever arm that matters; and one from RMC alone"""
_G = earth.STANDARD_GRAVITY
_NAN = float("nan")
_UNKNOWN = (_NAN, _NAN, _NAN)


def _row(table: Array, index: int) -> Vector:
    return table[index, 0], table[index, 1], table[index, 2]


def _quaternion(table: Array, index: int) -> Quaternion:
    return table[index, 0], table[index, 1], table[index, 2], table[index, 3]


class Engine:
    """`read` leaves its results in the attributes from `force` to `vertical_speed`."""

    def __init__(self) -> None:
        self.channel = VerticalChannel()
        self.force_time = self.altitude_time = self.position_time = self.velocity_time = vectors.NEVER
        self.newest_force = self.rough_force = self.smooth_force = self.lever = vectors.ZERO
        self.fix_position = self.fix_velocity = _UNKNOWN
        self.ball = self.altitude = self.sigma = self.north_radius = self.east_radius = 0.0
        self.radii_latitude = _NAN
        self.delay = 0.0
        """Of the GNSS stamps"""

    def take_force(self, t: float, force: Vector, q: Quaternion, tilt_known: bool) -> None:
        dt = t - self.force_time
        if not (0 < abs(force[0]) + abs(force[1]) + abs(force[2]) < _LARGEST_FORCE and math.isfinite(t)):
            return
        if abs(dt) > _FIX_LIFE:
            self.rough_force = self.smooth_force = force
            self.ball = force[1]
        elif dt > 0:
            share = dt / (_SMOOTHING + dt)
            self.rough_force = vectors.towards(self.rough_force, force, share)
            self.smooth_force = vectors.towards(self.smooth_force, self.rough_force, share)
            self.ball += (self.smooth_force[1] - self.ball) * dt / (_BALL_DAMPING + dt)
        else:
            return
        self.force_time, self.newest_force = t, force
        if self.channel.heard_at > vectors.NEVER:
            north, east, down = vectors.rotate(q, force)
            upward = -down - _G if tilt_known and dt < _IMU_LIFE else _NAN
            tilt_sigma = _TILT_SIGMA_WITH_GNSS if t - self.velocity_time < _FIX_LIFE else _TILT_SIGMA
            self.channel.predict(t, upward, tilt_sigma * math.sqrt(north * north + east * east))

    def take_batch(self, t: Array, accel: Array, bias: Vector, q: Quaternion, tilt_known: bool) -> None:
        """`q` is the attitude at the last row."""
        for index in range(t.shape[0]):
            recent = t[t.shape[0] - 1] - t[index] < _ATTITUDE_LIFE
            self.take_force(t[index], vectors.subtract(_row(accel, index), bias), q, tilt_known and recent)

    def take_altitude(self, t: float, altitude: float) -> None:
        if math.isfinite(t + altitude):
            self.altitude_time, self.altitude = t, altitude
            self.channel.measure(vertical.BAROMETER, t, altitude)

    def take_velocity(self, t: float, velocity: Vector) -> None:
        """Of the antenna. Its last part may be NaN."""
        if math.isfinite(t + velocity[0] + velocity[1]):
            self.velocity_time, self.fix_velocity = t, velocity
            self.channel.measure(vertical.GNSS_CLIMB, t - self.delay, -velocity[2])

    def take_position(self, t: float, position: Vector, sigma: float) -> None:
        """Of the antenna. Its height may be NaN."""
        if not (math.isfinite(t + position[1]) and abs(position[0]) < 1.5707):
            return
        if not abs(position[0] - self.radii_latitude) < 1e-3:
            self.radii_latitude = position[0]
            self.north_radius, self.east_radius = earth.radii(position[0])
        self.sigma = max(sigma, _LEAST_SIGMA) if sigma > 0 else _USUAL_SIGMA
        height = position[2] if self.sigma < _SIGMA_WITHOUT_HEIGHT else _NAN
        self.position_time, self.fix_position = t, vectors.vector(position[0], position[1], height)
        self.channel.measure(vertical.GNSS_HEIGHT, t - self.delay, height)

    def read(self, t: float, q: Quaternion, known: int, rates: Vector, velocity: Vector) -> None:
        """`velocity` is the filter's."""
        acceleration = vectors.ZERO
        self.force, self.slip, self.load_factor = _UNKNOWN, _NAN, _NAN
        if abs(t - self.force_time) <= _IMU_LIFE:
            # Inverted, the ball still shows the side force, as an aerobatic aircraft's second ball does.
            self.force, self.slip = self.newest_force, math.atan2(-self.ball, abs(self.smooth_force[2]))
            self.load_factor = -self.smooth_force[2] / _G
            if known == TRUE_HEADING:
                acceleration = vectors.add_scaled(vectors.rotate(q, self.smooth_force), vectors.DOWN, _G)
        self.pressure_altitude = self.altitude if abs(t - self.altitude_time) < _PRESSURE_LIFE else _NAN

        # A filter that gets no vertical velocity from the receiver lets its own drift.
        trusted = math.isfinite(velocity[2] + self.fix_velocity[2])
        self.vertical_speed = -velocity[2] if trusted else self.channel.speed(t)
        self.velocity, self.position = velocity, _UNKNOWN
        antenna_velocity = velocity
        if abs(t - self.velocity_time) < _FIX_LIFE:
            antenna_velocity = vectors.add_scaled(self.fix_velocity, acceleration, t - self.velocity_time + self.delay)
            if math.isnan(velocity[0]) and math.isfinite(antenna_velocity[2]):
                self.velocity = antenna_velocity
                if known == TRUE_HEADING and math.isfinite(rates[0]):
                    self.velocity = vectors.subtract(
                        antenna_velocity, vectors.rotate(q, vectors.cross(rates, self.lever))
                    )
        if abs(t - self.position_time) < _FIX_LIFE:
            self.locate(t - self.position_time + self.delay, q, known, antenna_velocity, acceleration)

    def locate(self, age: float, q: Quaternion, known: int, velocity: Vector, acceleration: Vector) -> None:
        """Carries the antenna's position on to the present, and takes off the lever arm.

        The part of the arm whose direction is not known may be left on only if the fix's own error hides it.
        """
        north, east, down = self.lever if known == NO_ATTITUDE else vectors.rotate(q, self.lever)
        if known != TRUE_HEADING:
            if north**2 + east**2 + (down**2 if known == NO_ATTITUDE else 0.0) > self.sigma**2:
                return
            north, east, down = 0.0, 0.0, down if known == TILT else 0.0
        if math.isfinite(velocity[0]):
            mean = vectors.add_scaled(velocity, acceleration, -age / 2)
            north, east = north - mean[0] * age, east - mean[1] * age
        if math.isfinite(self.vertical_speed):
            down += (self.vertical_speed + acceleration[2] * age / 2) * age
        latitude, longitude, height = self.fix_position
        above = height if math.isfinite(height) else 0.0
        longitude -= east / ((self.east_radius + above) * math.cos(latitude))
        self.position = vectors.vector(latitude - north / (self.north_radius + above), longitude, height + down)

    def run(
        self,
        t: Array,
        gyro: Array,
        accel: Array,
        positions: Array | None,
        velocities: Array | None,
        altitudes: Array | None,
        quaternions: Array,
        known: Bytes,
        filter_forces: Array | None,
        filter_velocities: Array | None,
        delays: Array | None,
        out: Array,
    ) -> None:
        """A table's rows, then the filter's for the same times. The caller has checked the shapes."""
        for i in range(t.shape[0]):
            q = _quaternion(quaternions, i)
            force = _row(accel, i)
            if filter_forces is not None and math.isfinite(force[0] + filter_forces[i, 0]):
                force = _row(filter_forces, i)
            self.take_force(t[i], force, q, known[i] != NO_ATTITUDE)
            if delays is not None and math.isfinite(delays[i]):
                self.delay = delays[i]
            if velocities is not None:
                self.take_velocity(t[i], _row(velocities, i))
            if altitudes is not None:
                self.take_altitude(t[i], altitudes[i])
            if positions is not None:
                self.take_position(t[i], _row(positions, i), 0.0)
            self.read(
                t[i], q, known[i], _row(gyro, i), _UNKNOWN if filter_velocities is None else _row(filter_velocities, i)
            )
            out[i, 0], out[i, 1], out[i, 2] = self.force
            out[i, 3], out[i, 4], out[i, 5] = self.velocity
            out[i, 6], out[i, 7], out[i, 8] = self.position
            out[i, 9], out[i, 10] = self.slip, self.load_factor
            out[i, 11], out[i, 12] = self.pressure_altitude, self.vertical_speed
