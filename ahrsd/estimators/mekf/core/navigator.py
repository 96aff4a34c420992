"""The estimate that the aiding sources share: it ties the gyro frame to north-east-down and carries the covariance.

Sources read it and add measurements. Alignment and the monitors reset it, through the methods that take a `cause`.
"""

import enum
import math

from ahrsd import earth, vectors
from ahrsd.estimators.mekf.core import error_model, states
from ahrsd.estimators.mekf.core.kalman import Kalman, Transition
from ahrsd.estimators.mekf.core.strapdown import Strapdown
from ahrsd.estimators.mekf.parameters import Parameters
from ahrsd.samples import Vector
from ahrsd.vectors import Matrix, Quaternion

EARTH_RADIUS = 6.371e6
EARTH_RATE = earth.ROTATION_RATE
THERMOMETER_TIME = 3.0
"""s over which the temperature is smoothed."""


class Heading(enum.Enum):
    """It changes in `align_heading`, `verify_heading` and `lose_heading`, and nowhere else."""

    UNKNOWN = enum.auto()
    """North is arbitrary, and the heading's variance is that of its drift"""
    COARSE = enum.auto()
    """From the compass or the track"""
    VERIFIED = enum.auto()
    """GNSS has shown it, by acceleration or by antennas"""


UNKNOWN, COARSE, VERIFIED = Heading


