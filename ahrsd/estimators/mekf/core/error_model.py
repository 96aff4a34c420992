"""How the errors grow between measurements: the transition F and the process noise Q of docs/mekf-model.md."""

from ahrsd import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Kalman, Transition
from ahrsd.estimators.mekf.core.strapdown import Strapdown
from ahrsd.estimators.mekf.parameters import Parameters
from ahrsd.samples import Vector
from ahrsd.vectors import Matrix


def start(kalman: Kalman, parameters: Parameters) -> None:
    """The IMU's errors as they are at switch-on."""
    kalman.reset(states.GYRO_BIAS, 3, parameters.gyro_bias)
    kalman.reset(states.GYRO_DRIFT, 3, parameters.gyro_warm_up)
    kalman.reset(states.ACCEL_BIAS, 3, parameters.accel_bias)
    for i in range(9):
        sigma = parameters.gyro_cross_axis if i % 4 else parameters.gyro_scale
        kalman.reset(states.GYRO_MATRIX + i, 1, sigma)
        kalman.set_gauss_markov(states.GYRO_MATRIX + i, 1, sigma, parameters.scale_time)
    kalman.reset(states.ACCEL_SCALE, 3, parameters.accel_scale)
    kalman.set_gauss_markov(states.ACCEL_SCALE, 3, parameters.accel_scale, parameters.scale_time)
    kalman.reset(states.ACCEL_DELAY, 1, parameters.accel_delay)
    kalman.set_gauss_markov(states.ACCEL_BIAS, 3, 0.0, parameters.accel_bias_time)


def add_imu_errors(transition: Transition, strapdown: Strapdown, frame: Matrix, dt: float, warming: float) -> None:
    """The columns of F for the IMU's errors, over a step in which it has warmed by so many kelvin."""
    against = vectors.blend(vectors.ZEROS, frame, -1.0)
    by_bias = vectors.product(against, strapdown.by_bias)
    transition.add_block(states.ATTITUDE, states.GYRO_BIAS, by_bias)
    transition.add_block(states.ATTITUDE, states.GYRO_MATRIX, vectors.product(against, strapdown.by_roll_rate))
    transition.add_block(states.ATTITUDE, states.GYRO_MATRIX + 3, vectors.product(against, strapdown.by_pitch_rate))
    transition.add_block(states.ATTITUDE, states.GYRO_MATRIX + 6, vectors.product(against, strapdown.by_yaw_rate))
    transition.add_block(states.VELOCITY, states.ACCEL_BIAS, by_bias)
    transition.add_block(states.VELOCITY, states.ACCEL_SCALE, vectors.product(against, strapdown.by_accel_scale))
    by_delay = vectors.times(against, strapdown.by_accel_delay)
    for i in range(3):
        transition.add(states.VELOCITY + i, states.ACCEL_DELAY, vectors.component(by_delay, i))
        transition.add(states.GYRO_BIAS + i, states.GYRO_DRIFT + i, dt)
        transition.add(states.GYRO_BIAS + i, states.GYRO_THERMAL + i, warming)


def add_rotation(transition: Transition, target: int, change: Vector, with_heading: bool) -> None:
    """A vector that has changed by `change` in the estimate's frame has changed in a direction that is in error."""
    by_attitude = vectors.skew(vectors.scaled(change, -1.0))
    if not with_heading:
        by_attitude = vectors.product(by_attitude, vectors.diagonal((1.0, 1.0, 0.0)))
    transition.add_block(target, states.ATTITUDE, by_attitude)


def add_process_noise(kalman: Kalman, parameters: Parameters, strapdown: Strapdown, dt: float, gravity: float) -> None:
    """Q, for all but the Gauss-Markov states."""
    turning = vectors.square(parameters.gyro_rate_noise) * strapdown.rate_energy
    loading = vectors.square(parameters.accel_force_noise) * max(0.0, strapdown.force_energy - gravity * gravity * dt)
    kalman.add_noise(states.ATTITUDE, 3, vectors.square(parameters.gyro_noise) * dt + turning)
    kalman.add_noise(states.VELOCITY, 3, (vectors.square(parameters.accel_noise) * dt + loading))
    kalman.add_noise(states.GYRO_BIAS, 3, vectors.square(parameters.gyro_bias_walk) * dt)
    drift = parameters.accel_per_gyro_drift * vectors.norm(kalman.vector(states.GYRO_DRIFT))
    walk = vectors.square(parameters.accel_bias_walk) + drift * drift * parameters.drift_time / 3
    kalman.add_noise(states.ACCEL_BIAS, 3, walk * dt)
