"""The non-holonomic constraint: a vehicle goes the way it points, through its air or water or over the ground.

A third row says that its speed changes slowly. While there is GNSS and the heading is well known, the model of a
vehicle that can slip only learns (wind, speed, angle of attack), so that a sideslip cannot bend the attitude.
"""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

SMOOTHING = 0.7
CALMING = 2.0
LEAST_SURGE = 0.3
"""m/s²: more than vibration and rough air leave in the smoothed acceleration."""


def air_velocity(navigator: Navigator, velocity: Vector) -> Vector:
    return vectors.subtract(velocity, vectors.level(navigator.kalman.vector(states.WIND)))


def add_air_velocity(row: Row, direction: Vector, through_air: Vector) -> None:
    """The Jacobian of the velocity through the air, along a direction that is fixed in the body."""
    row.add_vector(states.ATTITUDE, vectors.cross(direction, through_air))
    row.add_vector(states.VELOCITY, direction)
    row.add(states.WIND, -direction[0])
    row.add(states.WIND + 1, -direction[1])


def constraint_row(row: Row, navigator: Navigator, index: int, yaw_rate: float) -> None:
    """0 = the air velocity to the right (0) or down (1) of the direction of travel, or forward less the speed (2)."""
    kalman, through_air = navigator.kalman, air_velocity(navigator, navigator.velocity())
    forward = navigator.forward()
    if index == 2:
        row.begin(kalman.value[states.SPEED] - vectors.dot(forward, through_air), 0.0)
        add_air_velocity(row, forward, through_air)
        row.add(states.SPEED, -1.0)
        return
    across = vectors.times(navigator.ned_from_body(), vectors.axis(index + 1))
    across = vectors.add_scaled(across, forward, -kalman.value[states.MOUNTING + index])
    swing = yaw_rate if index == 0 else 0.0
    row.begin(kalman.value[states.AXLE] * swing - vectors.dot(across, through_air), 0.0)
    add_air_velocity(row, across, through_air)
    row.add(states.MOUNTING + index, -vectors.dot(forward, through_air))
    row.add(states.AXLE, -swing)


