"""The motion model of a handheld sensor with no GNSS: however it accelerates, it stays near one place."""

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator

REACH = 0.2
"""m·√s: the noise density of "the sensor is at home". More levels the estimate more slowly."""
SWAY_TIME = 0.3
ACTIVITY_TIME = 3.0
"""Larger movements add to that noise: their mean square over ACTIVITY_TIME, times SWAY_TIME."""
GENTLE_PUSH = 0.1
PUSH_TIME = 3.0
WALKING_SPEED = 3.0
LONGEST_COAST = 1.3 * vectors.DEGREE
"""The tilt's sigma at which a sensor that lost GNSS while travelling is again taken to stay near one place."""


class BoundedPosition(Source):
    def __init__(self, navigator: Navigator) -> None:
        Source.__init__(self, navigator)
        self._activity = 0.0
        self.coasting = False

    def step(self, dt: float, push: float) -> None:
        navigator, kalman = self.navigator, self.kalman
        if navigator.has_gnss():
            self.coasting = vectors.level_norm(navigator.velocity()) > WALKING_SPEED
        elif navigator.tilt_sigma() > LONGEST_COAST:
            self.coasting = False
        if navigator.has_gnss() or navigator.at_rest or self.coasting:
            self.started = False
            return
        self.offer()
        if not self.started:
            self._start()
        excursion = kalman.vector(states.EXCURSION)
        self._activity += (vectors.dot(excursion, excursion) - self._activity) * dt / (dt + ACTIVITY_TIME)
        for index in range(3):
            row = self.row(index)
            row.begin(-vectors.dot(excursion, vectors.axis(index)), (REACH * REACH + SWAY_TIME * self._activity) / dt)
            row.add(states.EXCURSION + index, 1.0)
            row.add_vector(states.ATTITUDE, vectors.cross(vectors.axis(index), excursion))  # it says nothing of north
        # A lasting push means that the sensor is being carried off, which must go into the velocity and not the tilt.
        kalman.widen(states.VELOCITY, 3, PUSH_TIME * vectors.square(max(0.0, push - GENTLE_PUSH)) * dt)
        self.passes(3, 5.0, 0.0)
        self.fuse(3)

    def _start(self) -> None:
        navigator = self.navigator
        if navigator.over_ground:
            navigator.over_ground = False
            navigator.reset_velocity(vectors.ZERO, 1.0)
        self.kalman.set_vector(states.EXCURSION, vectors.ZERO)
        self.kalman.reset(states.EXCURSION, 3, 0.3)
        self._activity = 0.0
        self.started = True
