"""Airspeed or wheel speed, which gives the motion model its speed. While there is GNSS it only teaches that model."""

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding import nonholonomic
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator

FASTEST = 400.0
OLDEST = 2.0
PATIENCE = 10.0
"""s of rejections after which the scale is learned again."""


def speed_row(row: Row, navigator: Navigator, t: float, measured: float) -> None:
    """z = (1 + scale error) · the forward speed at the time `t`."""
    forward = vectors.rotate(navigator.attitude_at(t), vectors.NORTH)
    through_air = nonholonomic.air_velocity(navigator, navigator.velocity_at(t))
    speed, gain = vectors.dot(forward, through_air), 1 + navigator.kalman.value[states.SPEED_SCALE]
    row.begin(measured - gain * speed, 0.0)
    turned = vectors.add(through_air, navigator.delta_velocity_since(t))
    nonholonomic.add_air_velocity(row, vectors.scaled(forward, gain), turned)
    row.add(states.SPEED_SCALE, measured / gain)


class Speed(Source):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        Source.__init__(self, navigator, situation)
        self._sum = self._time_sum = 0.0
        self._count = 0
        self.latest = 0.0
        self.moved_at = vectors.NEVER
        if self.parameters.travels:
            self.kalman.reset(states.SPEED_SCALE, 1, self.parameters.speed_scale)

    def take(self, t: float, speed: float) -> None:
        age = self.navigator.t - t
        in_range = self.parameters.least_speed < speed if self.parameters.flies else speed > -FASTEST
        if in_range and speed < FASTEST and age < OLDEST and self.navigator.strapdown.history.covers(t):
            self._sum += speed
            self._time_sum += t
            self._count += 1

    def step(self, model_started: bool) -> None:
        """Fuse the mean of the samples since the last step."""
        if self._count == 0:
            return
        navigator, kalman, parameters = self.navigator, self.kalman, self.parameters
        t, self.latest, dt = self._time_sum / self._count, self._sum / self._count, self.offer()
        self._sum, self._time_sum, self._count = 0.0, 0.0, 0
        if abs(self.latest) > 2 * parameters.least_speed + 0.1 and not (parameters.flies and self.situation.with_gnss):
            self.moved_at = navigator.t
        if not (model_started and navigator.strapdown.history.covers(t)):
            return
        kalman.add_noise(states.SPEED_SCALE, 1, vectors.square(parameters.speed_scale / 100) * dt)
        row = self.row(0)
        speed_row(row, navigator, t, self.latest)
        row.variance = vectors.square(parameters.speed_error) + vectors.square(0.02 * self.latest)
        passed = self.within_gate(1, parameters.model_gate, 0.0)
        row.variance = (vectors.square(parameters.speed_noise) + vectors.square(0.005 * self.latest)) / dt
        if not passed:
            self.reject()
            if self.rejected_for() > PATIENCE:
                self._recover(row.innovation)
        elif self.situation.with_gnss:
            kalman.update_only(row, states.WIND, states.COUNT, vectors.ZERO)
            self.accept()
        else:
            self.fuse(1)
        kalman.value[states.SPEED_SCALE] = vectors.clamped(kalman.value[states.SPEED_SCALE], -0.6, 0.6)

    def _recover(self, innovation: float) -> None:
        self.restart()
        self.kalman.reset(states.SPEED_SCALE, 1, 2 * self.parameters.speed_scale)
        if not self.situation.with_gnss:
            self.kalman.add_noise_along(states.VELOCITY, self.navigator.forward(), innovation * innovation)
            self.kalman.reset(states.SPEED, 1, 100.0)
