"""What a covariance cannot say about a heading that only acceleration reveals."""

import math

from ahrsd import earth
from ahrsd.estimators.papers.shared.coarse import Hint

_PROVEN = math.radians(2.0)
_LINEAR = math.radians(3.0)
"""Up to this sigma, the covariance itself holds what the heading does to the tilt."""
_DOUBT_TIME = 2.0


class HeadingWatch:
    def __init__(self, hint: Hint | None) -> None:
        self.begin(hint)
        self.tilt_doubt = 0.0
        """With the heading far out, a filter takes an acceleration for a tilt of up to this much"""
        self.least_sigma = 0.0
        """What the gyro's drift has made of the heading's sigma since the last acceleration"""
        self._drift_rate = 0.0

    def begin(self, hint: Hint | None) -> None:
        self._hinted, self._sure = bool(hint), bool(hint and hint.sure)

    @property
    def is_a_guess(self) -> bool:
        return not (self._hinted or self._sure)

    def accelerate(self, seconds: float, acceleration: float, sigma: float, bias_sigma: float) -> None:
        self._sure = self._sure or sigma < _PROVEN
        far_out = max(sigma - _LINEAR, 0.0) if self._sure else 1.0
        mistaken = 2 * far_out * acceleration / earth.STANDARD_GRAVITY
        self.tilt_doubt = max(mistaken, self.tilt_doubt * math.exp(-seconds / _DOUBT_TIME))
        self.least_sigma, self._drift_rate = sigma, bias_sigma

    def coast(self, seconds: float, bias_walk: float) -> None:
        self.tilt_doubt *= math.exp(-seconds / _DOUBT_TIME)
        self._drift_rate = math.hypot(self._drift_rate, bias_walk * math.sqrt(seconds))
        self.least_sigma += self._drift_rate * seconds
