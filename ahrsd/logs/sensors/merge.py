"""Puts the samples of several sources on the rows of one sensor, in flat memory."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ahrsd.logs.sensors.source import SCALARS, Rows, Source
from ahrsd.samples import Array, Flags, Integers

_INTERPOLATED = ("accel", "gravity", "attitude")
_STALE = 0.5
"""Seconds beyond which a sample is neither interpolated nor put on a later row."""
_LONGEST_STANDSTILL = 50_000
"""Rows with one stamp that are held back to be spread out."""


def present(values: Array) -> Flags:
    return np.isfinite(values if values.ndim == 1 else values[:, 0])


def joined(blocks: list[Rows]) -> Rows:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _part(rows: Rows, which: slice | Flags | Integers) -> Rows:
    return {name: values[which] for name, values in rows.items()}


class Merge:
    """`chosen` has the source of each channel. The first channel leads: there is a row for each of its rows.

    The accelerometer is interpolated to those. Any other sample stands on the first row that is not before it.
    """

    def __init__(self, chosen: dict[str, Source]) -> None:
        self._chosen, self._lead = chosen, next(iter(chosen))
        self._waiting: dict[str, Rows] = {}
        self.rates: dict[str, float] = {}
        """Samples a second, once a channel has been seen"""
        self._step = 0.0
        self.spread = 0
        """How many samples were moved off a stamp that they shared"""

    def rows(self) -> Iterator[Rows]:
        leader = self._chosen[self._lead]
        others = {source: source.blocks() for source in self._chosen.values() if source is not leader}
        reached = dict.fromkeys(others, -math.inf)
        for rows in self._spread_out(self._lead_blocks(leader)):
            self._measure(rows)
            t = rows["t"]
            for source, blocks in others.items():
                while reached[source] <= t[-1] and (block := next(blocks, None)):
                    self._keep(source, block, t[0])
                    reached[source] = float(np.median(block["t"][-3:])) if len(block["t"]) else reached[source]
            yield rows | {name: self._placed(name, t) for name in self._chosen if name not in rows}

    def _own(self, source: Source, block: Rows) -> Rows:
        return {name: values for name, values in block.items() if name == "t" or self._chosen.get(name) is source}

    def _lead_blocks(self, leader: Source) -> Iterator[Rows]:
        for block in leader.blocks():
            if self._lead not in block:
                self._keep(leader, block, -math.inf)
            elif len(block["t"]):
                yield self._own(leader, block)

    def _measure(self, rows: Rows) -> None:
        for name in rows.keys() - self.rates.keys() - {"t"}:
            steps = np.diff(rows["t"][present(rows[name])])
            if len(steps) and (usual := steps[(steps >= 0) & (steps <= 3 * np.percentile(steps, 98))]).any():
                self.rates[name] = float(1 / usual.mean())

    def _keep(self, source: Source, block: Rows, since: float) -> None:
        block = self._own(source, block)
        self._measure(block)
        for name in block.keys() - {"t"}:
            new = _part({"t": block["t"], name: block[name]}, present(block[name]))
            both = joined([self._waiting[name], new]) if name in self._waiting else new
            both = _part(both, np.argsort(both["t"], kind="stable"))
            self._waiting[name] = _part(both, slice(np.searchsorted(both["t"], since - _STALE), None))

    def _placed(self, name: str, t: Array) -> Array:
        placed = np.full(len(t) if name in SCALARS else (len(t), 4 if name == "attitude" else 3), np.nan)
        if name not in self._waiting or not len(self._waiting[name]["t"]):
            return placed
        stamps = self._waiting[name]["t"]
        end = int(np.searchsorted(stamps, t[-1], "right"))
        values = self._waiting[name][name]
        self._waiting[name] = _part(self._waiting[name], slice(max(end - (name in _INTERPOLATED), 0), None))
        if name in _INTERPOLATED:
            return _interpolated(t, stamps[: end + 1], values[: end + 1], name == "attitude")
        # One stamp far in the future must not hide the rows after it.
        rows = np.searchsorted(np.minimum.accumulate(t[::-1])[::-1], stamps[:end])
        fresh = t[rows] - stamps[:end] < _STALE
        placed[rows[fresh]] = values[:end][fresh]
        return placed

    def _spread_out(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        """Samples that share a stamp share the time until the next. A block's last stamp waits for the next block."""
        held = None
        for block, later in itertools.pairwise(itertools.chain(blocks, [None])):
            assert block
            rows = joined([held, block]) if held else block
            t = rows["t"]
            last = int(np.flatnonzero(np.r_[True, t[1:] != t[:-1]])[-1])
            held = _part(rows, slice(last, None)) if later and len(t) - last < _LONGEST_STANDSTILL else None
            if not held:
                yield self._spread(rows, math.inf)
            elif last:
                yield self._spread(_part(rows, slice(last)), t[-1])

    def _spread(self, rows: Rows, following: float) -> Rows:
        t, samples = rows["t"], present(rows[self._lead])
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
        self.spread += int(np.count_nonzero(rank[samples]))
        return rows | {"t": t + rank * np.repeat(steps, lengths)}


def _interpolated(t: Array, stamps: Array, values: Array, quaternions: bool) -> Array:
    after = np.minimum(np.searchsorted(stamps, t), len(stamps) - 1)
    before = np.maximum(after - 1, 0)
    gap, first, second = stamps[after] - stamps[before], values[before], values[after]
    share = np.clip((t - stamps[before]) / np.maximum(gap, 1e-9), 0, 1)[:, None]
    if quaternions:
        second = second * np.where((first * second).sum(axis=1, keepdims=True) < 0, -1, 1)
    result: Array = first + share * (second - first)
    beyond = np.maximum(stamps[0] - t, t - stamps[-1])
    result[(gap > _STALE) | (beyond > (0 if quaternions else 0.1))] = np.nan
    return result
