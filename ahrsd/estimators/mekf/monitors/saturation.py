"""Finds a sensor's range from its samples, for files that do not flag clipping.

Calibration mixes the axes, so a clipped stretch is seldom one repeated value. It is a plateau at the largest value yet
seen, reached with a kink, where a real peak is round.
"""

from ahrsd import vectors
from ahrsd.samples import Vector

BLUR = 0.03
"""The share by which the plateaus of the two signs and three axes may differ."""
FLAT = 0.1
"""A plateau changes by less than this share of the step that reached it."""


class Saturation:
    def __init__(self, least_range: float) -> None:
        self._least_range = least_range
        self._record = self._range = 0.0
        self._last = vectors.ZERO
        self.rise = 0.0
        self._flat = 0
        self.axis = 0
        self.size = 0.0
        """The last sample's largest component, and above, its axis"""

    def take(self, sample: Vector) -> bool:
        """Returns whether the sample is clipped."""
        x, y, z = abs(sample[0]), abs(sample[1]), abs(sample[2])
        last, self._last, self.size = self._last, sample, max(x, y, z)
        self.axis = 0 if x == self.size else 1 if y == self.size else 2
        if self.size < self._least_range:
            self.rise, self._flat = 0.0, 0
            return False
        self._record = max(self._record, self.size)
        change = self.size - abs(vectors.component(last, self.axis))
        # A sample that repeats whole is noiseless or held, and no sign of clipping.
        if abs(change) < FLAT * self.rise and vectors.distance(sample, last) > 1e-9:
            self._flat += 1
        else:
            self.rise, self._flat = max(change, self.rise / 2 if change > 0 else 0.0), 0
        if self._flat >= 2 and self.size > (1 - BLUR) * self._record:
            self._range = self.size
        return self._range > (1 - BLUR) * self._record and self.size > (1 - BLUR) * self._range
