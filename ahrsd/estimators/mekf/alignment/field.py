"""Heading from the magnetic field, and when the compass may start."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding import magnetometer
from ahrsd.estimators.mekf.aiding.magnetometer import Magnetometer
from ahrsd.estimators.mekf.alignment.motion import MotionAlignment
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

UNKNOWN_DECLINATION = 0.25
LEVEL_ENOUGH = 4 * vectors.DEGREE
SETTLING = 10.0
"""s after its start in which a compass is held against the model, as the tilt becomes known."""
LEAST_SPREAD = 0.25
"""The sine of the angle between force and field below which the two do not fix an attitude."""
GENTLE = 1.0
"""m/s²: less level acceleration leaves the tilt near enough for a first bearing."""


def model_mismatch(navigator: Navigator, field_ned: Vector) -> float:
    """µT between the field's shape and the model's. 0 if a good compass's errors explain it, or with no model."""
    shape, strength = magnetometer.shape(field_ned), vectors.norm(navigator.model_field)
    if strength == 0:
        return 0.0
    dip = vectors.norm(vectors.rotation_between(shape, navigator.model_field))
    fits = dip < 2 * vectors.DEGREE + 2 * navigator.tilt_sigma() and abs(vectors.norm(shape) / strength - 1) < 0.08
    return 0.0 if fits else vectors.distance(shape, navigator.model_field)


class FieldAlignment:
    def __init__(self, navigator: Navigator, compass: Magnetometer, motion: MotionAlignment) -> None:
        self._navigator, self._compass, self._motion = navigator, compass, motion
        self._guessed = self._true_north = self._has_model = False
        self._started_at = vectors.NEVER

    def step(self) -> bool:
        """Start the compass if it can. Returns False while it must wait for the tilt."""
        navigator, compass, situation = self._navigator, self._compass, self._compass.situation
        self._follow_north()
        if compass.started and navigator.heading_known():
            self._question_offset()
        if compass.started and navigator.heading_known():
            return True
        compass.started = False
        doubtful = compass.is_uncalibrated() or compass.disturbed or situation.with_gnss
        if not navigator.heading_known() and not (self._guessed and doubtful):
            navigator.turn_north(compass.heading_error(compass.measured()))  # to be going on with
            self._guessed = True
        # With GNSS velocity, the tilt of an accelerating sensor is only found once there is a heading.
        awaited = situation.with_gnss and situation.moving and not navigator.parameters.flies
        awaited = awaited and not navigator.parameters.travels
        if navigator.tilt_sigma() > (navigator.parameters.lost_angle if awaited else LEVEL_ENOUGH):
            return False
        if awaited and self._has_model and not navigator.heading_known() and not self._align_in_motion():
            return False
        compass.check_shape()
        measured = compass.measured()
        usable = navigator.heading_verified() or not compass.is_uncalibrated()
        if usable and compass.is_plausible(measured) and not compass.disturbed:
            self._start(measured)
        return True

    def _follow_north(self) -> None:
        """GNSS may make the heading true before there is a position to give the declination."""
        navigator, has_model = self._navigator, self._navigator.model_field[0] > 0
        if has_model == self._has_model and navigator.true_north == self._true_north:
            return
        if self._true_north or not has_model:
            if has_model:
                self._compass.reset_deviation(navigator.parameters.deviation, navigator.parameters.deviation_time)
            else:
                self._compass.reset_deviation(UNKNOWN_DECLINATION, -vectors.NEVER)
            self._compass.restart()
            if navigator.heading_known() and not navigator.heading_verified():
                navigator.lose_heading("the heading became a true one")
        self._has_model, self._true_north = has_model, navigator.true_north

    def _start(self, measured: Vector) -> None:
        navigator, compass = self._navigator, self._compass
        if not navigator.heading_known():
            sigma = navigator.parameters.lost_angle
            navigator.align_heading(compass.heading_error(measured), sigma, "heading from the compass")
        compass.start()
        self._started_at = navigator.t

    def _question_offset(self) -> None:
        """What parts strength and dip from the model may turn the bearing as much, until a turn shows the offset."""
        navigator, compass = self._navigator, self._compass
        if navigator.t - self._started_at > SETTLING or compass.down_offset_sigma() > 5:
            return
        error = model_mismatch(navigator, navigator.kalman.vector(states.FIELD))
        if error > 1.0 + 2 * compass.level_offset_sigma():
            navigator.kalman.add_noise(states.MAG_OFFSET, 3, error * error)
            compass.restart()
            if not navigator.heading_verified():
                navigator.lose_heading("the field differs from the model")

    def _align_in_motion(self) -> bool:
        """Under acceleration a bearing needs the tilt and the tilt a bearing, so find both from force and field.

        Returns whether the compass may start.
        """
        navigator, compass, motion = self._navigator, self._compass, self._motion
        if vectors.norm(motion.gnss_force) == 0:
            return False
        if navigator.tilt_sigma() < LEVEL_ENOUGH or motion.acceleration == 0:
            return True
        north = vectors.from_rotation_vector((0.0, 0.0, magnetometer.magnetic_north(navigator)))
        measured, model = compass.measured(), vectors.rotate(north, navigator.model_field)
        by_imu = vectors.norm(vectors.rotation_between(vectors.times(navigator.frame, motion.imu_force), measured))
        by_gnss = vectors.norm(vectors.rotation_between(motion.gnss_force, model))
        if compass.is_uncalibrated() or abs(by_imu - by_gnss) > 0.15 or math.sin(by_gnss) < LEAST_SPREAD:
            return motion.acceleration < GENTLE
        motion.align_on_force(measured, model, 0.05 / math.sin(by_gnss), "attitude from acceleration and the field")
        return True
