"""The IMU's readings over the last step, smoothed, and averaged since they last changed."""

from ahrsd import vectors
from ahrsd.estimators.mekf.core.navigator import Navigator

SMOOTHING = 0.2
AVERAGING = 2.0
LEAST_NOISE = 5e-5
"""rad/s/√Hz: the quietest MEMS gyro."""


class Steadiness:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self.gyro = self.smoothed_gyro = self.mean_gyro = vectors.ZERO
        self._smoothed_accel = self.mean_accel = vectors.ZERO
        self._scatter = 0.0
        self.restart()

    def restart(self) -> None:
        self._gyro_sum, self._accel_sum = self._navigator.strapdown.gyro_sum, self._navigator.strapdown.accel_sum
        self.age = self.steady_for = 0.0

    def step(self, dt: float) -> None:
        strapdown, parameters = self._navigator.strapdown, self._navigator.parameters
        self.gyro = vectors.scaled(vectors.subtract(strapdown.gyro_sum, self._gyro_sum), 1 / dt)
        accel = vectors.scaled(vectors.subtract(strapdown.accel_sum, self._accel_sum), 1 / dt)
        self._gyro_sum, self._accel_sum = strapdown.gyro_sum, strapdown.accel_sum
        self.age += dt
        self.steady_for += dt
        quick, slow = dt / min(self.age, SMOOTHING + dt), dt / min(self.steady_for, AVERAGING + dt)
        self.smoothed_gyro = vectors.towards(self.smoothed_gyro, self.gyro, quick)
        self._smoothed_accel = vectors.towards(self._smoothed_accel, accel, quick)
        self.mean_gyro = vectors.towards(self.mean_gyro, self.gyro, slow)
        self.mean_accel = vectors.towards(self.mean_accel, accel, slow)
        astray = vectors.distance(self.gyro, self.mean_gyro)
        self._scatter += (astray * astray * dt / 3 - self._scatter) * slow
        if (
            vectors.distance(self.smoothed_gyro, self.mean_gyro) > parameters.rest_rate
            or vectors.distance(self._smoothed_accel, self.mean_accel) > parameters.rest_force
            or astray > 4 * parameters.rest_rate
        ):
            self.steady_for = 0.0

    def mean_age(self) -> float:
        """How far the means lag, or 0 until they span their whole time."""
        return min(self.steady_for / 2, AVERAGING) if self.steady_for > AVERAGING else 0.0

    def noise_density(self) -> float:
        """The gyro's, squared: as measured, and as assumed until there has been time to measure it."""
        assumed = self._navigator.parameters.gyro_noise / (1 + 2 * self.steady_for)
        return self._scatter + LEAST_NOISE * LEAST_NOISE + assumed * assumed

    def smoothed_variance(self) -> float:
        return self.noise_density() / (2 * SMOOTHING)

    def vertical_rate(self) -> float:
        """What the gyro reads about the specific force, bias included."""
        return vectors.dot(self.mean_gyro, vectors.unit(self.mean_accel))
