"""One or more files of any format as one stream of sensor rows."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from ahrsd.errors import InputError
from ahrsd.logs.sensors import axes, units
from ahrsd.logs.sensors.formats import open_sources
from ahrsd.logs.sensors.merge import Merge
from ahrsd.logs.sensors.source import CHANNELS, Reading, Rows, Source, joined, present
from ahrsd.logs.sensors.units import Unit
from ahrsd.logs.table.clues import GyroUnitEvidence, typical_size
from ahrsd.logs.table.columns import gravity_match
from ahrsd.logs.table.units import parse_unit, unit_option
from ahrsd.samples import Array, SensorRows

_HEAD_ROWS = 15_000
_IN_ROWS = ("t", "gyro", "accel", "mag", "position", "velocity", "airspeed", "wheel_speed", "temperature")
_NEEDED = {"gyro": "gx,gy,gz", "accel": "ax,ay,az"}
_MOST_NAMES = 6
_LONGEST_GAP = 10.0
_JUMPS = {
    "back": "If it holds two logs, split it there.",
    "on": "If no samples are missing there, the clock is wrong: a table can be counted with --rate HZ.",
}


class RawLog:
    """Each channel from the best source that has it, in the log's own units. `blocks` can be gone through once.

    `warn` is told about what is damaged, and `progress` the share that has been read.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        reading: Reading,
        warn: Callable[[str], None],
        progress: Callable[[float], None] | None = None,
        wanted: Collection[str] = CHANNELS.keys(),
    ) -> None:
        warn = functools.cache(warn)  # Each tag of a table meets the same damage.
        self.name, self.reading, self._warn = " and ".join(map(str, paths)), reading, warn
        self._progress, self._leading = progress, paths[0]
        self._sources, self.left_out = open_sources(paths, reading, warn, self._show)
        self.chosen: dict[str, Source] = {}
        for name in CHANNELS:
            rivals = [
                source for source in self._sources if name in source.channels and not self._is_another_log(source)
            ]
            if name in wanted and rivals:
                self.chosen[name] = self._best(name, rivals)
        self.channels = {name: source.channels[name] for name, source in self.chosen.items()}
        if "gravity" in self.chosen and not self._lacks_gravity():
            origin, source = self.channels.pop("gravity").origin, self.chosen.pop("gravity")
            self.left_out += [origin] * (source in self.chosen.values())
        self.lead = next(iter(self.chosen.values()), self._sources[0])
        self._leading = self.lead.path
        idle = {source.path for source in self._sources} - {source.path for source in self.chosen.values()}
        idle &= {*paths, *(source.path for source in self._sources if self._is_another_log(source))}
        if self.chosen and idle:
            names = ", ".join(sorted(path.name for path in idle)[:_MOST_NAMES])
            warn(f"Not used: {names}. One log is read at a time, and each sensor from one file.")

    def _show(self, path: Path, share: float) -> None:
        if self._progress and path == self._leading:
            self._progress(share)

    def _is_another_log(self, source: Source) -> bool:
        """Its compass or GNSS must not be lent to this log, whose clock may begin at zero too."""
        lead = self.chosen.get("gyro")
        return bool(lead and lead.path != source.path and source.channels.keys() >= _NEEDED.keys())

    def _best(self, name: str, rivals: list[Source]) -> Source:
        """By the data, and then so that sensors come from one file where they can."""

        def faults(source: Source) -> tuple[object, ...]:
            demerit = source.channels[name].demerit
            apart = source not in self.chosen.values()
            return any(demerit[:2]), apart, not source.channels.keys() >= _NEEDED.keys(), demerit

        return min(rivals, key=faults)

    def _lacks_gravity(self) -> bool:
        """Phones split the accelerometer's reading into gravity and the rest."""
        sizes = [
            typical_size(self.channels[name].head) if name in self.channels else None for name in ("accel", "gravity")
        ]
        return bool(
            sizes[0] and sizes[1] and sizes[0] < 0.6 * sizes[1] and not gravity_match(self.channels["accel"].head)
        )

    def stated_unit(self, sensor: str) -> float | None:
        option = getattr(self.reading, f"{sensor}_unit")
        return parse_unit(sensor, option) if option else self.channels[sensor].unit if sensor in self.channels else None

    def order(self, sensor: str) -> Array:
        """Turns the sensor's columns into the log's common axes."""
        if option := getattr(self.reading, f"{sensor}_axes"):
            return axes.column_order(sensor, option)
        return -np.eye(3) if sensor in self.channels and self.channels[sensor].negated else np.eye(3)

    def blocks(self) -> Iterator[Rows]:
        used = list(dict.fromkeys(self.chosen.values()))
        for source in used:
            source.start(self.lead if len(used) > 1 else None)
        self._merge = Merge(self.chosen)
        orders = {name: self.order(name) for name in ("gyro", "accel", "mag") if name in self.chosen}
        orders = {name: order for name, order in orders.items() if (order != np.eye(3)).any()}
        for rows in self._merge.rows():
            with np.errstate(all="ignore"):
                if "gravity" in rows:
                    rows["accel"] = rows["accel"] + rows.pop("gravity")
                rows |= {name: rows[name] @ order.T for name, order in orders.items()}
            yield rows

    def account(self, sizes: dict[str, Unit]) -> dict[str, str]:
        """What was taken for each sensor and what was left out, once the first blocks have been read."""
        several = len({source.path for source in self._sources}) > 1

        def origin(source: Source, text: str) -> str:
            return f"{source.path.name}: {text}" if several else text

        lines = {"time": origin(self.lead, self.lead.time)}
        if self._merge.spread:
            lines["time"] += "; samples that share a stamp are spread out"
        for name, source in self.chosen.items():
            parts = [origin(source, self.channels[name].origin)]
            if name in sizes:
                size, reason = sizes[name]
                parts.append(reason if "scaled" in reason else f"{unit_option(name, size)} {reason}".strip())
                if (self.order(name) != np.eye(3)).any():
                    by_option = getattr(self.reading, f"{name}_axes")
                    parts.append(
                        f"taken as {by_option}" if by_option else "negated, as iOS gives minus the specific force"
                    )
            elif name == "velocity":
                parts.append(unit_option("speed", source.speed_unit))
            elif name == "gravity":
                parts.append("added to the accelerometer, which lacks it")
            rate = self._merge.rates.get(name)
            lines[CHANNELS[name]] = "; ".join([*parts, f"{rate:.4g} Hz" if rate else "no samples at the start"])
        left_out = list(self.left_out)
        for source in self._sources:
            if source in self.chosen.values():
                lost = [
                    each.origin for name, each in source.channels.items() if self.chosen.get(name, source) is not source
                ]
                left_out += [origin(source, text) for text in (*source.left_out, *lost)]
            else:
                left_out.insert(0, source.path.name if several else next(iter(source.channels.values())).origin)
        more = f" and {len(left_out) - _MOST_NAMES} more" * (len(left_out) > _MOST_NAMES)
        return lines | ({"left out": "; ".join(left_out[:_MOST_NAMES]) + more} if left_out else {})


