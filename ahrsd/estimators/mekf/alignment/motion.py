"""Heading from motion, by acceleration or by track: finds it where it is unknown, and checks it where it is known."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.gnss import GnssSource
from ahrsd.estimators.mekf.aiding.source import Situation
from ahrsd.estimators.mekf.alignment.acceleration_match import AccelerationMatch
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

INTERVAL = 0.7
"""s over which an acceleration is taken."""
FASTEST_REVERSE = 4.5
ON_TRACK = 0.4
WIDEST_DRIFT = 1.1
"""rad between an aircraft's nose and its track, at twice its least speed or more."""


class MotionAlignment:
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        self._navigator, self._situation = navigator, situation
        self._match = AccelerationMatch(navigator)
        self.acceleration = self._by_gnss = 1.0
        """Level, as either GNSS or the IMU saw it, less their noise"""
        self.imu_force = vectors.ZERO
        """The specific force of the last interval, in the gyro frame"""
        self.gnss_force = vectors.ZERO
        """The same according to GNSS, or zero"""
        self.noise = 10.0
        """Of that"""
        self.confirmed_at = vectors.NEVER
        """When the motion last agreed with the heading"""
        self._t = vectors.NEVER
        self._velocity = self._delta_velocity = vectors.ZERO
        self._astray = self._alignments = 0

    def restart(self) -> None:
        """What the gyro frame held before is no longer to be trusted."""
        self._t = self.confirmed_at = vectors.NEVER

    def take(self, source: GnssSource) -> bool:
        """Returns whether an interval has ended, for `align` to act on."""
        navigator, match, history = self._navigator, self._match, self._navigator.strapdown.history
        t, velocity, dt = source.t, source.velocity, source.t - self._t
        if self._alignments != navigator.alignments:
            self._alignments = navigator.alignments
            match.clear()
        # GNSS takes a second or two to show that an acceleration has begun.
        change = vectors.subtract(
            history.force(navigator.t, INTERVAL / 2), history.force(navigator.t - 2.0, INTERVAL / 2)
        )
        onset = vectors.shrunk(
            vectors.level(vectors.times(navigator.frame, change)),
            0.25 + 4 * navigator.gravity * navigator.level_bias_sigma(),
        )
        self.acceleration = max(self._by_gnss, vectors.norm(onset))
        if 0 <= dt < INTERVAL:
            return False
        delta_velocity, follows = history.delta_velocity(t), 0 < dt < 2.5 and history.covers(self._t)
        if follows:
            acceleration = vectors.scaled(vectors.subtract(velocity, self._velocity), 1 / dt)
            self.imu_force = vectors.scaled(vectors.subtract(delta_velocity, self._delta_velocity), 1 / dt)
            self.gnss_force = vectors.add_scaled(acceleration, vectors.DOWN, -navigator.gravity)
            self.noise = 1.2 * source.sigma / dt
            match.add(dt, self.imu_force, acceleration, self.noise * self.noise)
            self._by_gnss = vectors.norm(vectors.shrunk(vectors.level(acceleration), 3 * self.noise))
            if navigator.parameters.travels and not navigator.heading_known():  # slow turns are lost in GNSS's noise
                self._by_gnss = max(self._by_gnss, min(self._cornering(t, velocity), 3 * self.noise))
            if match.intervals >= 4:  # the mean has less noise, so it shows a gentler acceleration
                mean = vectors.shrunk(vectors.level(match.mean_acceleration), self.noise)
                self._by_gnss = max(self._by_gnss, vectors.norm(mean))
        else:
            match.restart()
            self.gnss_force = vectors.ZERO
            self._by_gnss = min(3.0, vectors.norm(vectors.shrunk(velocity, 5 * source.sigma)))
        self.acceleration = max(self._by_gnss, vectors.norm(onset))
        self._t, self._velocity, self._delta_velocity = t, velocity, delta_velocity
        return follows

    def align(self, source: GnssSource, wheel_speed: float) -> None:
        navigator, match, parameters = self._navigator, self._match, self._navigator.parameters
        nose, speed = (
            vectors.rotate(navigator.attitude_at(source.t), vectors.NORTH),
            vectors.level_norm(source.velocity),
        )
        off_track = vectors.wrapped(vectors.bearing(source.velocity) - vectors.bearing(nose))
        has_track = parameters.travels and vectors.level_norm(nose) > 0.5 and not source.is_rejecting()
        has_track = has_track and speed > max(6 * source.sigma, 1.2 * parameters.least_speed)
        if navigator.heading_known():
            if not self._check_by_acceleration() and has_track:
                self._check_by_track(off_track, speed, source.sigma)
        elif self._is_lost_in_flight(source.velocity):
            pass
        elif match.is_clear():
            self._align_heading(match.error(), match.error_sigma(), "heading from acceleration")
        elif has_track:
            self._find_by_track(off_track, speed, source.sigma, wheel_speed)
        if self._is_lost_in_flight(source.velocity):
            self._align_in_flight(nose, source.velocity)

    def turn_to_match(self) -> bool:
        """Align on the last interval alone, if a wrong heading explains how its two accelerations differ."""
        by_imu = vectors.times(self._navigator.frame, self.imu_force)
        level = vectors.level_norm(self.gnss_force)
        if (
            abs(vectors.level_norm(by_imu) - level) > 0.3 * level
            or vectors.distance(by_imu, self.gnss_force) < 0.8 * level
        ):
            return False
        error = vectors.bearing(self.gnss_force) - vectors.bearing(by_imu)
        self._align_heading(error, 0.3, "the acceleration contradicted the heading")
        self._navigator.reopen_gyro_bias(0.25, self._navigator.cause)
        self.confirmed_at = self._navigator.t
        return True

    def align_on_force(self, estimated: Vector, wanted: Vector, sigma: float, cause: str) -> None:
        """TRIAD: match the force to GNSS's, then swing about it to match a second direction. `sigma` is the swing's."""
        navigator, pivot = self._navigator, vectors.unit(self.gnss_force)
        tilt = vectors.rotation_between(vectors.times(navigator.frame, self.imu_force), pivot)
        level = vectors.from_rotation_vector(tilt)
        start, end = vectors.cross(pivot, vectors.rotate(level, estimated)), vectors.cross(pivot, wanted)
        swing = math.atan2(vectors.dot(pivot, vectors.cross(start, end)), vectors.dot(start, end))
        turn = vectors.multiply(vectors.from_rotation_vector(vectors.scaled(pivot, swing)), level)
        unsure = 0.07 + self.noise / navigator.gravity
        navigator.align_tilt(vectors.to_rotation_vector(turn), unsure, cause)
        navigator.align_heading(0.0, unsure, cause)
        navigator.kalman.add_noise_along(states.ATTITUDE, pivot, sigma * sigma)

    def _cornering(self, t: float, velocity: Vector) -> float:
        """Speed times the rate of turn, less what the gyro's bias may fake."""
        navigator = self._navigator
        bias = math.sqrt(navigator.kalman.variance_along(states.GYRO_BIAS, navigator.ned_from_body()[2]))
        return vectors.level_norm(velocity) * (abs(navigator.rate_at(t)[2]) - max(bias, vectors.DEGREE))

    def _is_lost_in_flight(self, velocity: Vector) -> bool:
        navigator, parameters = self._navigator, self._navigator.parameters
        lost = not navigator.heading_known() or navigator.tilt_sigma() > 0.3
        return parameters.flies and lost and vectors.level_norm(velocity) > 1.2 * parameters.least_speed

    def _align_in_flight(self, nose: Vector, velocity: Vector) -> None:
        """The force must match the acceleration, and the nose points roughly along the track."""
        navigator = self._navigator
        sigma = min(0.4, 0.08 + navigator.parameters.wind / vectors.norm(velocity))
        self.align_on_force(nose, velocity, sigma, "attitude from acceleration and track")
        self.confirmed_at = navigator.t

    def _align_heading(self, angle: float, sigma: float, cause: str) -> None:
        self._navigator.align_heading(angle, sigma, cause)
        self._navigator.verify_heading()

    def _check_by_acceleration(self) -> bool:
        """Returns whether that settled the matter."""
        navigator, match = self._navigator, self._match
        if not match.is_clear():
            return False
        error, sigma = match.error(), match.error_sigma()
        apart = math.sqrt(sigma * sigma + navigator.kalman.variance(states.HEADING))
        if abs(error) > (3 * apart + 0.15 if navigator.heading_verified() else 1.5 * apart):
            self._align_heading(error, sigma, "the acceleration contradicted the heading")
            navigator.kalman.add_noise(states.ATTITUDE, 2, 0.01)  # the wrong heading bent tilt and bias to fit
            navigator.reopen_gyro_bias(0.25, navigator.cause)
        elif abs(error) > 0.12:
            return False
        navigator.verify_heading()
        self.confirmed_at, self._astray = navigator.t, 0
        return True

    def _check_by_track(self, off_track: float, speed: float, sigma: float) -> None:
        navigator, parameters = self._navigator, self._navigator.parameters
        if abs(off_track) < ON_TRACK or (not parameters.flies and abs(off_track) > vectors.PI - ON_TRACK):
            self.confirmed_at, self._astray = navigator.t, 0
        elif parameters.flies:
            self._astray += speed > 2.4 * parameters.least_speed and abs(off_track) > WIDEST_DRIFT
        else:
            self._astray += speed > 15 * sigma + 5 * parameters.wind and not self._situation.with_antennas
        if self._astray >= 4:  # no wind or skid explains that for so long
            self._astray, self.confirmed_at = 0, vectors.NEVER
            navigator.lose_heading("the track contradicted the heading")
            bent = min(0.35, self.acceleration / navigator.gravity)
            navigator.kalman.add_noise(states.ATTITUDE, 2, bent * bent)
            navigator.reopen_gyro_bias(0.5, navigator.cause)

    def _find_by_track(self, off_track: float, speed: float, sigma: float, wheel_speed: float) -> None:
        """A rover or a boat points along its track, or against it."""
        navigator, odds = self._navigator, self._match.odds(off_track)
        unsure = 0.15 + (sigma + navigator.parameters.wind) / speed
        if unsure > navigator.parameters.lost_angle:
            return
        if abs(wheel_speed) > speed / 2:
            self._align_heading(
                off_track if wheel_speed > 0 else off_track + vectors.PI, unsure, "heading from the track"
            )
        elif abs(odds) > 12 and self._match.is_coherent():
            self._align_heading(off_track if odds > 0 else off_track + vectors.PI, unsure, "heading from the track")
        elif speed > FASTEST_REVERSE and odds > -2:
            self._align_heading(off_track, unsure, "heading from the track")
