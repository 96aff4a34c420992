"""What GNSS velocity and GNSS position share: both tie the velocity to the ground, and both show the motion."""

from ahrsd import vectors
from ahrsd.estimators.mekf.aiding.source import Situation, Source
from ahrsd.estimators.mekf.core import states
from ahrsd.estimators.mekf.core.navigator import Navigator


class GnssSource(Source):
    def __init__(self, navigator: Navigator, situation: Situation) -> None:
        Source.__init__(self, navigator, situation)
        self.t = vectors.NEVER
        self.velocity = vectors.ZERO
        """At the IMU, at the time `t`, as the receiver has it"""
        self.sigma = 0.0
        """Of that velocity"""
        self.moved_at = vectors.NEVER
        self._held_at = vectors.NEVER

    def holds(self) -> bool:
        """Whether the estimate's velocity is GNSS's, through a brief run of rejections too."""
        return (
            self.started
            and self.navigator.over_ground
            and self.navigator.t - max(self._held_at, self.fused_at) < self.timeout + 1.0
        )

    def note_motion(self) -> None:
        if vectors.level_norm(self.velocity) > 0.1 + 4 * self.sigma:
            self.moved_at = self.navigator.t

    def start(self, acceleration: float) -> None:
        """Take the velocity as it is given. What the IMU has added since is as unsure as the attitude."""
        navigator = self.navigator
        gained = vectors.subtract(navigator.velocity(), navigator.velocity_at(self.t))
        unsure = 2 * vectors.norm(gained) + navigator.gravity * navigator.tilt_sigma() * abs(navigator.t - self.t)
        navigator.reset_velocity(vectors.add(self.velocity, gained), 2 * self.sigma + unsure + 0.2 * acceleration, True)
        navigator.reset_position(vectors.ZERO, 0.0)
        self.restart()
        self.started, self._held_at = True, navigator.t

    def update(self, acceleration: float) -> None:
        """`acceleration` is the level one that GNSS sees."""

    def allow_for_heading(self, acceleration: float, dt: float) -> None:
        """With no heading, any acceleration is being integrated in the wrong direction."""
        if not self.navigator.heading_known():
            self.kalman.add_noise(states.VELOCITY, 2, 40 * acceleration * acceleration * dt)
