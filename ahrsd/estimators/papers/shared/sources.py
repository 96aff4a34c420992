"""An aiding source's record: whether to believe its measurement, and what a run of disagreement means."""

import math

from ahrsd.health import Health

_GATE = 12.0
"""On `nis`, the normalised innovation squared per dimension. It is wide, as real errors have heavy tails."""
_SILENCE = 1.5
_MISFIT_TIME = 3.0


class Source:
    def __init__(self, absent: str, patience: float = 1.0) -> None:
        """`absent` says what it means to have no data. After `patience` seconds of dispute, the filter is to yield."""
        self._absent, self._patience = absent, patience
        self.trouble = ""
        self.forget()

    def forget(self) -> None:
        self.heard = self._used = -math.inf
        self._rejections, self._rejected_since = 0, math.inf
        self.misfit = 1.0
        """How much larger than expected the recent squared residuals were; at least 1"""

    def admits(self, t: float, nis: float) -> bool:
        share = min((t - self.heard) / _MISFIT_TIME, 0.2)
        self.heard = t
        if not nis < _GATE:
            self._rejections, self._rejected_since = self._rejections + 1, min(t, self._rejected_since)
            return False
        self.misfit = max(1.0, self.misfit + share * (nis - self.misfit))
        self.use(t)
        return True

    def use(self, t: float) -> None:
        self.heard = self._used = t
        self._rejections, self._rejected_since = 0, math.inf

    def in_use(self, now: float) -> bool:
        return now - self._used < _SILENCE

    @property
    def disputes(self) -> bool:
        """One rejection is an outlier. After two, nobody knows whether the source or the filter is wrong."""
        return self._rejections >= 2

    @property
    def overrules(self) -> bool:
        return self.disputes and self.heard - self._rejected_since >= self._patience

    def health(self, now: float) -> Health:
        facts = {"misfit": round(self.misfit, 2)}
        if not now - self.heard < _SILENCE:
            return Health("idle" if self.heard == -math.inf else "degraded", self._absent, facts)
        if self.trouble or self.disputes:
            return Health("degraded", self.trouble or "it disagrees with the filter", facts)
        return Health("ok", facts=facts)
