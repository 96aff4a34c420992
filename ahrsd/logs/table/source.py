"""A table as a source of sensor samples."""

import contextlib
import csv
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ahrsd.errors import InputError
from ahrsd.logs.sensors.source import Channel, Reading, Rows, Source
from ahrsd.logs.table.clock import Clock
from ahrsd.logs.table.columns import demerit
from ahrsd.logs.table.names import sensor_labelled
from ahrsd.logs.table.reader import Table
from ahrsd.logs.table.tagged import tags_in
from ahrsd.logs.table.units import parse_unit
from ahrsd.samples import Array

_CORE_MOTION = re.compile(r"accelerometeracceleration|useracc(?!elerometer)")
"""Names that only iOS gives, which reports minus the specific force."""
_VECTORS = ("gyro", "accel", "mag", "gravity")
_DEGREE = math.pi / 180


def table_sources(
    path: Path, reading: Reading, warn: Callable[[str], None], progress: Callable[[float], None] | None
) -> tuple[list[Source], list[str]]:
    """One, or one for each tag of its rows, and the tags that were left out."""
    sources: list[Source] = []
    left_out = []
    for tag in tags_in(path):
        for columns in dict.fromkeys([reading.columns, None]):
            try:
                table = Table(path, columns, warn=warn, progress=progress, tag=tag)
                source = TableSource(table, tag.label, reading, warn, f"{tag.name} rows: ")
            except InputError:
                continue
            if source.channels and (table.has("t") or reading.rate):
                sources.append(source)
                break
        else:
            left_out.append(f"{tag.name} rows")
    if any("gyro" in each.channels or "accel" in each.channels for each in sources):
        return sources, left_out
    table = Table(path, reading.columns, warn=warn, progress=progress)
    return [TableSource(table, path.stem, reading, warn)], []


def _is_from_iphone(path: Path) -> bool:
    """The Sensor Logger app keeps iOS's sign unless told to standardise, and says so in a file beside the samples."""
    with contextlib.suppress(OSError, csv.Error), path.with_name("Metadata.csv").open(errors="replace") as file:
        facts = next(csv.DictReader(file.read(10_000).lower().splitlines()), {})
        return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
    return False


def _blank_missing_fixes(rows: Rows) -> None:
    """Loggers write zeros until the receiver has a fix."""
    if "position" in rows and "velocity" in rows:
        missing = (rows["position"][:, :2] == 0).all(axis=1) & (rows["velocity"][:, :2] == 0).all(axis=1)
        rows["position"][missing] = rows["velocity"][missing] = np.nan


def _is_held(values: Array) -> bool:
    """Whether each new sample is written again on the next rows, as loggers do with a slow sensor."""
    changes = np.flatnonzero((np.abs(np.diff(values, axis=0)) > 0).any(axis=1))
    return len(changes) > 10 and np.isfinite(values[:, 0]).mean() > 0.9 and np.percentile(np.diff(changes), 10) >= 4


