"""Gives samples that share a stamp times of their own."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ahrsd.logs.sensors.source import Rows, joined, part, present
from ahrsd.logs.table.clues import BURST, mean_step
from ahrsd.samples import Array

_LONGEST_STANDSTILL = 50_000
"""Rows with one stamp that are held back to be spread out."""


class Spreader:
    def __init__(self, name: str) -> None:
        """`name` is the channel whose samples count."""
        self._name, self._step, self.moved = name, 0.0, 0
        self._closest: float | None = None

    def blocks(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        """Samples that share a stamp share the time until the next. A block's last stamp waits for the next block."""
        held = None
        for block, later in itertools.pairwise(itertools.chain(blocks, [None])):
            assert block
            rows = joined([held, block]) if held else block
            rows = rows | {"t": self._without_bursts(rows)}
            t = rows["t"]
            last = int(np.flatnonzero(np.r_[True, t[1:] != t[:-1]])[-1])
            held = part(rows, slice(last, None)) if later and len(t) - last < _LONGEST_STANDSTILL else None
            if not held:
                yield self._spread(rows, math.inf)
            elif last:
                yield self._spread(part(rows, slice(last)), t[-1])

    def _without_bursts(self, rows: Rows) -> Array:
        """A computer stamps samples as they arrive, several almost at once. Those get the stamp of the first."""
        t = rows["t"]
        if self._closest is None and len(stamps := t[present(rows[self._name])]) > 100:
            closest = (mean_step(stamps) or 0.0) / BURST
            self._closest = closest if np.mean(np.diff(stamps) < closest) > 0.4 else 0.0
        if not self._closest:
            return t
        first = np.r_[True, np.abs(np.diff(t)) > self._closest]
        joined_up: Array = t[first][np.cumsum(first) - 1]
        return joined_up

    def _spread(self, rows: Rows, following: float) -> Rows:
        t, samples = rows["t"], present(rows[self._name])
        starts = np.flatnonzero(np.r_[True, t[1:] != t[:-1]])
        counts = np.add.reduceat(samples, starts, dtype=int)
        if counts.max() < 2:
            return rows
        room = np.diff(t[starts], append=following) / np.maximum(counts, 1)
        if len(usual := room[(counts > 0) & (room > 0) & (room < math.inf)]) > (2 if self._step else 0):
            self._step = float(np.median(usual))
        if not (step := self._step):
            return rows
        steps = np.where((room > 0) & (room < 4 * step), room, step)  # A gap in the log stays a gap.
        lengths, seen = np.diff(starts, append=len(t)), np.cumsum(samples)
        rank = np.maximum(seen - np.repeat(seen[starts] - samples[starts], lengths) - 1, 0)
        self.moved += int(np.count_nonzero(rank[samples]))
        return rows | {"t": t + rank * np.repeat(steps, lengths)}
