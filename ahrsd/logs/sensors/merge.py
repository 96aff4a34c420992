"""Puts the samples of several sources on the rows of one sensor, in flat memory."""

import math
from collections.abc import Iterator

import numpy as np

from ahrsd.logs.sensors.source import SCALARS, Rows, Source, joined, part, present
from ahrsd.logs.sensors.spread import Spreader
from ahrsd.logs.table.clues import mean_step
from ahrsd.samples import Array

_INTERPOLATED = ("accel", "gravity", "attitude")
_STALE = 0.5
"""Seconds beyond which a sample is neither interpolated nor put on a later row."""


class Merge:
    """`chosen` has the source of each channel. The first channel leads: there is a row for each of its rows.

    The accelerometer is interpolated to those. Any other sample stands on the first row that is not before it.
    """

    def __init__(self, chosen: dict[str, Source]) -> None:
        self._chosen, self._lead = chosen, next(iter(chosen))
        self._waiting: dict[str, Rows] = {}
        self.rates: dict[str, float] = {}
        """Samples a second, once a channel has been seen"""
        self._spreaders: list[Spreader] = []

    @property
    def spread(self) -> bool:
        """Whether samples were moved off a stamp that they shared."""
        return any(each.moved for each in self._spreaders)

    def rows(self) -> Iterator[Rows]:
        leader = self._chosen[self._lead]
        others = {source: self._other_blocks(source) for source in set(self._chosen.values()) - {leader}}
        reached = dict.fromkeys(others, -math.inf)
        for rows in self._spread_out(self._lead, self._lead_blocks(leader)):
            self._measure(rows)
            t = rows["t"]
            for source, blocks in others.items():
                while reached[source] <= t[-1] and (block := next(blocks, None)):
                    self._keep(source, block, t[0])
                    reached[source] = float(np.median(block["t"][-3:])) if len(block["t"]) else reached[source]
            yield rows | {name: self._placed(name, t) for name in self._chosen if name not in rows}

    def _spread_out(self, name: str, blocks: Iterator[Rows]) -> Iterator[Rows]:
        self._spreaders.append(spreader := Spreader(name))
        return spreader.blocks(blocks)

    def _other_blocks(self, source: Source) -> Iterator[Rows]:
        """A file of one inertial sensor or compass shares stamps as the gyro's does."""
        name, *more = source.channels
        return (
            source.blocks()
            if more or name not in ("accel", "gravity", "mag")
            else self._spread_out(name, source.blocks())
        )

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
            if step := mean_step(rows["t"][present(rows[name])]):
                self.rates[name] = 1 / step

    def _keep(self, source: Source, block: Rows, since: float) -> None:
        block = self._own(source, block)
        self._measure(block)
        for name in block.keys() - {"t"}:
            new = part({"t": block["t"], name: block[name]}, present(block[name]))
            both = joined([self._waiting[name], new]) if name in self._waiting else new
            both = part(both, np.argsort(both["t"], kind="stable"))
            self._waiting[name] = part(both, slice(np.searchsorted(both["t"], since - _STALE), None))

    def _placed(self, name: str, t: Array) -> Array:
        placed = np.full(len(t) if name in SCALARS else (len(t), 4 if name == "attitude" else 3), np.nan)
        if name not in self._waiting or not len(self._waiting[name]["t"]):
            return placed
        stamps = self._waiting[name]["t"]
        end = int(np.searchsorted(stamps, t[-1], "right"))
        values = self._waiting[name][name]
        self._waiting[name] = part(self._waiting[name], slice(max(end - (name in _INTERPOLATED), 0), None))
        if name in _INTERPOLATED:
            return _interpolated(t, stamps[: end + 1], values[: end + 1], name == "attitude")
        # One stamp far in the future must not hide the rows after it.
        rows = np.searchsorted(np.minimum.accumulate(t[::-1])[::-1], stamps[:end])
        fresh = t[rows] - stamps[:end] < _STALE
        placed[rows[fresh]] = values[:end][fresh]
        return placed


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