class TableSource(Source):
    """`label`, a file's name or a tag, tells which sensor plain x, y and z are."""

    def __init__(
        self, table: Table, label: str, reading: Reading, warn: Callable[[str], None], prefix: str = ""
    ) -> None:
        super().__init__(table.path, "a table")
        self._table, self._reading, self._warn, self._prefix = table, reading, warn, prefix
        self._takers: dict[str, Callable[[Array], Array]] = {}
        self._used: set[int] = set()
        self._last: dict[str, Array] = {}
        self.clock: Clock | None = None
        for sensor in _VECTORS:
            group = sensor if table.has(sensor) else "unnamed"
            if table.has(group) and sensor in (group, sensor_labelled(label)):
                name = table.names[table.columns(group)[0]] if group == sensor else label
                ios = bool(_CORE_MOTION.search(re.sub(r"[\W_]", "", name.lower()))) or _is_from_iphone(table.path)
                self._add(sensor, [group], unit=table.unit(group), negated=ios and sensor == "accel", name=name)
        self._add_fixes()
        for name in ("airspeed", "wheel_speed"):
            if table.has(name):
                self._add(name, [name], table.unit(name) or 1.0)
        if table.has("temperature") and self._is_celsius():
            self._add("temperature", ["temperature"])

    def start(self, lead: Source | None) -> None:
        follows = lead is not None and lead is not self
        lead_clock = lead.clock if follows and isinstance(lead, TableSource) else None
        # --rate is the IMU's. A slower sensor's file keeps its own times.
        timed = follows and self._table.has("t") and not self.channels.keys() & {"accel", "gravity"}
        rate = None if timed else self._reading.rate
        self.clock = Clock(self._table, self._reading.time_unit, rate, lead_clock, shared=lead is not None)
        self.time = self._prefix + self.clock.describe()
        unused = set(range(len(self._table.names))) - self._used - {self.clock.column}
        filled = [at for at in sorted(unused) if np.isfinite(self._table.head[:, at]).any()]
        self.left_out += [self._prefix + self._table.name(column) for column in filled]

    def blocks(self) -> Iterator[Rows]:
        assert self.clock
        timeless = 0
        there = [np.isfinite(self.channels[name].head).all(axis=1) for name in self.channels.keys() & {"gyro", "accel"}]
        apart = len(there) == 2 and (there[0] & there[1]).sum() < 0.5 * max(map(np.sum, there))
        held = self._held() if there else []
        for block in self._table.blocks():
            t = self.clock.times(block)
            if not (timed := np.isfinite(t)).all():
                t, block, timeless = t[timed], block[timed], timeless + int((~timed).sum())
            if not len(t):
                continue
            with np.errstate(all="ignore"):
                rows = {"t": t} | {name: take(block) for name, take in self._takers.items()}
            _blank_missing_fixes(rows)
            for names in held:
                self._blank_repeats(rows, names)
            if apart:  # The gyro's rows lead, and the others are merged into them.
                gyro = rows.pop("gyro")
                yield rows
                turning = np.isfinite(gyro).all(axis=1)
                rows = {"t": t[turning], "gyro": gyro[turning]}
            yield rows
        if timeless:
            self._warn(f"{self.path}: left out {timeless} rows that have no time")

    def _add(
        self,
        channel: str,
        groups: list[str],
        scale: float | Array = 1.0,
        convert: Callable[[Array], Array] | None = None,
        unit: float | None = None,
        negated: bool = False,
        name: str = "",
    ) -> None:
        table = self._table
        columns = [column for group in groups for column in table.columns(group)]
        self._used.update(columns)
        self._takers[channel] = take = convert or (lambda block: table.take(groups[0], block) * scale)
        with np.errstate(all="ignore"):
            head = take(table.head)
        rank = demerit(channel, name, head) if channel in _VECTORS else (not np.isfinite(head).any(),)
        self.channels[channel] = Channel(self._prefix + table.name(*columns), unit, head, negated, rank)

    def _add_fixes(self) -> None:
        table, option = self._table, self._reading.speed_unit
        if table.has("position"):
            angles = np.abs(table.take("position", table.head)[:, :2])
            largest = np.median(angles[angles > 0]) if (angles > 0).any() else 0.0
            # Receivers and autopilots count in units of 1e-7 degrees, and in millimetres.
            angle, height = (1e-7 * _DEGREE, 1e-3) if largest > 2e4 else (table.unit("lat") or _DEGREE, 1.0)
            if not 360 < largest <= 2e4:
                self._add("position", ["position"], np.array([angle, angle, table.unit("alt") or height]))
        if table.has("velocity"):
            self.speed_unit = parse_unit("speed", option) if option else table.unit("velocity") or 1.0
            self._add("velocity", ["velocity"], self.speed_unit)
        elif table.has("speed") and table.has("course"):
            self.speed_unit = parse_unit("speed", option) if option else table.unit("speed") or 1.0
            self._add("velocity", ["speed", "course"], convert=self._velocity_from_course)

    def _velocity_from_course(self, block: Array) -> Array:
        """Phones give -1 for what they do not know. At rest there is no course, and none is needed."""
        speed, course = self._table.take("speed", block) * self.speed_unit, self._table.take("course", block)
        unknown = (course == -1) | np.isnan(course)
        speed = np.where((speed < 0) | (unknown & (speed > 0.3)), np.nan, speed * ~unknown)
        course = np.where(unknown, 0.0, course) * (self._table.unit("course") or _DEGREE)
        return np.column_stack([speed * np.cos(course), speed * np.sin(course), np.full(len(speed), np.nan)])

    def _held(self) -> list[list[str]]:
        """Groups of channels whose last sample is written again on the IMU's rows. Fixes very often are."""
        fix = sorted(self.channels.keys() & {"position", "velocity"})
        groups = [names for names in (fix, ["mag"]) if names and names[0] in self.channels]
        return [names for names in groups if "position" in names or _is_held(self.channels[names[0]].head)]

    def _blank_repeats(self, rows: Rows, names: list[str]) -> None:
        values = np.hstack([rows[name] for name in names])
        before = np.vstack([self._last.get(names[0], np.nan * values[0]), values[:-1]])
        self._last[names[0]] = values[-1]
        repeated = ((values == before) | np.isnan(values)).all(axis=1)
        for name in names:
            rows[name][repeated] = np.nan

    def _is_celsius(self) -> bool:
        table = self._table
        values = table.take("temperature", table.head)
        in_fahrenheit = re.search(
            r"(?<![a-z])(deg|temp)?f(ahrenheit)?\W*$", table.name(*table.columns("temperature")).lower()
        )
        return not in_fahrenheit and not np.mean((values < -60) | (values > 130)) > 0.01
