"""Times for FIFO samples, from a fit of the chip's sample count to the host's clock."""

import math

RATE_TOLERANCE = 0.03
"""How far a chip's oscillator may be from nominal, one standard deviation"""
RATE_WANDER = 2e-5
"""Its relative change with temperature, per √s"""
SLEW = 0.02
"""The most by which a correction may stretch one interval. The filter integrates over these intervals."""


class ClockSlip(Exception):
    """The FIFO holds more or fewer samples than the time allows."""


class SampleClock:
    """A two-state Kalman filter: the time of the newest sample, and the period.

    Each look at the FIFO's count says that the newest sample was made within the period before the look.
    """

    def __init__(self, period: float, delay: float) -> None:
        """`delay` is how old the motion in the newest sample already is when that sample is counted."""
        self.period = period
        # A filtered value is centred `delay` ago, and our stamp is the end of its interval.
        self._lag = max(delay - period / 2, 0.0)
        self._period_variance = (RATE_TOLERANCE * period) ** 2
        self._newest: float | None = None
        self._newest_variance = self._covariance = 0.0
        self._stamp = -math.inf

    def lose_count(self) -> None:
        """Samples were thrown away. The period is still known."""
        self._newest = None

    def stamps(self, count: int, before: float, after: float) -> list[float]:
        """Times for `count` new samples, which the FIFO held at some moment between `before` and `after`."""
        period, window = self.period, after - before
        seen, variance = (before + after - period) / 2, (period * period + window * window) / 12
        if self._newest is None:
            self._newest, self._newest_variance, self._covariance = seen, variance, 0.0
            self._stamp = max(self._stamp, seen - self._lag - count * period)
        else:
            self._newest = self._fit(self._newest + count * period, count, seen, variance)
        step = (self._newest - self._lag - self._stamp) / count
        step = min(max(step, period * (1 - SLEW)), period * (1 + SLEW), (after - self._stamp) / count)
        first, self._stamp = self._stamp, min(self._stamp + count * step, after)
        return [first + index * step for index in range(1, count)] + [self._stamp]

    def _fit(self, predicted: float, count: int, seen: float, variance: float) -> float:
        covariance = self._covariance + count * self._period_variance
        newest_variance = self._newest_variance + count * (self._covariance + covariance)
        innovation, total = seen - predicted, newest_variance + variance
        if innovation * innovation > 36 * total:
            raise ClockSlip
        self.period += covariance / total * innovation
        self._period_variance += RATE_WANDER**2 * count * self.period**3 - covariance * covariance / total
        self._newest_variance, self._covariance = newest_variance * variance / total, covariance * variance / total
        return predicted + newest_variance / total * innovation
