"""Runs a sensor table or a recording through the pipeline, a stretch at a time."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from ahrsd.estimators.base import Sensor, sensors_in, track_of
from ahrsd.estimators.registry import check_sensors
from ahrsd.instruments.panel import with_panel_of
from ahrsd.logs.recording.messages import SolutionMessage
from ahrsd.logs.recording.reader import Event, Gap
from ahrsd.pipeline import Pipeline, Setup
from ahrsd.samples import Array, SensorRows
from ahrsd.solution import Solution, Track

_ROWS_AT_A_TIME = 2000
_SOURCES_INTERVAL = 0.25
_AGREEMENT = 1e-6


class TableReplay:
    """A filter is refused at once for a column that is missing, and at the finish for one that stayed empty."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._filled = setup, set[Sensor]()
        self._pipeline: Pipeline | None = None

    def run(self, rows: SensorRows) -> Track:
        there = sensors_in(rows)
        self._filled |= {sensor for sensor in there.keys() - self._filled if np.isfinite(there[sensor]).any()}
        self._pipeline = self._pipeline or Pipeline.from_setup(replace(self._setup, sensors=tuple(there)))
        return self._pipeline.run(rows)

    def finish(self) -> None:
        check_sensors(self._setup.filter, self._filled)


class RecordingReplay:
    """Asks for a solution wherever the daemon did, and counts how many agree with those it gave out."""

    def __init__(self, change: Callable[[Setup], Setup]) -> None:
        self.compared = self.differing = 0
        self.changed = False
        self.gaps = 0
        self.first_gap: Gap | None = None
        self._change = change

    def tracks(self, events: Iterable[Event]) -> Iterator[Track]:
        rows = self._rows(events)
        while stretch := list(itertools.islice(rows, _ROWS_AT_A_TIME)):
            solutions = [solution for solution, _ in stretch]
            names = sorted(set().union(*(sources for _, sources in stretch)))
            in_use = {name: np.array([sources.get(name, False) for _, sources in stretch]) for name in names}
            track = track_of(np.array([each.t for each in solutions]), solutions)
            yield replace(with_panel_of(track, solutions), sources=in_use)

    def _rows(self, events: Iterable[Event]) -> Iterator[tuple[Solution, dict[str, bool]]]:
        pipeline, last, sources, sources_at = None, -math.inf, {}, -math.inf
        for event in events:
            if isinstance(event, Gap):
                self.gaps, self.first_gap = self.gaps + 1, self.first_gap or event
            elif isinstance(event, Setup):
                pipeline = Pipeline.from_setup(self._change(event))
                self.changed |= pipeline.setup != event
            elif pipeline and isinstance(event, SolutionMessage):
                solution = pipeline.tick(event.now)
                self.compared += 1
                self.differing += not _agree(solution, event)
                if event.now - sources_at >= _SOURCES_INTERVAL:
                    sources_at = event.now
                    sources = {name: each.state == "ok" for name, each in pipeline.health(event.now).items()}
                if solution.t > last:  # a tick with no new sample says the same again
                    last = solution.t
                    yield solution, sources
            elif pipeline and not isinstance(event, SolutionMessage):
                pipeline.push(event)


def _agree(solution: Solution, recorded: SolutionMessage) -> bool:
    ours = solution.tilt_valid, solution.heading_valid, solution.quaternion is None
    if ours != (recorded.tilt_valid, recorded.heading_valid, recorded.q is None):
        return False
    pairs = zip((solution.t, *(solution.quaternion or ())), (recorded.t, *(recorded.q or ())), strict=True)
    return all(theirs is not None and abs(mine - theirs) <= _AGREEMENT for mine, theirs in pairs)


class Overview:
    """Evenly spaced rows of a track of any length, in bounded memory, for a plot."""

    def __init__(self, most: int = 40_000) -> None:
        self._most, self._stride, self._seen = most, 1, 0
        self.track: Track | None = None
        self.reference: Array | None = None
        """The log's own attitude at those rows"""

    def add(self, track: Track, reference: Array | None = None) -> None:
        rows = slice(-self._seen % self._stride, None, self._stride)
        kept = _combined(lambda column: column[rows].copy(), track)
        self._seen += len(track.t)
        self.track = _combined(lambda *both: np.concatenate(both), self.track, kept) if self.track else kept
        if reference is not None:
            self.reference = np.vstack([reference[:0] if self.reference is None else self.reference, reference[rows]])
        while len(self.track.t) > self._most:
            self.track, self._stride = _combined(lambda column: column[::2], self.track), self._stride * 2
            self.reference = None if self.reference is None else self.reference[::2]


def _combined(combine: Callable[..., Any], *tracks: Track) -> Track:
    arrays = [asdict(track) for track in tracks]
    columns = {
        name: combine(*(each[name] for each in arrays)) for name in arrays[0] if isinstance(arrays[0][name], np.ndarray)
    }
    sources = {
        name: combine(*(track.sources.get(name, np.zeros(len(track.t), dtype=bool)) for track in tracks))
        for name in dict.fromkeys(name for track in tracks for name in track.sources)
    }
    return Track(**columns, sources=sources)
