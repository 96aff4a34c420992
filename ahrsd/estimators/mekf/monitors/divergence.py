"""Notices that the estimate has left the truth. It then forgets what was learned meanwhile, and aligns afresh."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.gnss import GnssSource
from ahrsd.estimators.mekf.aiding.nonholonomic import Nonholonomic
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.alignment.motion import MotionAlignment
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Kalman
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.monitors.validity import Validity
from ahrsd.samples import Vector

SMOOTHING = 1.0
LEAST_ERROR = 4 * vectors.DEGREE
RELAPSE = 30.0
"""s within which a second divergence shows that the copy's gyro bias is wrong too."""


class DivergenceMonitor:
    def __init__(self, navigator: Navigator, situation: Situation, validity: Validity) -> None:
        self._navigator, self._situation, self._validity = navigator, situation, validity
        self._older, self._newer = Kalman(), Kalman()
        self._copied_at = self._diverged_at = vectors.NEVER
        self._quick = self._force = self._mismatch = vectors.ZERO
        self.noise_factor = 1.0
        """How many times its assumed variance the gyro's noise is being given"""
        self.push = 0.0
        """The lasting level acceleration that no likely tilt error explains"""
        self.restart()

    def restart(self) -> None:
        self._delta_velocity = self._navigator.strapdown.delta_velocity
        self._age = self._pushed = self._tilted = 0.0
        self._mismatches = 0

    def keep_copy(self) -> None:
        """Of the states that outlast an alignment. The older copy is from well before any trouble."""
        navigator, first = self._navigator, self._copied_at == vectors.NEVER
        healthy = self._validity.tilt_valid and self.noise_factor == 1 and self._mismatches == 0 and self._tilted == 0
        if first or (healthy and abs(navigator.t - self._copied_at) > navigator.parameters.checkpoint_time):
            self._older.copy(navigator.kalman if first else self._newer, states.GYRO_BIAS)
            self._newer.copy(navigator.kalman, states.GYRO_BIAS)
            self._copied_at = navigator.t

    def _diverge(self, cause: str) -> None:
        navigator = self._navigator
        navigator.kalman.copy(self._older, states.GYRO_BIAS)
        self._newer.copy(self._older, states.GYRO_BIAS)
        navigator.reopen_gyro_bias(1.0 if abs(navigator.t - self._diverged_at) < RELAPSE else 0.05, cause)
        navigator.calibrate_strapdown()
        navigator.lose_attitude(cause)
        self._diverged_at = navigator.t

    def give_way(self, source: Source, dt: float) -> None:
        """Innovations that keep one sign mean that the gyro has done something that the model does not allow."""
        strain, kalman = 0.0 if source.is_rejecting() else source.strain, self._navigator.kalman
        parameters = self._navigator.parameters
        kalman.add_noise(states.ATTITUDE, 3, vectors.square(strain * parameters.strain_noise) * dt)
        kalman.add_noise(states.GYRO_BIAS, 3, vectors.square(strain * parameters.strain_walk) * dt)
        self.noise_factor = 1 + vectors.square(strain * parameters.strain_noise / parameters.gyro_noise)

    def check_gnss(self, source: GnssSource, motion: MotionAlignment) -> None:
        """An attitude error parts the two accelerations for good. A receiver's fault parts them only as it changes."""
        navigator, last = self._navigator, self._mismatch
        self._mismatch = vectors.subtract(motion.gnss_force, vectors.times(navigator.frame, motion.imu_force))
        size, least = vectors.norm(self._mismatch), 0.2 + 2 * motion.noise + 0.1 * motion.acceleration
        by_rotation = abs(vectors.norm(motion.gnss_force) - vectors.norm(motion.imu_force)) < least + 0.3 * size
        if not (source.is_rejecting() and size > least and by_rotation):
            self._mismatches = 0
            patience = navigator.parameters.gnss_patience if navigator.heading_known() else 1.0
            if source.rejected_for() > (patience if size < least else 2 * patience):
                source.restart()
            return
        self._mismatches = self._mismatches + 1 if vectors.distance(self._mismatch, last) < 0.6 * size else 1
        if size > 2 * least:
            self._validity.doubt_tilt(1.2, "GNSS and the IMU disagree on the acceleration")
        if self._mismatches >= 2 and self._situation.with_antennas and motion.turn_to_match():
            self._mismatches = 0  # aligning afresh would only take the antennas' heading again
        elif self._mismatches >= 3:
            self._diverge("GNSS and the IMU disagreed on the acceleration")

    def check_position(self, source: GnssSource) -> None:
        """The source takes a jump of the position in its stride, so what it rejects is the estimate's error."""
        if source.is_rejecting():
            self._validity.doubt_tilt(1.2, "GNSS and the IMU disagree on the position")
        if source.rejected_for() > 2.0:
            self._diverge("GNSS and the IMU disagreed on the position")

    def check_model(self, model: Nonholonomic) -> None:
        """With GNSS it is the motion model that is wrong. Without, it is the estimate."""
        navigator, situation, lasted = self._navigator, self._situation, model.rejected_for()
        if model.set_aside:
            if not model.is_agitated():  # it flies again, so the velocity has drifted meanwhile
                navigator.kalman.add_noise(states.VELOCITY, 3, model.innovation * model.innovation)
            return
        if situation.with_gnss or situation.with_antennas:
            return
        if lasted > 1.0:
            self._validity.doubt_tilt(1.0, "the motion disagrees with the vehicle's model")
        if lasted > 3.0:
            self._diverge("the motion disagreed with the vehicle's model")

    def check_gravity(self, dt: float, holding: bool) -> None:
        """Without GNSS, and not in flight, the force should soon point up again. `holding` is the position hold."""
        navigator, parameters = self._navigator, self._navigator.parameters
        force = vectors.scaled(vectors.subtract(navigator.strapdown.delta_velocity, self._delta_velocity), 1 / dt)
        self._delta_velocity = navigator.strapdown.delta_velocity
        self._age += dt
        share = dt / min(self._age, SMOOTHING + dt)
        self._quick = vectors.towards(self._quick, force, share)
        self._force = vectors.towards(self._force, self._quick, share)
        mean, unsure = vectors.times(navigator.frame, self._force), 3 * navigator.tilt_sigma()
        self.push = max(0.0, vectors.level_norm(mean) - navigator.gravity * unsure)
        flying = parameters.flies and vectors.norm(navigator.velocity()) > parameters.least_speed
        if self._situation.with_gnss or flying or math.atan2(vectors.level_norm(mean), -mean[2]) < LEAST_ERROR + unsure:
            self._pushed = self._tilted = 0.0
            return
        tilted = self._looks_tilted(vectors.times(navigator.frame, self._quick))
        self._tilted = self._tilted + dt if tilted else max(0.0, self._tilted - 2 * dt)
        self._pushed += dt if holding else 0.0
        if self._tilted > 1.0 or self._pushed > parameters.push_time:
            self._validity.doubt_tilt(1.0, "gravity points elsewhere")
        if self._tilted > 2.5 or self._pushed > parameters.longest_push:
            self._diverge("gravity pointed elsewhere")

    def _looks_tilted(self, force_ned: Vector) -> bool:
        """A level push adds to gravity. A tilt error only turns it."""
        gravity, kalman = self._navigator.gravity, self._navigator.kalman
        doubt = 0.02 + math.sqrt(kalman.variance_along(states.ACCEL_BIAS, self._navigator.ned_from_body()[2]))
        return abs(vectors.norm(force_ned) - gravity) < 0.6 * abs(force_ned[2] + gravity) - doubt
