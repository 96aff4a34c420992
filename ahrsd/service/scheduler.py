"""Calls a function at a fixed rate, on absolute deadlines so that it does not drift."""

import asyncio
import bisect
import itertools
import math
from collections.abc import Callable

from ahrsd.health import Health

_BUCKET, _BUCKETS = 1e-4, 500
_STALL, _STALL_MEMORY = 0.2, 5.0


class Scheduler:
    def __init__(self, rate: float, start: float) -> None:
        self.period = 1 / rate
        self.start = start
        self.next_deadline = start
        self.ticks = 0
        self.overruns = 0
        """Deadlines that passed with no tick of their own. They are skipped, never made up in a burst"""
        self._lateness_counts = [0] * _BUCKETS
        self._worst_lateness = 0.0
        self._last_stall = -math.inf

    async def run(self, tick: Callable[[float], None]) -> None:
        """Until cancelled, or until `tick` raises. A timer costs one turn of the loop where a sleep costs two."""
        loop = asyncio.get_running_loop()
        failure: asyncio.Future[None] = loop.create_future()
        timer: asyncio.TimerHandle

        def arrive(index: int) -> None:
            nonlocal timer
            now = loop.time()
            index += 1 + self._count(now, max(0.0, now - self.start - index * self.period))
            self.next_deadline = self.start + index * self.period
            timer = loop.call_at(self.next_deadline, arrive, index)
            try:
                tick(now)
            except Exception as error:
                timer.cancel()
                failure.set_exception(error)

        first = math.ceil((loop.time() - self.start) / self.period)
        timer = loop.call_at(self.start + first * self.period, arrive, first)
        try:
            await failure
        finally:
            timer.cancel()

    def _count(self, now: float, lateness: float) -> int:
        """Gives the number of deadlines missed."""
        missed = int(lateness / self.period)
        self.ticks += 1
        self.overruns += missed
        self._lateness_counts[min(int(lateness / _BUCKET), _BUCKETS - 1)] += 1
        if lateness > self._worst_lateness:
            self._worst_lateness = lateness
        if lateness > _STALL:
            self._last_stall = now
        return missed

    def lateness(self, share: float) -> float:
        """Seconds within which that share of all ticks came, rounded up to 0.1 ms."""
        bucket = bisect.bisect_left(list(itertools.accumulate(self._lateness_counts)), share * self.ticks)
        return self._worst_lateness if bucket == _BUCKETS - 1 else (bucket + 1) * _BUCKET

    def health(self, now: float) -> Health:
        facts = {
            "rate": 1 / self.period,
            "ticks": self.ticks,
            "overruns": self.overruns,
            "lateness_p99_ms": round(self.lateness(0.99) * 1e3, 1),
            "lateness_max_ms": round(self._worst_lateness * 1e3, 1),
        }
        if now - self._last_stall < _STALL_MEMORY:
            return Health("degraded", "the loop stalled: the process was paused or the machine is overloaded", facts)
        return Health("ok", "", facts)
