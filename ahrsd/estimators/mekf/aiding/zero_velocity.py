"""The zero-velocity update: at rest the velocity is zero, and the gyro reads its own bias."""

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.core.steadiness import Steadiness
from ahrsd.samples import Vector


def zero_rate_row(row: Row, navigator: Navigator, direction_body: Vector, gyro: Vector, age: float) -> None:
    """z = the bias as it was `age` seconds ago + the Earth's rate."""
    bias = vectors.add_scaled(navigator.strapdown.gyro_bias, navigator.kalman.vector(states.GYRO_DRIFT), -age)
    predicted = vectors.add(bias, navigator.earth_rate_body())
    row.begin(vectors.dot(vectors.subtract(gyro, predicted), direction_body), 0.0)
    row.add_vector(states.GYRO_BIAS, direction_body)
    row.add_vector(states.GYRO_DRIFT, vectors.scaled(direction_body, -age))


def zero_velocity_row(row: Row, navigator: Navigator, direction: Vector) -> None:
    row.begin(-vectors.dot(navigator.velocity(), direction), 0.0)
    row.add_vector(states.VELOCITY, direction)


class ZeroVelocity(Source):
    def __init__(self, navigator: Navigator, situation: Situation, steadiness: Steadiness) -> None:
        Source.__init__(self, navigator, situation)
        self._steadiness = steadiness
        self.timeout = 4 * self.parameters.step

    def update(self, dt: float) -> bool:
        """For a step in which the readings look like rest. Returns whether the rate agrees with the known bias."""
        navigator, steadiness = self.navigator, self._steadiness
        self.offer()
        up = vectors.unit(steadiness.mean_accel)
        level = vectors.unit(vectors.cross(up, vectors.NORTH if abs(up[0]) < 0.7 else vectors.EAST))
        directions = vectors.matrix(level, vectors.cross(up, level), up)
        self._measure_rate(directions, steadiness.smoothed_gyro, 0.0, steadiness.smoothed_variance())
        if not self.within_gate(3, self.parameters.rest_gate, 0.05 * vectors.DEGREE):
            self.reject()
            return False
        self.started = True
        if not self.situation.with_antennas:  # they tell a slow turn from a bias, and stillness cannot
            # The first moments of a movement still look like rest. The mean holds little of them.
            age, variance = steadiness.mean_age(), steadiness.noise_density() / dt
            self._measure_rate(directions, steadiness.mean_gyro if age > 0 else steadiness.gyro, age, variance)
            # A slow tilting is steady too, until it has gone far enough for the accelerometer to show it.
            settled = steadiness.steady_for > 2.5 or navigator.level_bias_sigma() < 0.1 * vectors.DEGREE
            for index in range(0 if settled else 2, 3):
                self.kalman.update(self.row(index))
        levelling = steadiness.age < self.parameters.rest_brief or navigator.tilt_sigma() > self.parameters.tilt_limit
        if levelling or not self.situation.with_gnss:  # GNSS is the better judge of a slow creep
            self._fuse_velocity(dt)
        self.accept()
        return True

    def _measure_rate(self, directions: vectors.Matrix, gyro: Vector, age: float, variance: float) -> None:
        for index in range(3):
            row = self.row(index)
            zero_rate_row(row, self.navigator, vectors.transposed_times(directions, vectors.axis(index)), gyro, age)
            row.variance = variance

    def _fuse_velocity(self, dt: float) -> None:
        if not (self.situation.at_rest or self.situation.with_gnss):
            self.navigator.reset_velocity(vectors.ZERO, 0.05, self.navigator.over_ground)
        for index in range(3):
            row = self.row(index)
            zero_velocity_row(row, self.navigator, vectors.axis(index))
            row.variance = vectors.square(self.parameters.rest_velocity_noise) / dt
            self.kalman.update(row)
