"""A coarse attitude to start from, for a filter that then relies on GNSS velocity alone."""

import collections
import math
from typing import NamedTuple

import numpy as np

from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.papers.shared.field import Field
from ahrsd.estimators.papers.shared.gravity import Gravity
from ahrsd.estimators.papers.shared.imu_history import Increment, Mark
from ahrsd.estimators.papers.shared.measurements import NOSE, levelled
from ahrsd.estimators.papers.shared.sighting import Sighting, Smoother
from ahrsd.samples import Array, GnssFix, MagSample

_USABLE = math.radians(12.0)
_TRACK_SPEED = {"aircraft": 5.0, "rover": 1.0, "handheld": math.inf}
"""m/s from which the track hints at the heading"""
_MANOEUVRE = 0.4
"""m/s² from which GNSS velocity tells the heading"""
_SETTLING, _WINDOW = 0.7, 2.1


class Hint(NamedTuple):
    bearing: float
    line_body: Array
    sure: bool
    """False for a rover's track, which is the wrong way round when it reverses"""


class CoarseAttitude:
    def __init__(self, settings: FilterSettings) -> None:
        self.acceleration = 0.0
        """Level, from the last fixes; zero when it is too small to tell the heading"""
        self._vehicle = settings.vehicle
        self._gravity, self.field = Gravity(settings), Field(settings)
        self._down: Sighting | None = None
        self._north: Sighting | None = None
        self._velocities: collections.deque[tuple[float, float, float]] = collections.deque(maxlen=60)

    def take(self, measurement: MagSample | GnssFix) -> None:
        if isinstance(measurement, MagSample):
            self.field.take(measurement)
            return
        self._gravity.take(measurement)
        self.field.locate(measurement)
        if measurement.velocity_ned:
            t, (north, east, _) = measurement.t, measurement.velocity_ned
            while self._velocities and not 0 <= t - self._velocities[0][0] < _WINDOW:
                self._velocities.popleft()
            self._velocities.append((t, north, east))
            earlier, *before = self._velocities[0]
            acceleration = math.dist((north, east), before) / max(t - earlier, 1.0)
            self.acceleration = acceleration if acceleration > _MANOEUVRE else 0.0

    def step(self, mark: Mark, increment: Increment, bias: Array) -> None:
        self._down = self._gravity.sighting(mark.t, increment, bias)
        self._north = self.field.sighting(mark, increment, bias, self._down)

    def rest(self) -> None:
        """In place of `step`, while the filter has no need of hints."""
        if self._down:
            self._down = self._north = None
            self._gravity.smoother, self.field.smoother = Smoother(), Smoother()

    def hint(self) -> Hint | None:
        if self._north and self._north.passing.max() < _USABLE:
            return Hint(math.atan2(self._north.ned[1], self._north.ned[0]), self._north.smooth, True)
        _, north, east = self._velocities[-1] if self._velocities else (0.0, 0.0, 0.0)
        moving = math.hypot(north, east) > _TRACK_SPEED[self._vehicle]
        return Hint(math.atan2(east, north), NOSE, self._vehicle == "aircraft") if moving else None

    def attitude(self) -> Array | None:
        """None until the speed has been known for a moment, and while a manoeuvre hides gravity."""
        settled = len(self._velocities) > 1 and self._velocities[-1][0] - self._velocities[0][0] > _SETTLING
        if not (settled and self._down and np.sqrt(self._down.smooth_variance.max()) < _USABLE):
            return None
        bearing, line_body, _ = self.hint() or (0.0, NOSE, False)
        return levelled(self._down.smooth, line_body, bearing)
