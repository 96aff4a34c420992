"""The motion model of an aircraft or rover: it goes the way it points, at a speed that changes slowly.

While there is GNSS and the heading is well known, an aircraft's model only learns (wind, speed, angle of attack), so
a sideslip cannot bend the attitude. Wheels slip far less, and their model always corrects the whole state.
"""

from ahrsd.estimators import vectors
from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.kalman import Row
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.estimators.mekf.parameters import Profile
from ahrsd.samples import Vector

FLYING_SPEED = 8.0
WELL_KNOWN = 1.5 * vectors.DEGREE
LONGEST_STRAIN = 30.0
TAKE_OFF_TIME = 30.0
LEAST_SURGE = 0.3
LONGEST_SURGE = 16.0
STRAIGHT = 2 * vectors.DEGREE
WIND = 8.0
WIND_WALK = 0.08
MOUNTING = 0.06
"""rad by which the sensor may sit out of square with the direction of travel."""
SLIP_PER_FORCE = 0.3
"""rad·√s of sideslip for each m/s² that pushes the ball out of the middle."""


def air_velocity(navigator: Navigator) -> Vector:
    wind = vectors.vector(navigator.kalman.value[states.WIND], navigator.kalman.value[states.WIND + 1], 0.0)
    return vectors.subtract(navigator.velocity(), wind)


def add_air_velocity(navigator: Navigator, row: Row, direction_body: Vector) -> None:
    """Make `row` depend on the velocity through the air along a body direction."""
    direction = vectors.times(navigator.ned_from_body(), direction_body)
    row.add_vector(states.ATTITUDE, vectors.cross(direction, air_velocity(navigator)))
    row.add_vector(states.VELOCITY, direction)
    row.add(states.WIND, -direction[0])
    row.add(states.WIND + 1, -direction[1])


