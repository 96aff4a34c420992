"""What every output has in common: its own rate, and a record of its faults."""

import abc
import logging
import math
from typing import Any

from ahrsd.health import Health, State
from ahrsd.samples import Airspeed, WheelSpeed
from ahrsd.solution import Solution

RETRY_INTERVAL = 0.5
_log = logging.getLogger(__name__)


class Pacer:
    """Picks `rate` ticks a second out of a faster, jittery tick: evenly, and never in a burst after a stall."""

    _GAIN = 0.02

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._next: float | None = None
        self._last_tick = 0.0
        self._tick_interval = min(self._period, 0.01)

    def due(self, now: float) -> bool:
        if self._next is None:
            self._next = now
        else:
            self._tick_interval += self._GAIN * (min(now - self._last_tick, self._period) - self._tick_interval)
        self._last_tick = now
        half_tick = self._tick_interval / 2
        late = now - self._next
        if late < -half_tick:
            return False
        missed = max(0, math.floor(late / self._period))
        # Leaning towards the chosen ticks keeps the threshold midway between two, where jitter cannot cross it.
        lean = self._GAIN * min(late - missed * self._period, half_tick)
        self._next += (missed + 1) * self._period + lean
        return True

    def next_due(self, after: float) -> float:
        """Safe from another thread."""
        due = self._next
        return after if due is None else due + max(0, math.ceil((after - due) / self._period)) * self._period


class LinkState:
    """A link's health. It remembers the last fault, since a link cannot carry word of its own outage."""

    def __init__(self, **facts: Any) -> None:
        self.sent = 0
        self.dropped = 0
        self.facts = facts
        self._state: State = "starting"
        self._detail = ""
        self._outages = 0
        self._last_fault: str | None = None

    def working(self) -> None:
        self._state, self._detail = "ok", ""

    def fault(self, detail: str, state: State = "failed") -> None:
        if self._state in ("ok", "starting"):
            self._outages += 1
        self._state, self._detail, self._last_fault = state, detail, detail

    def health(self) -> Health:
        counts = {"sent": self.sent, "dropped": self.dropped, "outages": self._outages, "last_fault": self._last_fault}
        return Health(self._state, self._detail, self.facts | counts)


class Output(abc.ABC):
    """Nothing here makes the caller wait: what a link cannot take now is dropped, never queued."""

    def __init__(self, rate: float, link: LinkState) -> None:
        self.pacer = Pacer(rate)
        self._link = link
        self._tilt_was_valid = self._heading_was_valid = False
        self._defect = ""

    def offer(self, solution: Solution, now: float) -> None:
        """Call at every tick. A loss of validity goes out at once, however low the rate."""
        lost = self._tilt_was_valid > solution.tilt_valid or self._heading_was_valid > solution.heading_valid
        if not (self.pacer.due(now) or lost):
            return
        self._tilt_was_valid, self._heading_was_valid = solution.tilt_valid, solution.heading_valid
        try:
            self._send(solution, now)
        except Exception as error:  # one output's defect must not stop the filter loop and the others with it
            if not self._defect:
                _log.exception("an output could not send the attitude")
            self._defect = f"the attitude could not be sent: {type(error).__name__}"
        else:
            self._defect = ""

    def offer_status(self, status: dict[str, Any]) -> None:  # noqa: B027
        """Outputs whose protocol has no place for the status ignore it."""

    def health(self) -> Health:
        health = self._link.health()
        return Health("failed", self._defect, health.facts) if self._defect else health

    def take_samples(self, now: float) -> list[Airspeed | WheelSpeed]:
        """What this link has brought in since the last call, stamped on the event loop's clock. Call at every tick."""
        return []

    def input_health(self, now: float) -> dict[str, Health]:
        """For each kind of sample that the link is configured to bring in."""
        return {}

    @abc.abstractmethod
    async def run(self) -> None:
        """Open the link and keep it open, until cancelled."""

    @abc.abstractmethod
    def _send(self, solution: Solution, now: float) -> None: ...
