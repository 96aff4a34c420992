"""GNSS velocity, fused at the time it was true. It learns its own delay, noise and jitter."""

import math

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.alignment.motion import Course
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

SIGMA = 0.07
"""m/s, where the receiver does not say."""
LEAST_SIGMA = 0.03
USELESS_SIGMA = 5.0
JITTER = 0.01
LEARNING = 0.03
USUAL_PERSISTENCE = 0.2
"""Receivers smooth their velocity, so even a sound IMU leaves this much correlation between innovations."""
ROUGHEST = 100.0
BLINDING = 0.7
"""m/s²: with the heading unknown, more level acceleration than this says nothing of the tilt."""
DELAY_DOUBT = 0.008
"""s/√s: offsets the false certainty that a steady turn gives a delay, until a change of motion has really shown it."""
GATE = 5.0
PATIENCE = 10.0
"""Seconds of rejections, with no sign of an attitude error, after which the velocity itself is reset."""


class GnssVelocity(Source):
    def __init__(self, navigator: Navigator) -> None:
        Source.__init__(self, navigator)
        self.course = Course(navigator)
        self.noise_factor = 1.0
        self.jitter = JITTER
        self._stamp = vectors.NEVER
        self._normalised = vectors.ZERO
        self._residual = vectors.ZERO
        self._lasting = 0.0
        self._lessons = 0
        self._has_varied = False
        self._t = vectors.NEVER
        self._velocity = vectors.ZERO
        self._force_body = vectors.ZERO
        self._slip = vectors.ZERO
        self._bends = vectors.ZERO
        self._wild = 0.0
        self._mark_t = vectors.NEVER
        self._mark = vectors.ZERO
        self._mark_velocity = vectors.ZERO
        self._drift = vectors.ZERO

    def take(
        self, stamp: float, velocity: Vector, stated_sigma: float, vertical_known: bool, antenna_body: Vector
    ) -> None:
        navigator = self.navigator
        t, dt = navigator.true_time(stamp), stamp - self._stamp
        usable = vectors.norm(velocity) < 1000 and stated_sigma < USELESS_SIGMA and not -3 < dt < 0.01
        if not (usable and navigator.strapdown.history.covers(t)):
            return
        if vectors.distance(velocity, self._velocity) == 0 and self._is_stale(t, dt, velocity):
            return
        if self._stamp > vectors.NEVER and vectors.distance(velocity, self._velocity) > 0:
            self._has_varied = True
        self._stamp, dt = stamp, min(abs(dt), 1.0)
        self.offer()
        sigma = max(stated_sigma, LEAST_SIGMA) if stated_sigma > 0 else SIGMA
        sigma = max(sigma, self._wildness(t, velocity))
        self._velocity = velocity
        lever = vectors.rotate(navigator.attitude_at(t), antenna_body)
        swing = vectors.cross(navigator.rate_at(t), lever)
        if not vertical_known:
            velocity = vectors.vector(
                velocity[0], velocity[1], navigator.velocity_at(t)[2] if navigator.over_ground else 0.0
            )
        if vectors.level_norm(velocity) > 0.1 + 4 * sigma:
            navigator.moving_at = navigator.t
        if not navigator.over_ground:
            self._start(t, velocity, sigma)
        alignments = navigator.alignments
        self.course.take(
            t,
            vectors.subtract(velocity, swing) if navigator.heading_known else velocity,
            sigma * math.sqrt(max(1.0, self.noise_factor)),
            self.is_rejecting(),
        )
        blind = not navigator.heading_known and self.course.acceleration > BLINDING
        if alignments != navigator.alignments or blind or not self.started:
            self._reset(t, velocity, sigma + vectors.norm(swing))
        else:
            self._fuse(t, dt, velocity, sigma, swing, vertical_known)

    def _is_stale(self, t: float, dt: float, velocity: Vector) -> bool:
        """Of a velocity that repeats exactly: a table may have been filled forwards, or the receiver have frozen."""
        may_be_frozen = self._has_varied and vectors.norm(velocity) > 0.5
        unsure = math.sqrt(self.kalman.variance(states.VELOCITY) + self.kalman.variance(states.VELOCITY + 1))
        astray = vectors.distance(velocity, self.navigator.velocity_at(t)) > 0.3 + min(2 * unsure, 1.0)
        return dt < 0.9 or (may_be_frozen and astray)

    def _start(self, t: float, velocity: Vector, sigma: float) -> None:
        navigator = self.navigator
        if navigator.at_rest and vectors.level_norm(velocity) > 2.0 + 5 * sigma:  # that was no rest
            navigator.doubt_gyro_bias(1.0)
            self.kalman.widen(states.ATTITUDE, 2, 0.02)
        navigator.over_ground = navigator.true_north = True
        navigator.alignments += 1
        self.started = False

    def _reset(self, t: float, velocity: Vector, sigma: float) -> None:
        navigator = self.navigator
        gained = vectors.subtract(navigator.velocity(), navigator.velocity_at(t))
        unsure = 2 * vectors.norm(gained) + navigator.gravity * navigator.tilt_sigma() * abs(navigator.t - t)
        navigator.reset_velocity(vectors.add(velocity, gained), 2 * sigma + unsure + 0.2 * self.course.acceleration)
        navigator.gnss_at = navigator.t
        self.started = True
        self.rejected_since = vectors.NEVER

    def _fuse(self, t: float, dt: float, velocity: Vector, sigma: float, swing: Vector, vertical_known: bool) -> None:
        navigator, kalman = self.navigator, self.kalman
        acceleration = self._acceleration_at(t)
        residual = vectors.subtract(velocity, vectors.add(navigator.velocity_at(t), swing))
        lag = navigator.t - t
        noise = sigma * sigma * self.noise_factor + navigator.roughness * vectors.square(navigator.accel_noise) * abs(
            lag
        )
        if not navigator.heading_known:  # any acceleration is being integrated in the wrong direction
            kalman.widen(states.VELOCITY, 2, 40 * vectors.square(self.course.acceleration) * dt)
            noise += vectors.dot(swing, swing)
            acceleration = vectors.ZERO
        if 0.03**2 < kalman.variance(states.GNSS_DELAY) < 0.1**2 and vectors.norm(acceleration) > 0:
            kalman.widen(states.GNSS_DELAY, 1, DELAY_DOUBT * DELAY_DOUBT * dt)
        by_attitude = vectors.subtract(navigator.impulse_since(t), swing)
        by_bias = vectors.blend(vectors.ZEROS, navigator.ned_from_body(), lag)
        # A receiver errs more, on every axis, the harder it is thrown about.
        load = vectors.dot(acceleration, acceleration)
        count = 3 if vertical_known else 2
        for index in range(count):
            direction = vectors.axis(index)
            row, along = self.row(index), vectors.dot(acceleration, direction)
            row.begin(
                vectors.dot(residual, direction),
                noise * (2.0 if index == 2 else 1.0) + vectors.square(self.jitter) * (along * along + 0.5 * load),
            )
            row.add(states.VELOCITY + index, 1.0)
            row.add_vector(states.ATTITUDE, vectors.cross(direction, by_attitude))
            row.add_vector(states.ACCEL_BIAS, vectors.transposed_times(by_bias, direction))
            row.add(states.GNSS_DELAY, -along)
        if not vertical_known:  # climbs end, so over a minute the vertical velocity averages to little
            self.row(2).begin(-navigator.velocity()[2], (400.0 if navigator.flies else 10.0) / dt)
            self.row(2).add(states.VELOCITY + 2, 1.0)
        passed = self.passes(count, GATE, 0.05 * vectors.norm(acceleration))
        if (
            self.is_rejecting()
            and navigator.t - self.rejected_since > 1.0
            and self.innovation**2 > GATE * GATE * (noise + load * self.jitter**2 + 0.05)
        ):
            passed = False  # only the covariance has grown to meet it, and fusing would turn the step into a tilt
        if (
            (passed or not self.is_rejecting())
            and navigator.tilt_sigma() < 0.05
            and (navigator.heading_known or self.course.acceleration == 0)
        ):
            self._learn_noise(load)
            navigator.give_way(self.strain(dt) / (1 + load / 50), dt)
        if passed:
            navigator.gnss_at = navigator.t
            self.fuse(3)
        else:
            self._reject(t, velocity, residual, sigma)

    def _acceleration_at(self, t: float) -> Vector:
        """The delay's slope. In a steady turn a delay looks like a heading error, and noise here would hide that."""
        navigator, history = self.navigator, self.navigator.strapdown.history
        force_body = vectors.rotate(vectors.conjugate(history.attitude(t)), history.force(t, 0.1))
        self._force_body = vectors.held(self._force_body, force_body, 0.45)
        force = vectors.rotate(navigator.attitude_at(t), self._force_body)
        return vectors.shrunk(
            vectors.add_scaled(force, vectors.DOWN, navigator.gravity), 0.6 + 20 * navigator.tilt_sigma()
        )

    def _learn_noise(self, load: float) -> None:
        """Large innovations raise the receiver's noise. Those that persist from fix to fix also raise the IMU's."""
        navigator = self.navigator
        north, east = self.row(0), self.row(1)
        normalised = vectors.vector(self.normalised(north), self.normalised(east), 0.0)
        residual = vectors.vector(north.residual, east.residual, 0.0)
        self._lessons += 1
        rate = max(LEARNING, 1 / (8.0 + self._lessons / 4.0))
        excess = min(4.0, vectors.square(vectors.distance(normalised, self._normalised)) / 4 - 1)
        persistence = min(4.0, vectors.dot(normalised, self._normalised) / 2)
        self._lasting += (max(-1.0, min(1.0, vectors.dot(residual, self._residual) / 2)) - self._lasting) * rate / 2
        navigator.velocity_misfit = max(0.0, self._lasting)
        self._normalised, self._residual = normalised, residual
        jittering = min(1.0, 2 * load * self.jitter * self.jitter / (north.noise + east.noise))
        self.noise_factor = max(0.5, min(100.0, self.noise_factor * math.exp(rate * excess * (1 - jittering))))
        self.jitter = max(0.003, min(0.1, self.jitter * math.exp(rate * (excess + 2 * persistence) * jittering)))
        if not navigator.at_rest:
            navigator.roughness = max(
                1.0, min(ROUGHEST, navigator.roughness * math.exp(rate * (persistence - USUAL_PERSISTENCE)))
            )

    def _wildness(self, t: float, velocity: Vector) -> float:
        """The sigma of a receiver gone wild, as under jamming. Neither a tilt error nor a single step shows in it."""
        navigator = self.navigator
        if navigator.strapdown.history.covers(self._t) and t > self._t:
            felt = vectors.subtract(navigator.velocity_at(t), navigator.velocity_at(self._t))
            slip = vectors.subtract(vectors.subtract(velocity, self._velocity), felt)
            bend = max(0.0, vectors.distance(slip, self._slip) / 4 - 0.1 * vectors.norm(felt) - 2 * SIGMA)
            self._wild = max(0.8 * self._wild, 1.5 * min(bend, self._bends[0], self._bends[1]))
            self._slip, self._bends = slip, (bend, self._bends[0], self._bends[1])
        self._t = t
        return self._wild

    def _reject(self, t: float, velocity: Vector, residual: Vector, sigma: float) -> None:
        """A residual that grows steadily is an attitude error. One that jumps about or stands is the receiver's."""
        if not self.is_rejecting():
            self._mark_t, self._mark, self._mark_velocity, self._drift = t, residual, velocity, vectors.ZERO
        lasted, span = self.reject(), t - self._mark_t
        if lasted < 2.0:
            self.navigator.gnss_at = self.navigator.t
        if span >= 0.35:
            drift = vectors.scaled(vectors.subtract(residual, self._mark), 1 / span)
            acceleration = vectors.scaled(vectors.subtract(velocity, self._mark_velocity), 1 / span)
            size, least = vectors.level_norm(drift), 0.2 + 3 * sigma / span
            if size > 2 * least + 0.2 * vectors.norm(acceleration):
                self.navigator.tilt_doubted_until = self.navigator.t + 0.8
            if size > least and vectors.distance(drift, self._drift) < 0.5 * size:
                self._realign(acceleration, drift)
                self._reset(t, velocity, sigma)
                return
            self._mark_t, self._mark, self._mark_velocity, self._drift = t, residual, velocity, drift
        if lasted > PATIENCE or (lasted > 1.0 and not self.navigator.heading_known):
            self.kalman.widen(states.ATTITUDE, 3, vectors.square(min(0.2, vectors.level_norm(self._drift) / 20)))
            self._reset(t, velocity, sigma)

    def _realign(self, acceleration: Vector, drift: Vector) -> None:
        navigator = self.navigator
        inertial = vectors.subtract(acceleration, drift)
        seen, felt = vectors.level_norm(acceleration), vectors.level_norm(inertial)
        size = vectors.norm(drift) / navigator.gravity
        least_drift = (0.8 if navigator.has_antennas() else 0.3) * seen
        if abs(seen - felt) < 0.3 * seen and vectors.level_norm(drift) > least_drift:
            navigator.confirmed_at = navigator.t
            navigator.align_heading(
                vectors.wrapped(vectors.bearing(acceleration) - vectors.bearing(inertial)), 0.3, True
            )
            self.kalman.widen(states.ATTITUDE, 2, vectors.square(min(size, 0.2)))
        elif size < 0.25:
            self.kalman.widen(states.ATTITUDE, 3, 4 * size * size)
        else:
            weight = vectors.vector(0.0, 0.0, navigator.gravity)
            navigator.align_tilt(
                vectors.turn_between(vectors.subtract(inertial, weight), vectors.subtract(acceleration, weight)), 0.2
            )
        navigator.doubt_gyro_bias(min(1.0, 4 * size))
