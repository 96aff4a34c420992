"""Integrates the IMU in the gyro frame: a frame that no correction turns, and that drifts only as the gyro does.

This is all that runs for every sample. The navigator collects the sums at each step.
"""

from ahrsd import vectors
from ahrsd.estimators.mekf.core.history import History
from ahrsd.samples import Vector

RATE_NOISE = 0.025
FORCE_NOISE = 2.0
"""rad/s and m/s²: more than vibration leaves in the mean of one step."""


class Strapdown:
    def __init__(self) -> None:
        self.history = History()
        self.t = vectors.NEVER
        self.attitude = vectors.IDENTITY
        self.matrix = vectors.to_matrix(vectors.IDENTITY)
        self.delta_velocity = vectors.ZERO
        """The integral of specific force"""
        self.rate = vectors.ZERO
        self.force = vectors.ZERO
        self.gyro_sum = vectors.ZERO
        """The integrals of the samples as they came, in body axes"""
        self.accel_sum = vectors.ZERO
        self._dt = 1.0

        self.gyro_bias = vectors.ZERO
        self.gyro_matrix = self.matrix
        self.accel_bias = vectors.ZERO
        self.accel_gain = (1.0, 1.0, 1.0)
        self.accel_delay = 0.0
        self._held_rate = vectors.ZERO
        self._held_force = vectors.ZERO
        self.clear_sums()

    def clear_sums(self) -> None:
        """Start anew the Jacobians of the turn and the delta velocity by each sensor error, and the sums for Q."""
        self.by_bias = vectors.ZEROS
        self.by_roll_rate = vectors.ZEROS
        self.by_pitch_rate = vectors.ZEROS
        self.by_yaw_rate = vectors.ZEROS
        self.by_accel_scale = vectors.ZEROS
        self.by_accel_delay = vectors.ZERO
        self.rate_energy = 0.0
        self.force_energy = 0.0
        self._turn_sum = vectors.ZERO
        self._force_sum = vectors.ZERO

    def hold_jacobians(self, dt: float) -> None:
        """Take the noise out of the Jacobians, by holding the rate and force in them until they clearly change.

        A Jacobian that shares the measurement's noise teaches the filter that a smaller scale means less noise, and
        over hours of steady motion the scales would run away.
        """
        rate, force = vectors.scaled(self._turn_sum, 1 / dt), vectors.scaled(self._force_sum, 1 / dt)
        self._held_rate = vectors.held(self._held_rate, rate, RATE_NOISE)
        self._held_force = vectors.held(self._held_force, force, FORCE_NOISE)
        change = vectors.subtract(self._held_rate, rate)
        self.by_roll_rate = vectors.blend(self.by_roll_rate, self.by_bias, change[0])
        self.by_pitch_rate = vectors.blend(self.by_pitch_rate, self.by_bias, change[1])
        self.by_yaw_rate = vectors.blend(self.by_yaw_rate, self.by_bias, change[2])
        self.by_accel_scale = vectors.product(self.by_bias, vectors.diagonal(self._held_force))
        self.by_accel_delay = vectors.times(self.by_bias, vectors.cross(self._held_rate, self._held_force))

    def advance(self, t: float, dt: float, gyro: Vector, accel: Vector) -> None:
        rate = vectors.times(self.gyro_matrix, vectors.subtract(gyro, self.gyro_bias))
        bias, gain = self.accel_bias, self.accel_gain
        force = vectors.vector(
            (accel[0] - bias[0]) * gain[0], (accel[1] - bias[1]) * gain[1], (accel[2] - bias[2]) * gain[2]
        )

        # Coning and sculling, for rates and forces that change linearly across this interval and the last.
        weight = dt * dt / (6 * (dt + self._dt))
        turn = vectors.scaled(vectors.add_scaled(rate, vectors.cross(self.rate, rate), weight), dt)
        sculling = vectors.add(vectors.cross(self.rate, force), vectors.cross(self.force, rate))
        swept = vectors.cross(rate, force)
        lead = dt / 2 - self.accel_delay
        mean = vectors.add_scaled(vectors.add_scaled(force, swept, lead), sculling, weight)
        mean = vectors.add_scaled(mean, vectors.cross(rate, swept), lead * lead / 2 + dt * dt / 24)
        self.delta_velocity = vectors.add_scaled(self.delta_velocity, vectors.times(self.matrix, mean), dt)
        self.attitude = vectors.multiply(self.attitude, vectors.from_rotation_vector(turn))
        self.matrix = vectors.to_matrix(self.attitude)
        self.t, self._dt, self.rate, self.force = t, dt, rate, force
        self.history.append(t, self.attitude, self.delta_velocity, self.gyro_bias)

        self.gyro_sum = vectors.add_scaled(self.gyro_sum, gyro, dt)
        self.accel_sum = vectors.add_scaled(self.accel_sum, accel, dt)
        self.by_bias = vectors.blend(self.by_bias, self.matrix, dt)
        self.by_roll_rate = vectors.blend(self.by_roll_rate, self.matrix, turn[0])
        self.by_pitch_rate = vectors.blend(self.by_pitch_rate, self.matrix, turn[1])
        self.by_yaw_rate = vectors.blend(self.by_yaw_rate, self.matrix, turn[2])
        self._turn_sum = vectors.add(self._turn_sum, turn)
        self._force_sum = vectors.add_scaled(self._force_sum, force, dt)
        self.rate_energy += vectors.dot(rate, rate) * dt
        self.force_energy += vectors.dot(force, force) * dt
