"""What the IMU shows about how well its biases can be known. Sensors differ far more than one Gaussian prior allows."""

from ahrsd import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator

WIDEST_ACCEL_BIAS = 0.2


class BiasMonitor:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._kalman, self._parameters = navigator, navigator.kalman, navigator.parameters
        self._row = Row()
        self._vibration = 0.0
        self._accel_bias = navigator.parameters.accel_bias

    def step(self, vibration: float) -> None:
        self._follow_vibration(vibration)
        self._compare_axes()

    def _follow_vibration(self, vibration: float) -> None:
        """Vibration rectifies into a bias. It also shows the throttle, and so the currents near the compass."""
        kalman, parameters, before = self._kalman, self._parameters, self._vibration
        if abs(vibration - before) < 0.5 + 0.3 * before:
            return
        change, self._vibration = abs(vibration * vibration - before * before), vibration
        kalman.add_noise(states.ACCEL_BIAS, 3, vectors.square(parameters.accel_rectification) * change)
        kalman.add_noise(states.GYRO_BIAS, 3, vectors.square(parameters.gyro_rectification) * change)
        throttle = change / vectors.square(max(vibration, before) + parameters.engine_vibration)
        kalman.add_noise(states.MAG_OFFSET, 3, vectors.square(parameters.mag_current * throttle))

    def _compare_axes(self) -> None:
        """The accelerometer's bias shows at once along the vertical. The level axes, where it looks like tilt, are
        unlikely to be much better."""
        navigator, row = self._navigator, self._row
        body = navigator.ned_from_body()
        shown = min(abs(vectors.dot(body[2], navigator.strapdown.accel_bias)), WIDEST_ACCEL_BIAS)
        if shown < 1.5 * self._accel_bias + 2 * self._parameters.accel_rectification * self._vibration:
            return
        for index in range(2):
            row.begin(0.0, 0.0)
            row.add_vector(states.ACCEL_BIAS, vectors.transposed_times(body, vectors.axis(index)))
            row.add(states.ATTITUDE + 1 - index, (2 * index - 1) / navigator.gravity)
            self._kalman.add_noise_as(row, shown * shown - self._accel_bias * self._accel_bias)
        self._accel_bias = shown
