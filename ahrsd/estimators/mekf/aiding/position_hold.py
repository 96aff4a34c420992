"""Position hold, for a handheld sensor or a multirotor: however it accelerates, it stays near one place."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

SWAY_TIME = 0.3
ACTIVITY_TIME = 3.0
"""Larger movements add to the noise: their mean square over ACTIVITY_TIME, times SWAY_TIME."""
ROAMING_TIME = 15.0
GENTLE_PUSH = 0.1
WALKING_SPEED = 3.0


def hold_row(row: Row, navigator: Navigator, direction: Vector) -> None:
    """0 = the position, along a direction of the estimate's own frame, so that it says nothing of north."""
    position = navigator.kalman.vector(states.POSITION)
    row.begin(-vectors.dot(position, direction), 0.0)
    row.add_vector(states.POSITION, direction)
    row.add_vector(states.ATTITUDE, vectors.cross(direction, position))


class PositionHold(Source):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        Source.__init__(self, navigator, situation)
        self._activity = 0.0
        self._coasting = False
        """GNSS was lost while travelling, and the gyro is still better than this model"""

    def step(self, dt: float, push: float) -> None:
        """`push` is the lasting level acceleration that no likely tilt error explains."""
        navigator, parameters, situation = self.navigator, self.parameters, self.situation
        if situation.with_gnss:
            self._coasting = vectors.level_norm(navigator.velocity()) > WALKING_SPEED
        elif navigator.tilt_sigma() > parameters.longest_coast:
            self._coasting = False
        if situation.with_gnss or situation.at_rest or self._coasting:
            self.restart()
            return
        self.offer()
        if not self.started:
            self._start()
        position = self.kalman.vector(states.POSITION)
        self._activity += (vectors.dot(position, position) - self._activity) * dt / (dt + ACTIVITY_TIME)
        for index in range(3):
            hold_row(self.row(index), navigator, vectors.axis(index))
            self.row(index).variance = (vectors.square(parameters.reach) + SWAY_TIME * self._activity) / dt
        # A lasting push means that it is being carried off, which must go into the velocity and not the tilt.
        carried = parameters.push_time * vectors.square(max(0.0, push - GENTLE_PUSH))
        self.kalman.add_noise(states.VELOCITY, 2, carried * dt)
        # Until the gyro's bias is known, nothing tells it from a walk, so the place itself may move.
        unsure = min(1.0, vectors.square(navigator.level_bias_sigma() / (0.3 * vectors.DEGREE)))
        unsure *= math.exp(-vectors.square(self.fused * dt / ROAMING_TIME))
        self.kalman.add_noise(states.POSITION, 3, vectors.square(parameters.roaming) * unsure * dt)
        self.within_gate(3, parameters.model_gate, 0.0)
        self.fuse(3)

    def _start(self) -> None:
        if self.navigator.over_ground:
            self.navigator.reset_velocity(vectors.ZERO, 1.0, False)
        self.navigator.reset_position(vectors.ZERO, 1.5 * self.parameters.reach)
        self._activity, self.started = 0.0, True
