"""GNSS velocity, fused at the time it was true. It learns its own delay, noise, lasting error and jitter."""

import math

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.gnss import GnssSource
from ahrsd.estimators.mekf.aiding.source import Situation
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Vector

LEAST_SIGMA = 0.03
USELESS_SIGMA = 5.0
"""m/s: the range within which a receiver's own figure is used."""


def velocity_row(
    row: Row, navigator: Navigator, t: float, direction: Vector, measured: Vector, swing: Vector, acceleration: Vector
) -> None:
    """z = v(t) + swing + lasting error, along `direction`. `swing` is the antenna's velocity about the IMU."""
    predicted = vectors.add(vectors.add(navigator.velocity_at(t), swing), navigator.kalman.vector(states.GNSS_ERROR))
    row.begin(vectors.dot(vectors.subtract(measured, predicted), direction), 0.0)
    row.add_vector(states.VELOCITY, direction)
    row.add_vector(states.GNSS_ERROR, direction)
    row.add_vector(
        states.ATTITUDE, vectors.cross(direction, vectors.subtract(navigator.delta_velocity_since(t), swing))
    )
    in_body = vectors.transposed_times(navigator.ned_from_body(), direction)
    row.add_vector(states.ACCEL_BIAS, vectors.scaled(in_body, navigator.t - t))
    row.add(states.GNSS_DELAY, -vectors.dot(acceleration, direction))


