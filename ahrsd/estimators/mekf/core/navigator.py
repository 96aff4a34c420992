"""The estimate that the aiding sources share: it ties the gyro frame to north-east-down and carries the covariance."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Kalman
from ahrsd.estimators.mekf.core.strapdown import Strapdown
from ahrsd.estimators.mekf.parameters import Profile
from ahrsd.estimators.vectors import Matrix, Quaternion
from ahrsd.samples import Vector

EARTH_RADIUS = 6.371e6
EARTH_RATE = 7.292115e-5
LOST = 0.5
"""rad: with a sigma beyond this an angle is not known, and a linear filter cannot find it."""
TETHER_TIME = 1200.0
GNSS_TIMEOUT = 1.6


class Navigator:
    def __init__(self, profile: Profile) -> None:
        self.kalman = Kalman()
        self.strapdown = Strapdown()
        self.travels = profile.travels
        self.flies = profile.flies
        self.top_speed = profile.top_speed
        self.gyro_noise = profile.gyro_noise
        self.accel_noise = profile.accel_noise
        self._gyro_rate_noise = profile.gyro_rate_noise
        self._accel_force_noise = profile.accel_force_noise
        self._gyro_bias = profile.gyro_bias
        self._gyro_bias_walk = profile.gyro_bias_walk
        self._accel_bias_walk = profile.accel_bias_walk
        self.roughness = 1.0
        """How many times the assumed variance the IMU's noise has proved to be"""
        self.velocity_misfit = 0.0
        """The variance of the GNSS velocity's lasting errors, which the filter takes for independent ones"""
        self.compass_misfit = 0.0
        """The variance of the compass's errors that its states do not explain, as a heading"""
        self.gravity = 9.80665
        self._spin = vectors.ZERO
        self._meridian_slope = 0.0

        self.t = vectors.NEVER
        """Of the velocity and the covariance, which trail the strapdown by up to one step"""
        self.ned_from_gyro = vectors.NO_TURN
        self.frame = vectors.to_matrix(vectors.NO_TURN)
        """The same as a matrix"""
        self._impulse = vectors.ZERO
        self._moved_velocity = vectors.ZERO
        self._moved_excursion = vectors.ZERO
        self._moved_wind = vectors.ZERO

        self.aligned = False
        self.heading_known = False
        """Until then north is arbitrary, and the heading's variance is that of its drift"""
        self.heading_verified = False
        """GNSS has shown the heading, so it does not rest on the compass alone"""
        self.over_ground = False
        """The velocity is tied to GNSS, and not merely to a motion model"""
        self.true_north = False
        self.at_rest = False
        self.gnss_at = vectors.NEVER
        self.antennas_at = vectors.NEVER
        self.confirmed_at = vectors.NEVER
        """When the vehicle's motion last agreed with the heading"""
        self.moving_at = vectors.NEVER
        self.turning_until = vectors.NEVER
        self.tilt_doubted_until = vectors.NEVER
        self.heading_doubted_until = vectors.NEVER
        self.cruising_speed = 0.0
        """The last speed that an aircraft was known to have"""
        self.cruising_at = vectors.NEVER
        self._diverged_at = vectors.NEVER
        self.alignments = 0
        self.tilt_was_valid = False
        self.heading_was_valid = False
        self.resets = 0
        self.reset_angle = 0.0

        kalman = self.kalman
        kalman.size = states.COUNT if profile.travels else states.GNSS_DELAY
        kalman.reset(states.GYRO_BIAS, 3, profile.gyro_bias)
        kalman.reset(states.ACCEL_BIAS, 3, profile.accel_bias)
        kalman.reset(states.GYRO_MATRIX, 9, profile.gyro_cross_axis)
        for i in range(3):
            kalman.reset(states.GYRO_MATRIX + 4 * i, 1, profile.gyro_scale)
        kalman.reset(states.ACCEL_SCALE, 3, profile.accel_scale)
        kalman.reset(states.ACCEL_DELAY, 1, profile.accel_delay)

    def set_place(self, latitude: float, gravity: float) -> None:
        self._spin = EARTH_RATE * math.cos(latitude), 0.0, -EARTH_RATE * math.sin(latitude)
        self._meridian_slope = max(-20.0, min(20.0, math.tan(latitude)))
        self.gravity = gravity

    def earth_rate_body(self) -> Vector:
        """What a still gyro reads besides its bias, once there is a place and a heading to work it out from."""
        return vectors.transposed_times(self.ned_from_body(), self._spin) if self.heading_known else vectors.ZERO

    def attitude(self) -> Quaternion:
        return vectors.multiply(self.ned_from_gyro, self.strapdown.attitude)

    def ned_from_body(self) -> Matrix:
        return vectors.product(self.frame, self.strapdown.matrix)

    def velocity(self) -> Vector:
        return self.kalman.vector(states.VELOCITY)

    def tilt_sigma(self) -> float:
        """About the worse level axis."""
        north, east, _ = self.kalman.block(states.ATTITUDE)
        half_difference = (north[0] - east[1]) / 2
        return math.sqrt((north[0] + east[1]) / 2 + math.sqrt(half_difference * half_difference + north[1] * north[1]))

    def heading_sigma(self) -> float:
        return math.sqrt(self.kalman.variance(states.HEADING)) if self.heading_known else vectors.PI

    def tilt_drift(self) -> float:
        """The sigma of the gyro's bias about the level axes."""
        north, east, _ = self.ned_from_body()
        return math.sqrt(
            self.kalman.variance_along(states.GYRO_BIAS, north) + self.kalman.variance_along(states.GYRO_BIAS, east)
        )

    def covariance_ned(self) -> Matrix:
        return self.kalman.block(states.ATTITUDE)

    def gnss_delay(self) -> tuple[float, float]:
        """Its value and sigma."""
        return self.kalman.value[states.GNSS_DELAY], math.sqrt(self.kalman.variance(states.GNSS_DELAY))

    def has_gnss(self) -> bool:
        return self.t - self.gnss_at < GNSS_TIMEOUT

    def has_antennas(self) -> bool:
        return self.t - self.antennas_at < GNSS_TIMEOUT

    def heading_is_held(self) -> bool:
        """Whether GNSS has the heading in hand, so that it owes nothing to the compass."""
        return (
            self.heading_verified
            and self.heading_sigma() < 3 * vectors.DEGREE
            and (self.has_antennas() or self.has_gnss())
        )

    def true_time(self, stamp: float) -> float:
        return stamp - self.kalman.value[states.GNSS_DELAY]

    def attitude_at(self, t: float) -> Quaternion:
        """Worked back with the bias as it is now known. With the old one, late measurements would correct it twice."""
        strapdown = self.strapdown
        turn = vectors.times(strapdown.matrix, strapdown.history.overturn(t, strapdown.gyro_bias))
        return vectors.multiply(
            self.ned_from_gyro, vectors.multiply(vectors.from_turn(turn), strapdown.history.attitude(t))
        )

    def rate_at(self, t: float) -> Vector:
        """About north, east and down."""
        return vectors.times(self.frame, self.strapdown.history.rate(t, 0.04))

    def body_rate_at(self, t: float) -> Vector:
        return vectors.rotate(vectors.conjugate(self.attitude_at(t)), self.rate_at(t))

    def impulse_since(self, t: float) -> Vector:
        return vectors.times(self.frame, vectors.subtract(self._impulse, self.strapdown.history.impulse(t)))

    def velocity_at(self, t: float) -> Vector:
        gained = vectors.add_scaled(self.impulse_since(t), vectors.DOWN, self.gravity * (self.t - t))
        return vectors.subtract(self.velocity(), gained)

    def propagate(self) -> None:
        """Bring the velocity and the covariance up to the newest sample."""
        kalman, strapdown = self.kalman, self.strapdown
        dt = strapdown.t - self.t
        if dt <= 0:
            return
        impulse = vectors.times(self.frame, vectors.subtract(strapdown.impulse, self._impulse))
        before = self.velocity()
        after = vectors.add_scaled(vectors.add(before, impulse), vectors.DOWN, self.gravity * dt)
        if self._spin[0] != 0 and self.heading_known:
            after = self._follow_earth(after, dt)
        kalman.set_vector(states.VELOCITY, after)
        if not self.travels:
            mean = vectors.towards(before, after, 0.5)
            kalman.set_vector(states.EXCURSION, vectors.add_scaled(kalman.vector(states.EXCURSION), mean, dt))
        strapdown.steady_slopes(dt)
        self._couple_errors(impulse, dt)
        kalman.transition()
        self._add_noise(dt)
        kalman.tether(states.ACCEL_BIAS, states.FIELD, dt / TETHER_TIME)
        self.t, self._impulse = strapdown.t, strapdown.impulse
        strapdown.attitude = vectors.normalised(strapdown.attitude)
        strapdown.clear_slopes()

    def _follow_earth(self, velocity: Vector, dt: float) -> Vector:
        """Turn the frame with the Earth and with travel over it. Returns the velocity after the Coriolis force."""
        spin, slope = self._spin, self._meridian_slope
        rate = vectors.add_scaled(spin, (velocity[1], -velocity[0], -velocity[1] * slope), 1 / EARTH_RADIUS)
        self._turn_frame(vectors.scaled(rate, -dt))
        return vectors.add_scaled(velocity, vectors.cross(vectors.add(spin, rate), velocity), -dt)

    def _couple_errors(self, impulse: Vector, dt: float) -> None:
        kalman, strapdown = self.kalman, self.strapdown
        against = vectors.blend(vectors.ZEROS, self.frame, -1.0)
        by_bias = vectors.product(against, strapdown.by_bias)
        kalman.couple_block(states.ATTITUDE, states.GYRO_BIAS, by_bias)
        kalman.couple_block(states.ATTITUDE, states.GYRO_MATRIX, vectors.product(against, strapdown.by_roll_rate))
        kalman.couple_block(states.ATTITUDE, states.GYRO_MATRIX + 3, vectors.product(against, strapdown.by_pitch_rate))
        kalman.couple_block(states.ATTITUDE, states.GYRO_MATRIX + 6, vectors.product(against, strapdown.by_yaw_rate))

        # Counting corrections as motion makes this the invariant filter: a turn of the whole solution about the
        # vertical then stays unobservable, where a plain one would take its own noise for news of the heading.
        by_attitude = vectors.skew(vectors.scaled(vectors.add(impulse, self._moved_velocity), -1.0))
        if self.over_ground and not self.heading_known:
            # Level forces point nowhere in particular, so they must not teach the gyro's bias about the vertical.
            by_attitude = vectors.product(by_attitude, vectors.diagonal((1.0, 1.0, 0.0)))
        kalman.couple_block(states.VELOCITY, states.ATTITUDE, by_attitude)
        kalman.couple_block(states.VELOCITY, states.ACCEL_BIAS, by_bias)
        kalman.couple_block(states.VELOCITY, states.ACCEL_SCALE, vectors.product(against, strapdown.by_accel_scale))
        by_delay = vectors.times(against, strapdown.by_accel_delay)
        for i in range(3):
            kalman.couple(states.VELOCITY + i, states.ACCEL_DELAY, vectors.dot(by_delay, vectors.axis(i)))
        if self.travels:
            kalman.couple(states.WIND, states.HEADING, -self._moved_wind[1])
            kalman.couple(states.WIND + 1, states.HEADING, self._moved_wind[0])
        else:
            moved = vectors.add_scaled(
                self._moved_excursion, vectors.add_scaled(self._moved_velocity, impulse, 0.5), dt
            )
            kalman.couple_block(states.EXCURSION, states.ATTITUDE, vectors.skew(vectors.scaled(moved, -1.0)))
            kalman.couple_block(states.EXCURSION, states.VELOCITY, vectors.diagonal((dt, dt, dt)))
        self._moved_velocity = self._moved_excursion = self._moved_wind = vectors.ZERO

    def _add_noise(self, dt: float) -> None:
        kalman, strapdown = self.kalman, self.strapdown
        turning = vectors.square(self._gyro_rate_noise) * strapdown.rate_energy
        load = max(0.0, strapdown.force_energy - self.gravity * self.gravity * dt)
        loading = vectors.square(self._accel_force_noise) * load
        roughness = 1.0 if self.at_rest else self.roughness
        kalman.widen(states.ATTITUDE, 3, roughness * vectors.square(self.gyro_noise) * dt + turning)
        kalman.widen(states.VELOCITY, 3, roughness * (vectors.square(self.accel_noise) * dt + loading))
        kalman.widen(states.GYRO_BIAS, 3, roughness * vectors.square(self._gyro_bias_walk) * dt)
        kalman.widen(states.ACCEL_BIAS, 3, roughness * vectors.square(self._accel_bias_walk) * dt)
        kalman.widen(states.GYRO_MATRIX, 12, 1e-11 * dt)  # scale follows temperature, by some 0.1% in a day
        if kalman.variance(states.HEADING) > LOST * LOST:
            self.lose_heading()
        kalman.limit(states.ATTITUDE, 2, 1.0)
        kalman.limit(states.VELOCITY, 6, 1000.0)
        kalman.limit(states.ACCEL_BIAS, 3, 0.25)

    def settle(self) -> None:
        """Move the estimate by the corrections of the updates so far."""
        kalman, strapdown = self.kalman, self.strapdown
        turn = kalman.corrections(states.ATTITUDE)
        self._turn_frame(turn)
        if abs(turn[2]) > 1e-4 and self.has_gnss():
            # The tilt's errors turn too, or the correction would pass for a turn that shows the accelerometer's bias.
            for i in range(2):
                kalman.couple(states.ATTITUDE + i, states.ATTITUDE + i, math.cos(turn[2]) - 1)
                kalman.couple(states.ATTITUDE + i, states.ATTITUDE + 1 - i, (2 * i - 1) * math.sin(turn[2]))
            kalman.transition()
        self._moved_velocity = vectors.add(self._moved_velocity, kalman.corrections(states.VELOCITY))
        self._moved_excursion = vectors.add(self._moved_excursion, kalman.corrections(states.EXCURSION))
        self._moved_wind = vectors.add(self._moved_wind, kalman.corrections(states.WIND))
        kalman.settle()
        kalman.set_vector(states.ATTITUDE, vectors.ZERO)
        kalman.value[states.GNSS_DELAY] = max(0.0, min(1.0, kalman.value[states.GNSS_DELAY]))
        at = states.GYRO_MATRIX
        errors = vectors.transposed((kalman.vector(at), kalman.vector(at + 3), kalman.vector(at + 6)))
        strapdown.gyro_matrix = vectors.blend(vectors.diagonal((1.0, 1.0, 1.0)), errors, -1.0)
        strapdown.gyro_bias = kalman.vector(states.GYRO_BIAS)
        strapdown.accel_bias = kalman.vector(states.ACCEL_BIAS)
        strapdown.accel_gain = vectors.subtract((1.0, 1.0, 1.0), kalman.vector(states.ACCEL_SCALE))
        strapdown.accel_delay = kalman.value[states.ACCEL_DELAY]

    def _turn_frame(self, turn: Vector) -> None:
        self.ned_from_gyro = vectors.normalised(vectors.multiply(vectors.from_turn(turn), self.ned_from_gyro))
        self.frame = vectors.to_matrix(self.ned_from_gyro)

    def begin(self) -> None:
        """Start, or start again, at the newest sample."""
        self.t, self._impulse = self.strapdown.t, self.strapdown.impulse
        self.strapdown.clear_slopes()
        self.aligned = True
        self.over_ground = self.at_rest = False
        self.gnss_at = self.antennas_at = self.confirmed_at = self.moving_at = vectors.NEVER
        self.tilt_doubted_until = self.heading_doubted_until = self.turning_until = vectors.NEVER

    def turn_north(self, angle: float) -> None:
        """Turn the estimate about the vertical, with its errors. A velocity that GNSS gave stays as it is."""
        self.propagate()
        kalman = self.kalman
        turn = vectors.to_matrix(vectors.from_turn((0.0, 0.0, angle)))
        change = vectors.blend(turn, vectors.diagonal((1.0, 1.0, 1.0)), -1.0)
        self._turn_frame((0.0, 0.0, angle))
        kalman.couple_block(states.ATTITUDE, states.ATTITUDE, change)
        kalman.couple_block(states.VELOCITY, states.VELOCITY, change)
        kalman.couple_block(states.EXCURSION, states.EXCURSION, change)
        kalman.transition()
        kalman.set_vector(states.EXCURSION, vectors.times(turn, kalman.vector(states.EXCURSION)))
        if not self.over_ground:
            kalman.set_vector(states.VELOCITY, vectors.times(turn, self.velocity()))
            kalman.set_vector(states.WIND, vectors.times(turn, kalman.vector(states.WIND)))

    def align_heading(self, angle: float, sigma: float, verified: bool) -> None:
        self.turn_north(angle)
        self.alignments += 1
        if self.over_ground:
            self.kalman.reset(states.VELOCITY, 3, 1.0 + math.sqrt(self.kalman.variance(states.VELOCITY)))
        else:  # the velocity was integrated with this heading, so it shares the heading's error
            self._moved_velocity = self.velocity()
        self.kalman.reset(states.HEADING, 1, min(sigma, 0.9 * LOST))
        self.heading_known, self.heading_verified = True, verified
        self.heading_doubted_until = vectors.NEVER
        if self.heading_was_valid:
            self.report_jump(abs(vectors.wrapped(angle)))

    def align_tilt(self, turn: Vector, sigma: float) -> None:
        """Turn the estimate and forget its attitude. The caller aligns the heading if it knows it."""
        self.propagate()
        self._turn_frame(turn)
        self.lose_heading()
        self.kalman.reset(states.ATTITUDE, 2, sigma)
        self.kalman.reset(states.VELOCITY, 3, 2.0 + math.sqrt(self.kalman.variance(states.VELOCITY)))
        self.tilt_doubted_until = vectors.NEVER
        self.alignments += 1
        if self.tilt_was_valid:
            self.report_jump(vectors.norm(turn))

    def align(self, turn: Vector, sigma: float) -> None:
        """Take a whole attitude from GNSS."""
        self.align_tilt(turn, sigma)
        self.kalman.reset(states.HEADING, 1, sigma)
        self.heading_known = self.heading_verified = True
        self.heading_doubted_until = vectors.NEVER

    def lose_heading(self) -> None:
        self.heading_known = self.heading_verified = False
        self.confirmed_at = vectors.NEVER
        self.kalman.reset(states.HEADING, 1, vectors.DEGREE)

    def reset_velocity(self, velocity: Vector, sigma: float) -> None:
        self.kalman.set_vector(states.VELOCITY, velocity)
        self.kalman.reset(states.VELOCITY, 3, sigma)
        self._moved_velocity = vectors.ZERO if self.over_ground else velocity

    def doubt_gyro_bias(self, share: float) -> None:
        """After a divergence: a bias that was learned wrongly, or that jumped, may be its cause."""
        known = self.kalman.block(states.GYRO_BIAS)
        missing = vectors.square(share * self._gyro_bias) - min(known[0][0], known[1][1], known[2][2])
        self.kalman.widen(states.GYRO_BIAS, 3, max(0.0, missing))
        if missing > 0:  # and the divergence has been teaching these nonsense
            self.kalman.widen(states.ACCEL_BIAS, 3, vectors.square(0.05 * share))
            self.kalman.widen(states.GYRO_MATRIX, 12, vectors.square(0.002 * share))

    def doubt_rest(self, rate: float) -> None:
        """The compass shows a turn at this rate, which was learned as bias. In a vehicle it also hid a bank."""
        self.doubt_gyro_bias(1.0)
        self.turning_until = self.t + 60.0
        if not self.has_gnss():
            self.kalman.widen(states.ATTITUDE, 2, vectors.square(min(0.3, 2 * rate * self.top_speed / self.gravity)))

    def note_divergence(self) -> bool:
        """Returns whether it is the second in a row. With no GNSS the bias is dear, so only a second one reopens it."""
        repeated = self.t - self._diverged_at < 30.0
        self._diverged_at = self.t
        self.doubt_gyro_bias(1.0 if repeated else 0.03)
        return repeated

    def give_way(self, strain: float, dt: float) -> None:
        """Innovations that keep one sign mean that the gyro has done something the model does not allow."""
        self.kalman.widen(states.ATTITUDE, 3, vectors.square(strain * 0.5 * vectors.DEGREE) * dt)
        self.kalman.widen(states.GYRO_BIAS, 3, vectors.square(strain * 0.1 * vectors.DEGREE) * dt)

    def report_jump(self, angle: float) -> None:
        self.resets += 1
        self.reset_angle = angle