class Nonholonomic(Source):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        Source.__init__(self, navigator, situation)
        self._side_force = self._yaw_rate = self._surge = self._last_speed = 0.0
        self._alignments = 0
        self._agitation, self._agitated_at = 0.0, vectors.NEVER
        self.set_aside = False
        """It was violated in an abrupt manoeuvre, such as a stall or a spin, and does not yet hold again"""
        if self.parameters.travels:
            self.kalman.reset(states.MOUNTING, 2, self.parameters.mounting)
            self.kalman.set_gauss_markov(states.MOUNTING, 2, self.parameters.mounting, self.parameters.scale_time)
            self.kalman.reset(states.AXLE, 1, self.parameters.axle)

    def step(self, dt: float) -> None:
        navigator, kalman, parameters, situation = self.navigator, self.kalman, self.parameters, self.situation
        share = dt / (dt + SMOOTHING)
        self._side_force += (navigator.strapdown.force[1] - self._side_force) * share
        self._yaw_rate += (navigator.strapdown.rate[2] - self._yaw_rate) * share
        self._agitation += (vectors.norm(navigator.strapdown.rate) - self._agitation) * share
        on_runway = vectors.norm(navigator.velocity()) < parameters.least_speed and not self.started
        if situation.at_rest or (situation.with_gnss and (on_runway or not navigator.heading_known())):
            self.restart()
            return
        if not self.started or self._alignments != navigator.alignments:
            self._start()
        speed = self.speed()
        self._add_process_noise(dt, speed)
        self._last_speed = speed
        if self._agitation > parameters.fastest_turn:
            self._agitated_at = navigator.t
        self.offer()
        if not self._holds(speed):
            self.set_aside = self.set_aside or self.is_agitated()
            kalman.restart(states.SPEED, speed, parameters.top_speed)
            self.reject()
            return
        self.set_aside = False
        self._add_variances(dt, speed)
        self.within_gate(2, parameters.model_gate, 0.0)
        self.track_strain(dt)
        only_learns = parameters.wind > 0 and navigator.heading_sigma() < parameters.heading_limit
        for index in range(3):
            if situation.with_gnss and (index == 2 or only_learns):
                kalman.update_only(self.row(index), states.WIND, states.COUNT, vectors.ZERO)
            else:
                kalman.update(self.row(index))
        self.accept()
        self._last_speed = self.speed()

    def is_agitated(self) -> bool:
        return self.navigator.t - self._agitated_at < CALMING

    def speed(self) -> float:
        return vectors.dot(self.navigator.forward(), air_velocity(self.navigator, self.navigator.velocity()))

    def _start(self) -> None:
        navigator, kalman = self.navigator, self.kalman
        for i in range(2):
            kalman.restart(states.WIND + i, 0.0, self.parameters.wind if navigator.over_ground else 0.0)
        self._last_speed, self._surge = self.speed(), 0.0
        kalman.restart(states.SPEED, self._last_speed, 100.0)
        self._alignments, self.started, self.set_aside = navigator.alignments, True, False

    def _add_process_noise(self, dt: float, speed: float) -> None:
        navigator, kalman, parameters = self.navigator, self.kalman, self.parameters
        if not self.is_rejecting():
            self._surge += ((speed - self._last_speed) / dt - self._surge) * dt / (dt + SMOOTHING)
        # An acceleration that no tilt error explains is real, and may last for many seconds.
        explained = LEAST_SURGE + 2 * navigator.gravity * navigator.tilt_sigma()
        surging = max(0.0, self._surge * self._surge - explained * explained)
        surging += 0.2 * vectors.square(min(navigator.gravity * navigator.tilt_sigma(), 0.7))
        kalman.add_noise(
            states.SPEED, 1, (vectors.square(parameters.speed_walk) + parameters.surge_time * surging) * dt
        )
        kalman.add_noise(states.MOUNTING + 1, 1, vectors.square(parameters.attack_walk) * dt)
        shear = 0.002 * min(vectors.square(navigator.velocity()[2]), 50.0) if parameters.flies else 0.0
        kalman.add_noise(states.WIND, 2, (vectors.square(parameters.wind_walk) + shear) * dt)
        kalman.limit(states.WIND, 2, 2 * parameters.wind)
        kalman.limit(states.MOUNTING, 2, 2 * parameters.mounting)

    def _holds(self, speed: float) -> bool:
        """The gate is on how far the flow may ever stray from the nose, where the noise is on how it averages out."""
        navigator, parameters = self.navigator, self.parameters
        yaw_rate = navigator.strapdown.rate[2] if abs(self._yaw_rate) > 0.03 else 0.0
        stray = vectors.square(parameters.widest_slip * speed) + vectors.square(20 * parameters.sway)
        for index in range(3):
            constraint_row(self.row(index), navigator, index, yaw_rate)
            self.row(index).variance = stray / vectors.square(parameters.model_gate)
        return self.within_gate(2, parameters.model_gate, 0.0)

    def _add_variances(self, dt: float, speed: float) -> None:
        navigator, parameters, rate = self.navigator, self.parameters, self.navigator.strapdown.rate
        slip = parameters.slip + parameters.slip_per_force * abs(self._side_force)
        speed_squared = speed * speed + self.kalman.variance_along(states.VELOCITY, navigator.forward())
        sway = vectors.square(parameters.sway) + 0.05 * vectors.dot(rate, rate)
        self.row(0).variance = (slip * slip * speed_squared + sway) / dt
        self.row(1).variance = (vectors.square(2 * parameters.slip) * speed_squared + sway) / dt
        self.row(2).variance = 0.1 / dt

    def track_sigma(self) -> float:
        """Of the bearing of the direction of travel, which wheels hold better than they hold the sensor's heading."""
        kalman = self.kalman
        variance = kalman.variance(states.HEADING) + kalman.variance(states.MOUNTING)
        return math.sqrt(max(0.0, variance + 2 * kalman.covariance[states.HEADING][states.MOUNTING]))