class Navigator:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.kalman = Kalman()
        self.strapdown = Strapdown()
        self._transition = Transition()
        self._temperature = self._thermometer = vectors.NEVER

        self.gravity = earth.STANDARD_GRAVITY
        self._earth_rate = vectors.ZERO
        self._meridian_slope = 0.0
        self.model_field = vectors.ZERO
        """The magnetic model's level strength, zero, and downward strength. All zero until there is a place"""
        self.declination = 0.0

        self.t = vectors.NEVER
        """Of the velocity and the covariance, which trail the strapdown by up to one step"""
        self._ned_from_gyro = vectors.IDENTITY
        self.frame = vectors.to_matrix(vectors.IDENTITY)
        """The same as a matrix"""
        self._delta_velocity = vectors.ZERO
        self._moved_velocity = self._moved_position = self._moved_wind = vectors.ZERO

        self.aligned = False
        self._heading = UNKNOWN
        self.over_ground = False
        """The velocity is tied to GNSS, and not merely to a motion model"""
        self.true_north = False
        self.alignments = 0
        """Counts every reset of the attitude, so that whatever remembers the old one can start again"""
        self.tilt_jump = self.heading_jump = 0.0
        """The sizes of the resets that `take_jumps` has not yet cleared"""
        self.cause = ""
        """Of the last reset"""

        self.kalman.size = states.COUNT if parameters.travels else states.GYRO_THERMAL
        error_model.start(self.kalman, parameters)
        self.kalman.restart(states.GNSS_DELAY, parameters.gnss_delay, parameters.gnss_delay_sigma)

    # Reading the estimate

    def heading_known(self) -> bool:
        return self._heading is not UNKNOWN

    def heading_verified(self) -> bool:
        return self._heading is VERIFIED

    def attitude(self) -> Quaternion:
        return vectors.multiply(self._ned_from_gyro, self.strapdown.attitude)

    def ned_from_body(self) -> Matrix:
        return vectors.product(self.frame, self.strapdown.matrix)

    def forward(self) -> Vector:
        return vectors.times(self.frame, vectors.times(self.strapdown.matrix, vectors.NORTH))

    def velocity(self) -> Vector:
        return self.kalman.vector(states.VELOCITY)

    def newest_velocity(self) -> Vector:
        """At the newest sample, where `velocity` is that of the last step."""
        gained = vectors.times(self.frame, vectors.subtract(self.strapdown.delta_velocity, self._delta_velocity))
        fall = self.gravity * (self.strapdown.t - self.t)
        return vectors.add_scaled(vectors.add(self.velocity(), gained), vectors.DOWN, fall)

    def tilt_sigma(self) -> float:
        """About the level axis that is least well known."""
        north, east, _ = self.kalman.block(states.ATTITUDE)
        half_difference = (north[0] - east[1]) / 2
        return math.sqrt((north[0] + east[1]) / 2 + math.sqrt(half_difference * half_difference + north[1] * north[1]))

    def heading_sigma(self) -> float:
        return math.sqrt(self.kalman.variance(states.HEADING)) if self.heading_known() else vectors.PI

    def level_bias_sigma(self) -> float:
        """Of the gyro's bias about the level axes."""
        north, east, _ = self.ned_from_body()
        kalman = self.kalman
        return math.sqrt(kalman.variance_along(states.GYRO_BIAS, north) + kalman.variance_along(states.GYRO_BIAS, east))

    def earth_rate_body(self) -> Vector:
        """What a still gyro reads besides its bias, once there is a place and a heading to work it out from."""
        if not self.heading_known():
            return vectors.ZERO
        return vectors.transposed_times(self.ned_from_body(), self._earth_rate)

    def gnss_delay(self) -> tuple[float, float]:
        """Its value and sigma."""
        return self.kalman.value[states.GNSS_DELAY], math.sqrt(self.kalman.variance(states.GNSS_DELAY))

    def covariance_ned(self) -> Matrix:
        return self.kalman.block(states.ATTITUDE)

    def bias_sigma(self) -> float:
        """Of the gyro's bias, about its worst axis."""
        known = self.kalman.block(states.GYRO_BIAS)
        return math.sqrt(max(known[0][0], known[1][1], known[2][2]))

    def lasting_states(self) -> dict[str, tuple[int, int]]:
        """The index and length of each state that is worth keeping across a restart."""
        return {
            "gyro_bias": (states.GYRO_BIAS, 3),
            "mag_offset": (states.MAG_OFFSET, 3),
            "gnss_delay": (states.GNSS_DELAY, 1),
            "mounting": (states.MOUNTING, 2),
        }

    def true_time(self, gnss_stamp: float) -> float:
        return gnss_stamp - self.kalman.value[states.GNSS_DELAY]

    def attitude_at(self, t: float) -> Quaternion:
        """Worked back with the bias as it is now known. With the old one, late measurements would correct it twice."""
        strapdown = self.strapdown
        turn = vectors.times(strapdown.matrix, strapdown.history.overturn(t, strapdown.gyro_bias))
        then = vectors.multiply(vectors.from_rotation_vector(turn), strapdown.history.attitude(t))
        return vectors.multiply(self._ned_from_gyro, then)

    def rate_at(self, t: float) -> Vector:
        """About north, east and down."""
        return vectors.times(self.frame, self.strapdown.history.rate(t, self.parameters.step / 2))

    def body_rate_at(self, t: float) -> Vector:
        return vectors.rotate(vectors.conjugate(self.attitude_at(t)), self.rate_at(t))

    def delta_velocity_since(self, t: float) -> Vector:
        return vectors.times(
            self.frame, vectors.subtract(self._delta_velocity, self.strapdown.history.delta_velocity(t))
        )

    def velocity_at(self, t: float) -> Vector:
        gained = vectors.add_scaled(self.delta_velocity_since(t), vectors.DOWN, self.gravity * (self.t - t))
        return vectors.subtract(self.velocity(), gained)

    # Prediction and correction

    def set_place(self, latitude: float, gravity: float, field_ned: Vector) -> None:
        """The first place turns a magnetic heading into a true one. Later ones follow the vehicle's travels."""
        self._earth_rate = EARTH_RATE * math.cos(latitude), 0.0, -EARTH_RATE * math.sin(latitude)
        self._meridian_slope = vectors.clamped(math.tan(latitude), -20.0, 20.0)
        self.gravity, self.declination = gravity, vectors.bearing(field_ned)
        self.model_field = vectors.level_norm(field_ned), 0.0, field_ned[2]
        if self.aligned and not self.true_north:
            self.turn_north(self.declination)
        self.true_north = True

    def take_temperature(self, celsius: float) -> None:
        if not -60 < celsius < 150:
            return
        if self._temperature == vectors.NEVER:
            self._temperature = celsius
            self.kalman.carry(states.GNSS_ERROR)
            self.kalman.reset(states.GYRO_THERMAL, 3, self.parameters.gyro_thermal)
        # One damaged reading must not move the bias, and no chip warms by more than a few kelvin a second.
        self._thermometer = vectors.clamped(celsius, self._temperature - 5, self._temperature + 5)

    def propagate(self) -> None:
        """Bring the states and the covariance up to the newest sample."""
        kalman, strapdown, transition, parameters = self.kalman, self.strapdown, self._transition, self.parameters
        dt = strapdown.t - self.t
        if dt <= 0:
            return
        gained = vectors.times(self.frame, vectors.subtract(strapdown.delta_velocity, self._delta_velocity))
        before, after = self.velocity(), self.newest_velocity()
        if self._earth_rate[0] != 0 and self.heading_known():
            after = self._follow_earth(after, dt)
        kalman.set_vector(states.VELOCITY, after)
        warming = (self._thermometer - self._temperature) * dt / (dt + THERMOMETER_TIME)
        self._temperature += warming
        bias = vectors.add_scaled(kalman.vector(states.GYRO_BIAS), kalman.vector(states.GYRO_DRIFT), dt)
        kalman.set_vector(states.GYRO_BIAS, vectors.add_scaled(bias, kalman.vector(states.GYRO_THERMAL), warming))

        strapdown.hold_jacobians(dt)
        error_model.add_imu_errors(transition, strapdown, self.frame, dt, warming)
        # Counting corrections as motion makes this the invariant filter: a turn of the whole solution about the
        # vertical then stays unobservable, where a plain one would take its own noise for news of the heading.
        # With GNSS and no heading, level forces point nowhere in particular, and must teach nothing about it.
        with_heading = self.heading_known() or not self.over_ground
        error_model.add_rotation(transition, states.VELOCITY, vectors.add(gained, self._moved_velocity), with_heading)
        if kalman.variance(states.POSITION) > 0:
            travelled = vectors.scaled(vectors.add(before, after), dt / 2)
            kalman.set_vector(states.POSITION, vectors.add(kalman.vector(states.POSITION), travelled))
            moved = vectors.scaled(vectors.add_scaled(self._moved_velocity, gained, 0.5), dt)
            error_model.add_rotation(
                transition, states.POSITION, vectors.add(moved, self._moved_position), with_heading
            )
            transition.add_block(states.POSITION, states.VELOCITY, vectors.diagonal((dt, dt, dt)))
        transition.add(states.WIND, states.HEADING, -self._moved_wind[1])
        transition.add(states.WIND + 1, states.HEADING, self._moved_wind[0])
        self._moved_velocity = self._moved_position = self._moved_wind = vectors.ZERO
        kalman.transform(transition)

        unexplained = 1.0 if self._temperature == vectors.NEVER else parameters.thermal_share
        drift = max(parameters.gyro_drift * unexplained, 0.6 * vectors.norm(kalman.vector(states.GYRO_DRIFT)))
        kalman.set_gauss_markov(states.GYRO_DRIFT, 3, drift, parameters.drift_time)
        kalman.decay(dt)
        error_model.add_process_noise(kalman, parameters, strapdown, dt, self.gravity)
        kalman.limit(states.ATTITUDE, 3, 1.0)
        kalman.limit(states.VELOCITY, 6, 1000.0)
        self.t, self._delta_velocity = strapdown.t, strapdown.delta_velocity
        strapdown.attitude = vectors.normalised(strapdown.attitude)
        strapdown.clear_sums()
        self.calibrate_strapdown()

    def _follow_earth(self, velocity: Vector, dt: float) -> Vector:
        """Turn the frame with the Earth and with travel over it. Returns the velocity after the Coriolis force."""
        transport = vectors.vector(velocity[1], -velocity[0], -velocity[1] * self._meridian_slope)
        rate = vectors.add_scaled(self._earth_rate, transport, 1 / EARTH_RADIUS)
        self._turn_frame(vectors.scaled(rate, -dt))
        return vectors.add_scaled(velocity, vectors.cross(vectors.add(self._earth_rate, rate), velocity), -dt)

    def correct(self) -> None:
        """Move the estimate by the corrections of the updates so far."""
        kalman = self.kalman
        turn = kalman.corrections(states.ATTITUDE)
        self._turn_frame(turn)
        if abs(turn[2]) > 1e-4 and self.over_ground:
            # The tilt's errors turn too, or the correction would pass for a turn that shows the accelerometer's bias.
            self._add_turn(states.ATTITUDE, turn[2])
            kalman.transform(self._transition)
        self._moved_velocity = vectors.add(self._moved_velocity, kalman.corrections(states.VELOCITY))
        self._moved_position = vectors.add(self._moved_position, kalman.corrections(states.POSITION))
        self._moved_wind = vectors.add(self._moved_wind, kalman.corrections(states.WIND))
        kalman.correct()
        kalman.set_vector(states.ATTITUDE, vectors.ZERO)
        kalman.value[states.GNSS_DELAY] = vectors.clamped(kalman.value[states.GNSS_DELAY], 0.0, 1.0)
        self.calibrate_strapdown()

    def calibrate_strapdown(self) -> None:
        kalman, strapdown, at = self.kalman, self.strapdown, states.GYRO_MATRIX
        errors = vectors.transposed((kalman.vector(at), kalman.vector(at + 3), kalman.vector(at + 6)))
        strapdown.gyro_matrix = vectors.blend(vectors.diagonal((1.0, 1.0, 1.0)), errors, -1.0)
        strapdown.gyro_bias = kalman.vector(states.GYRO_BIAS)
        strapdown.accel_bias = kalman.vector(states.ACCEL_BIAS)
        strapdown.accel_gain = vectors.subtract((1.0, 1.0, 1.0), kalman.vector(states.ACCEL_SCALE))
        strapdown.accel_delay = kalman.value[states.ACCEL_DELAY]

    def _turn_frame(self, turn: Vector) -> None:
        turned = vectors.multiply(vectors.from_rotation_vector(turn), self._ned_from_gyro)
        self._ned_from_gyro = vectors.normalised(turned)
        self.frame = vectors.to_matrix(self._ned_from_gyro)

    def _add_turn(self, first: int, angle: float) -> None:
        for i in range(2):
            self._transition.add(first + i, first + i, math.cos(angle) - 1)
            self._transition.add(first + i, first + 1 - i, (2 * i - 1) * math.sin(angle))

    # Resets

    def begin(self) -> None:
        """Start, or start again, at the newest sample."""
        self.t, self._delta_velocity = self.strapdown.t, self.strapdown.delta_velocity
        self.strapdown.clear_sums()
        self.aligned, self.over_ground = True, False

    def lose_attitude(self, cause: str) -> None:
        self.aligned, self.cause = False, cause

    def turn_north(self, angle: float) -> None:
        """Turn the estimate about the vertical, with its errors. A velocity that GNSS gave stays as it is."""
        self.propagate()
        kalman, turn = self.kalman, vectors.from_rotation_vector((0.0, 0.0, angle))
        self._turn_frame((0.0, 0.0, angle))
        self._add_turn(states.ATTITUDE, angle)
        self._add_turn(states.VELOCITY, angle)
        self._add_turn(states.POSITION, angle)
        kalman.transform(self._transition)
        if not self.over_ground:
            kalman.set_vector(states.VELOCITY, vectors.rotate(turn, self.velocity()))
            kalman.set_vector(states.POSITION, vectors.rotate(turn, kalman.vector(states.POSITION)))
            kalman.set_vector(states.WIND, vectors.rotate(turn, kalman.vector(states.WIND)))

    def align_heading(self, angle: float, sigma: float, cause: str) -> None:
        self.turn_north(angle)
        if self.over_ground:
            self.kalman.reset(states.VELOCITY, 3, 1.0 + math.sqrt(self.kalman.variance(states.VELOCITY)))
        else:  # the velocity was integrated with this heading, so it shares the heading's error
            self._moved_velocity = self.velocity()
        self.kalman.reset(states.HEADING, 1, min(sigma, self.parameters.lost_angle))
        self._heading, self.cause = COARSE, cause
        self.heading_jump += abs(vectors.wrapped(angle))
        self.alignments += 1

    def verify_heading(self) -> None:
        self._heading, self.true_north = VERIFIED, True

    def lose_heading(self, cause: str) -> None:
        self._heading, self.cause = UNKNOWN, cause
        self.kalman.reset(states.HEADING, 1, vectors.DEGREE)

    def align_tilt(self, turn: Vector, sigma: float, cause: str) -> None:
        """Turn the estimate and forget its attitude. The caller aligns the heading if it knows it."""
        self.propagate()
        self._turn_frame(turn)
        self.lose_heading(cause)
        self.kalman.reset(states.ATTITUDE, 2, sigma)
        self.kalman.reset(states.VELOCITY, 3, 2.0 + math.sqrt(self.kalman.variance(states.VELOCITY)))
        self.tilt_jump += vectors.norm(turn)
        self.alignments += 1

    def note_jump(self, angle: float, cause: str) -> None:
        """For a correction so large that a user must know of it."""
        self.heading_jump += angle
        self.cause = cause

    def take_jumps(self, tilt_counts: bool, heading_counts: bool) -> float:
        jump = max(self.tilt_jump if tilt_counts else 0.0, self.heading_jump if heading_counts else 0.0)
        self.tilt_jump = self.heading_jump = 0.0
        return jump

    def reset_velocity(self, velocity: Vector, sigma: float, over_ground: bool) -> None:
        self.kalman.set_vector(states.VELOCITY, velocity)
        self.kalman.reset(states.VELOCITY, 3, sigma)
        self._moved_velocity = vectors.ZERO if over_ground else velocity
        self.over_ground, self.true_north = over_ground, self.true_north or over_ground

    def reset_position(self, position: Vector, sigma: float) -> None:
        """With a sigma of 0 the position is no longer carried."""
        self.kalman.set_vector(states.POSITION, position)
        self.kalman.reset(states.POSITION, 3, sigma)

    def reopen_gyro_bias(self, share: float, cause: str) -> None:
        """For a bias that was learned wrongly, or that jumped: its sigma becomes this share of the first one."""
        known = self.kalman.block(states.GYRO_BIAS)
        missing = vectors.square(share * self.parameters.gyro_bias) - min(known[0][0], known[1][1], known[2][2])
        self.kalman.add_noise(states.GYRO_BIAS, 3, max(0.0, missing))
        self.cause = cause