class GnssVelocity(GnssSource):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        GnssSource.__init__(self, navigator, situation)
        self.noise_factor = 1.0
        self.lasting_error = self.parameters.velocity_error
        self.jitter = self.parameters.velocity_jitter
        self._stamp = vectors.NEVER
        self._dt = self._stated = self._gate_variance = 0.0
        self._measured = self._swing = self._force_body = self._last_normalised = vectors.ZERO
        self._vertical_known = self._has_varied = False

    def take(self, stamp: float, velocity: Vector, sigma: float, vertical_known: bool, antenna_body: Vector) -> bool:
        """False for a fix that is absurd, repeated, out of order or too old."""
        navigator = self.navigator
        t, dt = navigator.true_time(stamp), stamp - self._stamp
        usable = vectors.norm(velocity) < 1000 and sigma < USELESS_SIGMA and not -3 < dt < 0.01
        if not (usable and navigator.strapdown.history.covers(t)) or self._is_stale(t, dt, velocity):
            return False
        self._has_varied |= self._stamp > vectors.NEVER and vectors.distance(velocity, self._measured) > 0
        self.offer()
        self.t, self._stamp, self._dt = t, stamp, min(abs(dt), 1.0)
        self._measured, self._vertical_known = velocity, vertical_known
        self._stated = max(sigma, LEAST_SIGMA) if sigma > 0 else self.parameters.velocity_noise
        self._swing = vectors.cross(navigator.rate_at(t), vectors.rotate(navigator.attitude_at(t), antenna_body))
        self.sigma = math.sqrt(vectors.square(self._stated) * self.noise_factor + vectors.square(self.lasting_error))
        if not vertical_known:
            velocity = vectors.vector(velocity[0], velocity[1], navigator.velocity_at(t)[2] if self.started else 0.0)
        if navigator.heading_known():
            self.velocity = vectors.subtract(velocity, self._swing)
        else:
            self.velocity, self.sigma = velocity, self.sigma + vectors.norm(self._swing)
        self.note_motion()
        return True

    def _is_stale(self, t: float, dt: float, velocity: Vector) -> bool:
        """Of a velocity that repeats exactly: a table may have been filled forwards, or the receiver have frozen."""
        if vectors.distance(velocity, self._measured) > 0:
            return False
        may_be_frozen = self._has_varied and vectors.norm(velocity) > 0.5
        astray = vectors.level_norm(vectors.subtract(velocity, self.navigator.velocity_at(t))) > 0.3 + 4 * self.sigma
        return dt < 0.9 or (may_be_frozen and astray)

    def start(self, acceleration: float) -> None:
        GnssSource.start(self, acceleration)
        self.kalman.set_vector(states.GNSS_ERROR, vectors.ZERO)
        self.kalman.reset(states.GNSS_ERROR, 3, self.lasting_error)

    def update(self, acceleration: float) -> None:
        navigator, kalman, parameters = self.navigator, self.kalman, self.parameters
        self.allow_for_heading(acceleration, self._dt)
        kalman.set_gauss_markov(states.GNSS_ERROR, 2, self.lasting_error, parameters.velocity_error_time)
        kalman.set_gauss_markov(states.GNSS_ERROR + 2, 1, 2 * self.lasting_error, parameters.velocity_error_time)
        by_delay = self._acceleration() if navigator.heading_known() else vectors.ZERO
        load = vectors.dot(by_delay, by_delay)
        if (
            load > 0
            and 0.2 < math.sqrt(kalman.variance(states.GNSS_DELAY)) / (parameters.gnss_delay_sigma + 1e-9) < 0.7
        ):
            kalman.add_noise(states.GNSS_DELAY, 1, vectors.square(parameters.gnss_delay_walk) * self._dt)
        noise = vectors.square(self._stated) * self.noise_factor
        noise += vectors.square(parameters.accel_noise) * abs(navigator.t - self.t)
        for index in range(3):
            row = self.row(index)
            velocity_row(row, navigator, self.t, vectors.axis(index), self._measured, self._swing, by_delay)
            # A receiver errs more, on every axis, the harder it is thrown about.
            jitter = vectors.square(self.jitter) * (vectors.square(vectors.component(by_delay, index)) + load / 2)
            row.variance = noise * (2.0 if index == 2 else 1.0) + jitter

        passed = self.within_gate(2, parameters.velocity_gate, 0.05 * math.sqrt(load))
        if not self.is_rejecting():
            self._gate_variance = self.innovation_variance
            if navigator.tilt_sigma() < 0.05 and (navigator.heading_known() or acceleration == 0):
                self._learn_noise(load)
                self.track_strain(self._dt)
            else:
                self.strain = 0.0
        elif self.innovation**2 > vectors.square(parameters.velocity_gate) * (
            self._gate_variance + self.row(0).variance
        ):
            passed = False  # only the covariance has grown to meet it, and fusing would turn the step into a tilt
        if not passed:
            self.reject()
            return
        self._prepare_vertical()
        self.fuse(3)

    def _prepare_vertical(self) -> None:
        row, kalman = self.row(2), self.kalman
        if not self._vertical_known:  # climbs end, so over a minute the vertical velocity averages to little
            row.begin(-self.navigator.velocity()[2], (400.0 if self.parameters.flies else 10.0) / self._dt)
            row.add(states.VELOCITY + 2, 1.0)
        elif row.innovation**2 > self.parameters.velocity_gate**2 * (kalman.predicted_variance(row) + row.variance) / 2:
            kalman.add_noise(states.VELOCITY + 2, 1, 10 * row.innovation**2)  # a step, which no other state should take

    def _acceleration(self) -> Vector:
        """The delay's Jacobian. In a steady turn a delay looks like a heading error, and noise would hide that."""
        navigator, history = self.navigator, self.navigator.strapdown.history
        force_body = vectors.rotate(vectors.conjugate(history.attitude(self.t)), history.force(self.t, 0.1))
        self._force_body = vectors.held(self._force_body, force_body, 0.45)
        force = vectors.rotate(navigator.attitude_at(self.t), self._force_body)
        acceleration = vectors.add_scaled(force, vectors.DOWN, navigator.gravity)
        return vectors.shrunk(acceleration, 0.6 + 20 * navigator.tilt_sigma())

    def _learn_noise(self, load: float) -> None:
        """Innovations should be of unit size and independent. Their differences show the noise of each fix, and their
        correlation the error that lasts."""
        now, last = vectors.level(self.normalised), self._last_normalised
        self._last_normalised = now
        rate = max(self.parameters.noise_learning, 1 / (8.0 + self.fused / 4.0))
        excess = min(4.0, vectors.square(vectors.distance(now, last)) / 4 - 1)
        persistence = min(4.0, vectors.dot(now, last) / 2)
        thrown = min(1.0, load * self.jitter * self.jitter / self.row(0).variance)
        self.noise_factor = vectors.clamped(self.noise_factor * math.exp(rate * excess * (1 - thrown)), 0.1, 100.0)
        self.jitter = vectors.clamped(self.jitter * math.exp(rate * (excess + 2 * persistence) * thrown), 0.003, 0.1)
        lasting = self.lasting_error * math.exp(rate * persistence * (1 - thrown))
        self.lasting_error = vectors.clamped(lasting, 0.01, 0.2)
