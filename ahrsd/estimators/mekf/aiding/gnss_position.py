"""GNSS position, for a receiver or a log that gives no velocity. Only the change from fix to fix is used."""

import math

from ahrsd import earth, vectors
from ahrsd.estimators.mekf.aiding.gnss import GnssSource
from ahrsd.estimators.mekf.aiding.source import Situation
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

TIMING = 0.003
"""s of jitter in the stamps."""
SMOOTHING = 0.07
"""m/√s of wander for each m/s². A receiver smooths its positions, so they stray in a manoeuvre."""
CHORD_TIME = 0.75
"""s over which the mean velocity is taken, for alignment."""


def position_row(row: Row, navigator: Navigator, t: float, direction: Vector, lever_ned: Vector) -> None:
    """0 = p(t) + lever, along `direction`, since the position counts from this fix."""
    lag, then = navigator.t - t, navigator.velocity_at(t)
    travelled = vectors.scaled(vectors.add(then, navigator.velocity()), lag / 2)
    predicted = vectors.add(vectors.subtract(navigator.kalman.vector(states.POSITION), travelled), lever_ned)
    row.begin(-vectors.dot(predicted, direction), 0.0)
    row.add_vector(states.POSITION, direction)
    row.add_vector(states.VELOCITY, vectors.scaled(direction, -lag))
    turned = vectors.add_scaled(lever_ned, navigator.delta_velocity_since(t), lag / 2)
    row.add_vector(states.ATTITUDE, vectors.cross(turned, direction))
    row.add(states.GNSS_DELAY, -vectors.dot(then, direction))


def displacement(start: Vector, end: Vector) -> Vector:
    """North, east and down between two near positions. An unknown height counts as no change."""
    meridian, across = earth.radii(end[0])
    return (
        (end[0] - start[0]) * meridian,
        vectors.wrapped(end[1] - start[1]) * across * math.cos(end[0]),
        start[2] - end[2] if abs(start[2] - end[2]) < 1e5 else 0.0,
    )


class GnssPosition(GnssSource):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        GnssSource.__init__(self, navigator, situation)
        self.noise = self.parameters.position_noise
        """m, for each fix"""
        self._stamp = self._chord_from = vectors.NEVER
        self._run = self._lessons = 0
        self._dt = self._jump = 0.0
        self._position = self._chord = self._lever = self._mean_velocity = self._change = vectors.ZERO

    def take(self, stamp: float, position: Vector, antenna_body: Vector) -> bool:
        """False for a fix that cannot be used, and until the fixes have shown a velocity."""
        navigator, dt = self.navigator, stamp - self._stamp
        if not (abs(position[0]) < 1.57 and abs(position[1]) < 7 and vectors.level_norm(position) > 0):
            return False
        t, moved = navigator.true_time(stamp), displacement(self._position, position)
        repeated = -3 < dt < 0.01 or (vectors.norm(moved) == 0 and dt < 0.9)  # as in a table that was filled forwards
        if repeated or not navigator.strapdown.history.covers(t):
            return False
        self._stamp, self._position, self._dt = stamp, position, dt
        if not (0 < dt < self.timeout and vectors.norm(moved) < 1000 * dt):
            self.restart()
            self._run, self._chord_from, self._chord, self.t = 0, t, vectors.ZERO, vectors.NEVER
            return False
        self.offer()
        self._learn_noise(vectors.scaled(moved, 1 / dt), dt)
        self._lever = vectors.rotate(navigator.attitude_at(t), antenna_body)
        self.kalman.set_vector(states.POSITION, vectors.subtract(self.kalman.vector(states.POSITION), moved))
        self._chord, span = vectors.add(self._chord, moved), t - self._chord_from
        if span >= CHORD_TIME * vectors.clamped(2 * self.noise, 1.0, 2.0):
            self.t, self.velocity = t - span / 2, vectors.scaled(self._chord, 1 / span)
            self.sigma = 0.05 + 1.5 * self.noise / span
            self._chord_from, self._chord = t, vectors.ZERO
            self.note_motion()
        return self.t > vectors.NEVER

    def _learn_noise(self, mean_velocity: Vector, dt: float) -> None:
        """From the third differences of the positions, which have 20 times its variance and little of the motion."""
        change = vectors.subtract(mean_velocity, self._mean_velocity)
        self._run += 1
        if self._run >= 3:
            self._lessons += 1
            third = vectors.scaled(vectors.subtract(change, self._change), dt)
            self._jump = vectors.norm(third) / math.sqrt(20)
            variance = min(vectors.square(vectors.level_norm(third)) / 40, 9 * self.noise * self.noise)
            share = max(self.parameters.noise_learning, 1.0 / self._lessons)
            self.noise = max(0.02, math.sqrt(self.noise * self.noise * (1 - share) + variance * share))
        self._mean_velocity, self._change = mean_velocity, change

    def start(self, acceleration: float) -> None:
        GnssSource.start(self, acceleration)
        self.navigator.reset_position(vectors.ZERO, 10 * self.noise + vectors.norm(self.velocity) + 1.0)

    def update(self, acceleration: float) -> None:
        navigator, parameters = self.navigator, self.parameters
        self.allow_for_heading(acceleration, self._dt)
        wander = min(vectors.square(parameters.position_walk) * self._dt, 3 * self.noise * self.noise)
        self.kalman.add_noise(states.POSITION, 3, wander + vectors.square(SMOOTHING * acceleration) * self._dt)
        for index in range(3):
            row = self.row(index)
            position_row(row, navigator, navigator.true_time(self._stamp), vectors.axis(index), self._lever)
            row.variance = self.noise * self.noise + vectors.square(TIMING * vectors.norm(self.velocity))
        self.row(2).variance = 4 * self.row(2).variance if math.isfinite(self._position[2]) else 1e4
        if self._jump > parameters.velocity_gate * self.noise:  # as satellites come and go
            self.kalman.add_noise(states.POSITION, 3, 100 * self._jump * self._jump)
        if self.within_gate(3, parameters.velocity_gate, 0.0):
            self.track_strain(self._dt)
            self.fuse(3)
        else:
            self.reject()