class Travel(Source):
    def __init__(self, navigator: Navigator, profile: Profile) -> None:
        Source.__init__(self, navigator)
        self._speed_walk = profile.speed_walk
        self._slip = profile.slip
        self._side_force = 0.0
        self._surge = 0.0
        self._usual_surge = 0.0
        self._age = 0.0
        self._unchanged_for = 0.0
        self._strained = 0.0
        self._slow_at = vectors.NEVER
        self._last_speed = 0.0
        self._alignments = 0
        self.kalman.reset(states.MOUNTING, 2, MOUNTING)
        self.kalman.reset(states.AXLE, 1, 0.0 if profile.flies else 1.0)

    def step(self, dt: float) -> None:
        navigator, kalman = self.navigator, self.kalman
        with_gnss = navigator.has_gnss()
        on_runway = navigator.flies and vectors.norm(navigator.velocity()) < FLYING_SPEED and not self.started
        if navigator.at_rest or (with_gnss and on_runway):
            self._slow_at = navigator.t
        if navigator.at_rest or (with_gnss and (on_runway or not navigator.heading_known)):
            self.started = False
            return
        self.offer()
        if not self.started or self._alignments != navigator.alignments:
            self._start()
        velocity = vectors.transposed_times(navigator.ned_from_body(), air_velocity(navigator))
        self._follow(dt, velocity[0])
        self._measure(dt, velocity)
        if not self.passes(3, 4.0, 0.0):
            lasted = self.reject()
            if lasted > 1.0 and not with_gnss and not navigator.has_antennas():
                navigator.tilt_doubted_until = navigator.t + 1.0
            if lasted > 3.0:
                self._recover(with_gnss)
            return
        if navigator.flies and velocity[0] > FLYING_SPEED and navigator.tilt_sigma() < vectors.DEGREE:
            self._note_cruise(dt, velocity[0])
        if not with_gnss:
            self._bear(self.strain(dt), dt, velocity[0])
        for index in range(3):
            if with_gnss and (index == 2 or (navigator.flies and navigator.heading_sigma() < WELL_KNOWN)):
                kalman.update_only(self.row(index), states.WIND, states.COUNT, vectors.ZERO)
            else:
                kalman.update(self.row(index))
        self.accept()
        self._last_speed = vectors.transposed_times(navigator.ned_from_body(), air_velocity(navigator))[0]

    def _note_cruise(self, dt: float, speed: float) -> None:
        """Keep the last known speed for a restart. With no GNSS it follows slowly, in case of a runaway."""
        navigator = self.navigator
        memory = 5.0 if navigator.has_gnss() or navigator.t - self._slow_at < 2 * TAKE_OFF_TIME else 40.0
        share = dt / (dt + memory) if navigator.t - navigator.cruising_at < 1.0 else 1.0
        navigator.cruising_speed += (speed - navigator.cruising_speed) * share
        navigator.cruising_at = navigator.t

    def _bear(self, strain: float, dt: float, speed: float) -> None:
        """Give way to a model that keeps disagreeing. If that does not help, or the speed runs away, start again."""
        navigator = self.navigator
        navigator.give_way(strain / 2, dt)
        self._strained = self._strained + strain * dt if strain > 0 else max(0.0, self._strained - dt)
        cruising = navigator.t - navigator.cruising_at < 60.0
        runaway = navigator.flies and cruising and not -FLYING_SPEED < speed < 1.5 * navigator.cruising_speed + 30.0
        if (self._strained > LONGEST_STRAIN or runaway) and not navigator.has_antennas():
            navigator.note_divergence()
            navigator.aligned = False
            self._strained = 0.0

    def _start(self) -> None:
        navigator, kalman = self.navigator, self.kalman
        kalman.value[states.WIND] = kalman.value[states.WIND + 1] = 0.0
        kalman.reset(states.WIND, 2, WIND if navigator.flies and navigator.over_ground else 0.0)
        self._last_speed = vectors.transposed_times(navigator.ned_from_body(), navigator.velocity())[0]
        kalman.value[states.SPEED] = self._last_speed
        kalman.reset(states.SPEED, 1, 100.0)
        self._surge = self._age = self._unchanged_for = 0.0
        self._alignments = navigator.alignments
        self.started = True

    def _follow(self, dt: float, speed: float) -> None:
        """Let the model's own states wander."""
        navigator, kalman = self.navigator, self.kalman
        share = dt / (dt + 0.7)
        self._side_force += (navigator.strapdown.force[1] - self._side_force) * share
        if not self.is_rejecting():
            self._surge += ((speed - self._last_speed) / dt - self._surge) * share
        # An acceleration that no tilt error explains is real, and may last for many seconds.
        explained = LEAST_SURGE + 1.5 * navigator.gravity * navigator.tilt_sigma()
        # So is one that has only just begun, however wide the tilt's sigma.
        self._usual_surge += (self._surge - self._usual_surge) * dt / (dt + min(self._age, 6.0))
        self._age += dt
        fresh = vectors.square(self._surge - self._usual_surge) - LEAST_SURGE * LEAST_SURGE
        surging = max(0.0, self._surge * self._surge - explained * explained, fresh)
        taking_off = navigator.t - self._slow_at < TAKE_OFF_TIME
        lasts = 4.0 if navigator.flies and not taking_off else 20.0
        walk = self._speed_walk * (0.15 if self._surge_is_tilt(dt, fresh > 0) else 1.0)
        kalman.widen(states.SPEED, 1, (walk * walk + lasts * surging) * dt)
        kalman.widen(states.MOUNTING, 2, 1e-8 * dt)
        if navigator.flies:
            climb = navigator.velocity()[2]
            lifting_off = taking_off and self._surge > 0  # when the wind takes hold
            change = 0.002 * min(climb * climb, 50.0) + (min(surging, 4.0) if lifting_off else 0.0)
            kalman.widen(states.WIND, 2, (WIND_WALK * WIND_WALK + change) * dt)
            kalman.widen(states.MOUNTING + 1, 1, 1e-5 * dt)  # the angle of attack follows speed and load
            kalman.limit(states.WIND, 2, 2 * WIND)
        kalman.limit(states.MOUNTING, 2, 2 * MOUNTING)

    def _surge_is_tilt(self, dt: float, changed: bool) -> bool:
        """While the pitch is being found without GNSS: no vehicle going straight keeps one acceleration for long."""
        navigator = self.navigator
        changed = changed or abs(navigator.rate_at(navigator.t)[2]) > STRAIGHT
        self._unchanged_for = 0.0 if changed and self._age > LONGEST_SURGE / 2 else self._unchanged_for + dt
        unsure = navigator.tilt_sigma() > vectors.DEGREE and not navigator.has_gnss()
        return unsure and self._unchanged_for > LONGEST_SURGE

    def _measure(self, dt: float, velocity: Vector) -> None:
        navigator, kalman = self.navigator, self.kalman
        rate, speed = navigator.strapdown.rate, velocity[0]
        slip = self._slip + (SLIP_PER_FORCE if navigator.flies else 0.01) * abs(self._side_force)
        speed_squared = speed * speed + kalman.variance_along(
            states.VELOCITY, vectors.times(navigator.ned_from_body(), vectors.NORTH)
        )
        swaying = 0.003 + 0.05 * vectors.dot(rate, rate)

        sideways = vectors.vector(-kalman.value[states.MOUNTING], 1.0, 0.0)
        row = self.row(0)
        residual = kalman.value[states.AXLE] * rate[2] - vectors.dot(sideways, velocity)
        row.begin(residual, (slip * slip * speed_squared + swaying) / dt)
        add_air_velocity(navigator, row, sideways)
        row.add(states.MOUNTING, -speed)
        row.add(states.AXLE, -rate[2] if abs(rate[2]) > 0.03 else 0.0)

        downward = vectors.vector(-kalman.value[states.MOUNTING + 1], 0.0, 1.0)
        row = self.row(1)
        row.begin(-vectors.dot(downward, velocity), (4 * self._slip * self._slip * speed_squared + swaying) / dt)
        add_air_velocity(navigator, row, downward)
        row.add(states.MOUNTING + 1, -speed)

        row = self.row(2)
        row.begin(kalman.value[states.SPEED] - speed, 0.1 / dt)
        add_air_velocity(navigator, row, vectors.NORTH)
        row.add(states.SPEED, -1.0)

    def _recover(self, with_gnss: bool) -> None:
        """With GNSS it is the model that was wrong. Without, it is the estimate, perhaps all of it."""
        navigator, kalman = self.navigator, self.kalman
        self.started = False
        self.rejected_since = vectors.NEVER
        if with_gnss or navigator.has_antennas():
            kalman.reset(states.MOUNTING, 2, 2 * MOUNTING)
            return
        drift = abs(self.innovation) / (3.0 * navigator.gravity)
        if navigator.note_divergence() or drift > 0.2:
            navigator.aligned = False
            return
        kalman.widen(states.ATTITUDE, 2, drift * drift)
        navigator.over_ground = False
        forward = vectors.times(navigator.ned_from_body(), vectors.NORTH)
        navigator.reset_velocity(vectors.scaled(forward, kalman.value[states.SPEED]), 2.0)
        kalman.widen_along(states.VELOCITY, forward, vectors.square(navigator.top_speed / 2))