class SensorLog(RawLog):
    """In SI, and in the sensor's own axes. Opening it reads the first rows, to find the units that are not stated."""

    def __init__(
        self,
        paths: Sequence[Path],
        reading: Reading,
        warn: Callable[[str], None],
        progress: Callable[[float], None] | None = None,
        raw_field: bool = False,
    ) -> None:
        """A `raw_field` has a calibration in microtesla to come, so its size says nothing of its unit."""
        self._raw_field = raw_field
        super().__init__(paths, reading, warn, progress)
        if missing := [name for name in _NEEDED if name not in self.chosen]:
            advice = "Give the files of the gyro and the accelerometer together, or their folder"
            if self.lead.kind == "a table":
                columns = " or ".join(_NEEDED[name] for name in missing)
                advice = (
                    f"It needs the columns {columns}: if they are there, name the columns in order with --columns. "
                )
                advice += "If each sensor has its own file, give them all, each with the sensor in its name"
            if self.left_out:
                advice += f". Left out: {'; '.join(self.left_out[:_MOST_NAMES])}"
            raise InputError(f"{self.name} has no {' or '.join(CHANNELS[name] for name in missing)}. {advice}")
        self._later = self.blocks()
        self._first: list[Rows] = []
        while sum(len(rows["t"]) for rows in self._first) < _HEAD_ROWS and (rows := next(self._later, None)):
            self._first.append(rows)
        if not self._first:
            raise InputError(f"{self.name} has nothing to replay")
        self.units: dict[str, Unit] = {}
        self.counts = {name: 0 for name in self.chosen if name != "gravity"}
        """The samples of each channel that have been given out"""
        head = joined(self._first)
        try:
            self._find_units(head)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        self.head = self._in_si(head)

    def _find_units(self, head: Rows) -> None:
        for name in ("accel", "mag", "gyro"):
            if size := self.stated_unit(name):
                self.units[name] = Unit(size)
            elif name == "gyro":
                self.units[name] = units.gyro_unit(self._in_si(head))
            elif name == "mag" and self._raw_field:
                self.units[name] = units.ASSUMED
            elif name in head:
                self.units[name] = (units.accel_unit if name == "accel" else units.mag_unit)(head[name])

    def _in_si(self, rows: Rows) -> SensorRows:
        with np.errstate(over="ignore"):
            scaled = rows | {name: rows[name] * unit.size for name, unit in self.units.items() if name in rows}
        return SensorRows(scaled["t"], scaled["gyro"], scaled["accel"], *map(scaled.get, _IN_ROWS[3:]))

    def stretches(self) -> Iterator[tuple[SensorRows, Array | None]]:
        """The rows, each stretch with the log's own attitude."""
        evidence, last = GyroUnitEvidence(), math.nan
        jumps: dict[str, Array] = {}
        for index, block in enumerate(itertools.chain(self._first, self._later)):
            rows = self._in_si(block)
            if self.units["gyro"] is units.ASSUMED and not evidence.borne_out:
                evidence.add(rows.t, rows.gyro, rows.accel)
                if evidence.too_fast and index >= len(self._first):
                    raise InputError(
                        f"{self.name}: the gyro turns far faster than the accelerometer bears out, so it looks like "
                        "degrees per second: add --gyro-unit deg/s (or --gyro-unit rad/s if it really is)"
                    )
            times, last = np.r_[last, rows.t], rows.t[-1]
            for way, found in {"back": np.diff(times) < -1, "on": np.diff(times) > _LONGEST_GAP}.items():
                if found.any():
                    jumps.setdefault(way, times[found.argmax() :][:2].copy())
            for name in self.counts:
                self.counts[name] += int(present(block[name]).sum())
            yield rows, block.get("attitude")
        for way, (before, after) in jumps.items():
            self._warn(f"{self.name}: time goes {way} from {before:.2f} to {after:.2f} s. {_JUMPS[way]}")
