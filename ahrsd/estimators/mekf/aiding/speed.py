"""Airspeed, which gives an aircraft's motion model its speed. While there is GNSS it only teaches that model."""

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding import nonholonomic as travel
from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator

LEAST = 10.0
"""m/s below which a pitot tube reads mostly noise."""
NOISE = 1.5
"""m/s·√s, gusts included."""
SCALE = 0.1
"""Indicated airspeed is not true airspeed."""


class AirspeedSource(Source):
    def __init__(self, navigator: Navigator) -> None:
        Source.__init__(self, navigator)
        self._sum = 0.0
        self._count = 0
        self.latest = 0.0
        self.kalman.reset(states.AIRSPEED_SCALE, 1, SCALE)

    def take(self, speed: float) -> None:
        if LEAST < speed < 400 and self.navigator.flies:
            self._sum += speed
            self._count += 1

    def step(self, model_started: bool) -> None:
        if self._count == 0:
            return
        navigator, kalman = self.navigator, self.kalman
        measured, dt = self._sum / self._count, min(1.0, navigator.t - self.offered_at)
        self._sum, self._count = 0.0, 0
        self.offer()
        self.latest = measured
        if not navigator.has_gnss() and measured > 2 * LEAST:
            navigator.moving_at = navigator.t
        if not model_started:
            return
        speed = vectors.transposed_times(navigator.ned_from_body(), travel.air_velocity(navigator))[0]
        gain = 1 + kalman.value[states.AIRSPEED_SCALE]
        kalman.widen(states.AIRSPEED_SCALE, 1, 1e-6 * dt)
        row = self.row(0)
        row.begin(measured - gain * speed, NOISE * NOISE / dt)
        travel.add_air_velocity(navigator, row, (gain, 0.0, 0.0))
        row.add(states.AIRSPEED_SCALE, measured / gain)
        if not self.passes(1, 4.0, 0.0):
            if self.reject() > 10.0:
                self._recover(row.residual)
        elif navigator.has_gnss():
            kalman.update_only(row, states.WIND, states.COUNT, vectors.ZERO)
            self.accept()
        else:
            self.fuse(1)
        kalman.value[states.AIRSPEED_SCALE] = max(-0.6, min(0.6, kalman.value[states.AIRSPEED_SCALE]))

    def _recover(self, residual: float) -> None:
        self.rejected_since = vectors.NEVER
        self.kalman.reset(states.AIRSPEED_SCALE, 1, 2 * SCALE)
        if not self.navigator.has_gnss():
            forward = vectors.times(self.navigator.ned_from_body(), vectors.NORTH)
            self.kalman.widen_along(states.VELOCITY, forward, residual * residual)
            self.kalman.reset(states.SPEED, 1, 100.0)
