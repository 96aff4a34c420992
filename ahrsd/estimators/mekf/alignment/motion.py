"""Heading from motion, by acceleration or by track: finds it where it is unknown, and checks it where it is known."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.alignment.acceleration_match import Comparison
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

INTERVAL = 0.75
FIRST_INTERVAL = 0.35
FLYING_SPEED = 12.0
FASTEST_REVERSE = 4.5
ON_TRACK = 0.4
WIDEST_DRIFT = 1.1
"""rad between an aircraft's nose and its track, at twice FLYING_SPEED or more."""


class Course:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._comparison = Comparison(navigator)
        self.acceleration = 1.0
        """Level, as GNSS saw it, less its noise"""
        self.felt = vectors.ZERO
        """The specific force of the last interval, in the gyro frame"""
        self.seen = vectors.ZERO
        """The same according to GNSS, or zero"""
        self._t = vectors.NEVER
        self._velocity = vectors.ZERO
        self._impulse = vectors.ZERO
        self._astray = 0
        self._alignments = 0

    def take(self, t: float, velocity: Vector, sigma: float, rejecting: bool) -> None:
        navigator, comparison, history = self._navigator, self._comparison, self._navigator.strapdown.history
        if rejecting:  # the track may be the receiver's fault
            self._astray = 0
        if self._alignments != navigator.alignments:
            self._alignments = navigator.alignments
            comparison.clear()
        dt = t - self._t
        if 0 <= dt < (FIRST_INTERVAL if comparison.intervals == 0 and self._is_lost_in_flight(velocity) else INTERVAL):
            return
        impulse = history.impulse(t)
        if 0 < dt < 2.5 and history.covers(self._t):
            force = vectors.scaled(vectors.subtract(impulse, self._impulse), 1 / dt)
            acceleration = vectors.scaled(vectors.subtract(velocity, self._velocity), 1 / dt)
            comparison.add(dt, force, acceleration, 2 * vectors.square(sigma / dt))
            self.acceleration = vectors.norm(vectors.shrunk(vectors.level(acceleration), 4 * sigma / dt))
            self.felt, self.seen = force, vectors.add_scaled(acceleration, vectors.DOWN, -navigator.gravity)
            if navigator.travels and not navigator.heading_known:  # a slow vehicle's turns are lost in GNSS's noise
                self.acceleration = max(self.acceleration, min(self._cornering(t, velocity), 4 * sigma / dt))
            if comparison.intervals >= 4:  # the mean has less noise, so it shows a gentler turn
                mean = vectors.shrunk(vectors.level(comparison.mean_acceleration), 1.5 * sigma)
                self.acceleration = max(self.acceleration, vectors.norm(mean))
            if not self._is_lost_in_flight(velocity):
                self._judge(t, velocity, sigma, force)
            if self._is_lost_in_flight(velocity):
                self._align_in_flight(t - dt / 2, vectors.towards(self._velocity, velocity, 0.5))
        else:
            comparison.restart()
            self.seen = vectors.ZERO
            self.acceleration = min(3.0, vectors.norm(vectors.shrunk(velocity, 5 * sigma)))
        self._t, self._velocity, self._impulse = t, velocity, impulse

    def _cornering(self, t: float, velocity: Vector) -> float:
        """Speed times the rate of turn, less what the gyro's bias may fake."""
        navigator = self._navigator
        bias = math.sqrt(navigator.kalman.variance_along(states.GYRO_BIAS, navigator.ned_from_body()[2]))
        return vectors.level_norm(velocity) * (abs(navigator.rate_at(t)[2]) - max(bias, vectors.DEGREE))

    def _is_lost_in_flight(self, velocity: Vector) -> bool:
        navigator = self._navigator
        lost = not navigator.heading_known or navigator.tilt_sigma() > 0.3
        return navigator.flies and lost and vectors.level_norm(velocity) > FLYING_SPEED

    def _align_in_flight(self, t: float, velocity: Vector) -> None:
        """The force must match the acceleration, and the nose points roughly along the track."""
        navigator = self._navigator
        nose = vectors.rotate(navigator.attitude_at(t), vectors.NORTH)
        sigma = min(0.4, 0.08 + 8.0 / vectors.norm(velocity))  # what wind does to the track
        if navigator.tilt_sigma() < 0.04:
            navigator.align_heading(vectors.bearing(velocity) - vectors.bearing(nose), sigma, False)
        else:
            self.align_on_force(nose, velocity, sigma)
        navigator.confirmed_at = navigator.t

    def align_on_force(self, estimated: Vector, wanted: Vector, sigma: float) -> None:
        """Match the force to GNSS's, then swing about it to match a second direction. `sigma` is the swing's."""
        navigator, pivot = self._navigator, vectors.unit(self.seen)
        level = vectors.from_turn(vectors.turn_between(vectors.times(navigator.frame, self.felt), pivot))
        start, end = vectors.cross(pivot, vectors.rotate(level, estimated)), vectors.cross(pivot, wanted)
        swing = math.atan2(vectors.dot(pivot, vectors.cross(start, end)), vectors.dot(start, end))
        navigator.align(vectors.to_turn(vectors.multiply(vectors.from_turn(vectors.scaled(pivot, swing)), level)), 0.07)
        navigator.kalman.widen_along(states.ATTITUDE, pivot, sigma * sigma)
        navigator.heading_verified = False

    def _judge(self, t: float, velocity: Vector, sigma: float, force: Vector) -> None:
        navigator, comparison = self._navigator, self._comparison
        nose, speed = vectors.rotate(navigator.attitude_at(t), vectors.NORTH), vectors.level_norm(velocity)
        off_track = vectors.wrapped(vectors.bearing(velocity) - vectors.bearing(nose))
        has_track = navigator.travels and vectors.level_norm(nose) > 0.5
        has_track = has_track and speed > (FLYING_SPEED if navigator.flies else 6 * sigma)
        if navigator.heading_known:
            if not self._check_by_acceleration() and has_track:
                self._check_by_track(off_track, speed, sigma)
        elif navigator.tilt_sigma() > 0.4:  # it has drifted too far to be corrected
            navigator.align_tilt(vectors.levelling(vectors.times(navigator.frame, force)), 0.35)
        elif comparison.is_clear():
            navigator.align_heading(comparison.error(), comparison.error_sigma(), True)
        elif has_track:
            self._find_by_track(off_track, speed, sigma)

    def _check_by_acceleration(self) -> bool:
        """Returns whether that settled the matter."""
        navigator, comparison = self._navigator, self._comparison
        if not comparison.is_clear():
            return False
        error, sigma = comparison.error(), comparison.error_sigma()
        allowed = 3 * math.sqrt(sigma * sigma + navigator.kalman.variance(states.HEADING))
        if comparison.signal() > 1.5 and abs(error) > allowed + (0.15 if navigator.heading_verified else 0.03):
            navigator.align_heading(error, sigma, True)
            navigator.kalman.widen(states.ATTITUDE, 2, 0.01)  # the wrong heading bent tilt and bias to fit the velocity
            navigator.doubt_gyro_bias(0.25)
        elif abs(error) > 0.12:
            return False
        navigator.confirmed_at, navigator.heading_verified, self._astray = navigator.t, True, 0
        return True

    def _check_by_track(self, off_track: float, speed: float, sigma: float) -> None:
        navigator = self._navigator
        if abs(off_track) < ON_TRACK or (not navigator.flies and abs(off_track) > vectors.PI - ON_TRACK):
            navigator.confirmed_at, self._astray = navigator.t, 0
        elif navigator.flies:
            self._astray += speed > 2 * FLYING_SPEED and abs(off_track) > WIDEST_DRIFT
        else:
            self._astray += speed > 15 * sigma and not navigator.has_antennas()
        if self._astray >= 4:  # no wind or skid explains that for so long
            self._astray = 0
            navigator.lose_heading()
            navigator.kalman.widen(states.ATTITUDE, 2, vectors.square(min(0.35, self.acceleration / navigator.gravity)))
            navigator.doubt_gyro_bias(0.5)

    def _find_by_track(self, off_track: float, speed: float, sigma: float) -> None:
        """A rover points along its track, or against it."""
        navigator, odds = self._navigator, self._comparison.odds(off_track)
        if abs(odds) > 12 and self._comparison.is_coherent():
            navigator.align_heading(off_track if odds > 0 else off_track + vectors.PI, 0.15 + sigma / speed, True)
        elif speed > FASTEST_REVERSE and odds > -2:
            navigator.align_heading(off_track, 0.15, True)
        elif 0.3 < abs(off_track) < vectors.PI - 0.3:  # forwards is the better guess, but stays a guess
            navigator.turn_north(off_track)
            self._comparison.follow_turn(off_track)
