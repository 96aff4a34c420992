"""Takes the offset out of a pitot tube's differential pressure."""

import math
import statistics

from ahrsd.health import Health
from ahrsd.samples import PitotPressure
from ahrsd.solution import Solution

_REST_SECONDS = 2.0
_FEWEST_SAMPLES = 10
_LONGEST_GAP = 1.0
_LARGEST_TURN = math.radians(1.0)
_LARGEST_SPEED = 0.5
LARGEST_OFFSET = 200.0
"""Pa. An MS4525DO of 1 psi is within 1% of its span, which is 138 Pa."""


class PitotZero:
    """Measures the zero once, at the first rest, since a later one may be into the wind.

    `saved` serves until then, so that a restart in flight still has an airspeed.
    """

    def __init__(self, saved: object) -> None:
        self.zero = saved if isinstance(saved, float) and abs(saved) <= LARGEST_OFFSET else None
        self.measured = False
        self._rest: list[PitotPressure] = []
        self._attitude = (1.0, 0.0, 0.0, 0.0)
        self._too_large = False

    def watch(self, sample: PitotPressure, solution: Solution) -> None:
        fix = solution.fix
        moving = fix and fix.velocity_ned and math.hypot(*fix.velocity_ned) > _LARGEST_SPEED
        if moving or solution.quaternion is None:
            self._rest = []
            return
        cosine = abs(sum(a * b for a, b in zip(solution.quaternion, self._attitude, strict=True)))
        if not (self._rest and cosine > math.cos(_LARGEST_TURN / 2) and 0 < sample.t - self._rest[-1].t < _LONGEST_GAP):
            self._rest, self._attitude = [], solution.quaternion
        self._rest.append(sample)
        if sample.t - self._rest[0].t >= _REST_SECONDS and len(self._rest) >= _FEWEST_SAMPLES:
            mean, self._rest = statistics.fmean(each.pressure for each in self._rest), []
            self._too_large = abs(mean) > LARGEST_OFFSET
            if not self._too_large:
                self.zero, self.measured = mean, True

    def health(self) -> Health:
        facts = {"zero": None if self.zero is None else round(self.zero, 1)}
        if self.zero is not None:
            return Health("ok", "" if self.measured else "the zero of an earlier run serves until a rest", facts)
        cause = f"it reads over {LARGEST_OFFSET:g} Pa" if self._too_large else "the vehicle has not been at rest"
        return Health("degraded", f"there is no airspeed, because the sensor has no zero: {cause}", facts)
