"""The time of each row of a table, in seconds."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ahrsd import earth
from ahrsd.errors import InputError
from ahrsd.logs.table.clues import time_unit_for, typical_step
from ahrsd.logs.table.columns import clocks, is_counter, times_in
from ahrsd.logs.table.names import role_of
from ahrsd.logs.table.reader import Table
from ahrsd.logs.table.units import parse_unit, unit_option
from ahrsd.samples import Array

_STATED_RATE = re.compile(
    r"\b(?:(?:sampl\w*?|update|data|output|log\w*?)[ _]?(?:rate|freq[a-z]*)|rate|frequency|fs|odr"
    r"|(?:sampled|logged|recorded) at)[ _(\[]*(?:hz)?[\s)\]:=,;\"]*(\d+(?:[.,]\d+)?) *(?:(k)hz|hz|[^\w\n]*$)",
    re.IGNORECASE | re.MULTILINE,
)
_OTHER_RATE = re.compile(
    r"\b(baud|bit|cut-?off|corner|filter|clock|i2c|spi|gps|gnss)[ _]?(rate|frequency)", re.IGNORECASE
)
_STATED_PERIOD = re.compile(
    r"\bsampl\w*?[ _]?(?:period|interval)[\s:=,;\"]*(\d+(?:[.,]\d+)?) *([mu]?s)\b", re.IGNORECASE
)
_EPOCHS = (*((unit, 1e9, 4e9) for unit in (1.0, 1e-3, 1e-6, 1e-9)), (1e-7, 1.2e10, 7e10), (86400.0, 3e9, 7e10))
"""A unit, and the seconds that a date has in it: since 1970, as Windows and .NET count, and as Excel and MATLAB do."""
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_ROLLOVERS = (2.0**16, 2.0**24, 2.0**32, 3600.0, 86400.0, earth.WEEK, 1000 * earth.WEEK)
_LATEST_START = 600.0
"""Seconds by which one sensor's file may begin after the start of another's ends."""
_SHORTEST_STEP = 2e-5
_NO_TIME = "give its samples a second with --rate HZ, or name the column of time with --columns"


def stated_rate(table: Table) -> float | None:
    """From such as `// Sample rate: 25.0Hz` above the rows."""
    text = _OTHER_RATE.sub("", "\n".join(line[:200] for line in table.preamble[:200]))
    if stated := _STATED_RATE.search(text):
        return float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) or None
    stated = _STATED_PERIOD.search(text)
    period = stated and float(stated[1].replace(",", ".")) * parse_unit("time", stated[2])
    return 1 / period if period else None


def _dated(times: Array) -> float | None:
    """The unit in which these are dates, at the rate of an inertial sensor."""
    step = typical_step(times)
    first = float(np.nanmin(times)) if step else 0.0
    return next(
        (unit for unit, early, late in _EPOCHS if step and early < first * unit < late and 1e-4 < step * unit < 0.5),
        None,
    )


class Clock:
    """Counts the rows at a rate, or reads a column. It must be given the table's blocks in order."""

    def __init__(
        self, table: Table, time_unit: str | None, rate: float | None, lead: "Clock | None", shared: bool
    ) -> None:
        """The clock of a `lead` table decides among this one's columns and units. A `shared` one must serve others."""
        self._table, self._last, self._count = table, math.nan, 0.0
        self.column: int | None = None
        self.rate, self.unit, self.how = rate, 1.0, "by --rate"
        if rate is None:
            self._choose(time_unit, lead, shared)
        if self.rate:
            self.column = next((at for at, column in enumerate(table.head.T) if is_counter(column)), None)
        self.span = (0.0, len(table.head) / self.rate) if self.rate else self._span()

    def describe(self) -> str:
        name = self._table.name(self.column) if self.column is not None else "the rows"
        if self.rate:
            return f"{name}, counted at {self.rate:g} Hz {self.how}"
        return f"{name}, in {unit_option('time', self.unit)}{self.how}"

    def option_for(self, factor: float) -> str:
        """The option that makes time run so many times as fast."""
        if self.rate:
            return f"--rate {self.rate / factor:.4g}"
        return f"--time-unit {unit_option('time', self.unit * factor, 0.1)}"

    def times(self, block: Array) -> Array:
        if self.rate is None:
            return self._unwrapped(self._read(block)) * self.unit
        counts = np.full(len(block), np.nan) if self.column is None else block[:, self.column]
        steps = np.diff(counts, prepend=self._last)
        # A counter shows lost samples, except where it wraps round.
        total: Array = self._count + np.cumsum(np.where((steps > 1) & (steps < 1000), steps, 1))
        self._count, self._last = total[-1], counts[-1]
        return (total - 1) / self.rate

    def _choose(self, time_unit: str | None, lead: "Clock | None", shared: bool) -> None:
        table = self._table
        rate = stated_rate(table)
        self.column = next(iter(table.columns("t")), None)
        if shared and not lead and self.column is not None and self._read(table.head)[0] == 0:
            # Time since each file's first sample would lose the delay between the files.
            dated = (at for at in clocks(table.names, table.head) if _dated(table.head[:, at]))
            self.column = next(dated, self.column)
        unit = parse_unit("time", time_unit) if time_unit else self._stated_unit(self.column)
        times = self._read(table.head) if self.column is not None else np.empty(0)
        step = typical_step(times)
        if rate and (not step or (unit is None and is_counter(times))):
            self.rate, self.how = rate, "as the header states"
            return
        if not np.isfinite(times).any():
            raise InputError(f"{table.path} has no time: {_NO_TIME}")
        self.unit, self.how = unit or 1.0, ""
        if lead:
            self._follow(lead, time_unit)
        elif len(times) > 2 and np.mean(np.diff(times) < 0) > 0.9:
            raise InputError(f"{table.path}: time runs backwards: sort its rows, with the oldest first")
        elif len(times) > 2 and (step is None or step < 0):
            raise InputError(f"{table.path}: time {'does not rise' if step else 'stands still'}: {_NO_TIME}")
        elif unit is None and step and step > 0:
            self.unit = self._unit_by_size(times, step, rate)
            self.how = " by the size of its steps" * (self.unit != 1)

    def _unit_by_size(self, times: Array, step: float, rate: float | None) -> float:
        if rate and abs((power := math.log10(rate * step)) - round(power)) < 0.02 and round(power) >= 0:
            return float(f"1e-{round(power)}")
        if step < 1100 and "sampletimefine" in self._table.name(self.column or 0).lower():
            return 1e-4  # Xsens's MTi counts at 10 kHz, and its DOT in microseconds.
        if unit := _dated(times):
            return unit
        if 0.499 <= step < 1.5:
            raise InputError(
                f"{self._table.path}: the rows are {step:.6g} apart, which could be a count of samples or "
                "milliseconds: add --rate HZ or --time-unit ms"
            )
        return parse_unit("time", time_unit_for(step))

    def _follow(self, lead: "Clock", time_unit: str | None) -> None:
        """Take the first column and unit that put the samples where the lead has its own."""
        choices = list(self._choices(lead, time_unit))
        for self.column, self.unit in choices:
            first, last = self._span()
            step = abs(typical_step(self._read(self._table.head)) or math.inf) * self.unit
            if first < lead.span[1] + _LATEST_START and last >= lead.span[0] and step > _SHORTEST_STEP:
                return
        self.column, self.unit = choices[0]

    def _choices(self, lead: "Clock", time_unit: str | None) -> Iterator[tuple[int, float]]:
        table = self._table
        columns = dict.fromkeys([*table.columns("t"), *clocks(table.names, table.head)])
        lead_name = lead._table.name(lead.column or 0)
        for column in sorted(columns, key=lambda column: table.name(column) != lead_name):
            stated = self._stated_unit(column)
            units = [stated] if stated and not time_unit else [lead.unit, *filter(None, [stated]), *_UNITS]
            yield from ((column, unit) for unit in units)

    def _stated_unit(self, column: int | None) -> float | None:
        table = self._table
        if column is None or column in table.columns("t"):
            return table.unit("t")
        role = role_of(table.names[column])
        return 1.0 if column in table.clock_columns else role.unit if role else None

    def _span(self) -> tuple[float, float]:
        times = self._read(self._table.head) * self.unit
        times = times[np.isfinite(times)]
        return (times.min(), times.max()) if len(times) else (math.inf, -math.inf)

    def _read(self, block: Array) -> Array:
        assert self.column is not None
        return times_in(self._table.names, block, self.column)

    def _unwrapped(self, times: Array) -> Array:
        """A microcontroller's timer, and the time of the hour, day or GPS week, start again from zero."""
        known = np.isfinite(times)
        if not known.any():
            return times
        steps = np.diff(times[known], prepend=self._last)
        jumps = np.zeros(len(steps))
        for period in _ROLLOVERS:
            if period * self.unit > 4:
                jumps[(steps + period > 0) & (steps + period < min(1 / self.unit, period / 100))] = period
        offsets, self._last = self._count + np.cumsum(jumps), times[known][-1]
        self._count, times = offsets[-1], times.copy()
        times[known] += offsets
        return times
