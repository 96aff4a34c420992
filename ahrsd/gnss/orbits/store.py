"""The ephemerides that all receivers share, and each satellite's state from them."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ahrsd.earth import WEEK
from ahrsd.errors import InputError
from ahrsd.gnss.orbits.ephemeris import LAST_SATELLITE, Ephemeris, propagate
from ahrsd.gnss.orbits.navigation.assembler import Assembler
from ahrsd.samples import Array, Flags, Integers, NavigationWords, System

_VERSION = 1
_KEPT_LIVE = 2

# Longer than the ephemerides are fitted for, so that a cache serves after a stop: attitude needs only the
# direction of a satellite, and a kilometre of orbit error is 0.05 mm on each metre of baseline.
_LIFETIME = 4 * 3600.0
_GLONASS_LIFETIME = 3600.0

# A quartic follows an orbit for a minute to a micrometre and costs a tenth as much. The minutes are counted from
# the start of GPS time, so no answer depends on what was asked before, and they change between two epochs.
_SPAN = 60.0
_SPAN_OFFSET = 0.313
_REACH = _SPAN / 2 + 2
_POWERS = np.arange(5.0)
_NODES = -_REACH * np.cos(np.pi * (_POWERS + 0.5) / 5)
_VALUES_FROM_NODES = np.linalg.inv((_NODES[:, None] / _REACH) ** _POWERS) / _REACH ** _POWERS[:, None]
_RATES_FROM_NODES = np.diag(_POWERS[1:], 1) @ _VALUES_FROM_NODES

# Each system has one slot more than it has satellites, for every number that is out of range.
_SLOTS_PER_SYSTEM = LAST_SATELLITE + 2
_NO_SYSTEM = max(System) + 1
_SLOTS = (_NO_SYSTEM + 1) * _SLOTS_PER_SYSTEM


class States(NamedTuple):
    """A row for each satellite asked for, NaN where it is not known. Axes are those of the Earth at that instant."""

    known: Flags
    position_ecef: Array
    velocity_ecef: Array
    clock: Array
    """Seconds by which the satellite's clock is ahead, with relativity and without group delay"""
    clock_rate: Array


class _Dump(msgspec.Struct):
    version: int
    ephemerides: list[Ephemeris]


class Orbits:
    """Live, it keeps each satellite's latest ephemerides; with `keep_all`, every one, for reading files."""

    def __init__(self, ephemerides: Iterable[Ephemeris] = (), *, keep_all: bool = False) -> None:
        self._keep_all = keep_all
        self._by_slot: dict[int, dict[float, Ephemeris]] = {}
        self._assembler = Assembler()
        self._centre = 0.0
        self._fitted = np.zeros(_SLOTS, dtype=bool)
        self._coefficients = np.empty((_SLOTS, len(_POWERS), 8))
        for ephemeris in ephemerides:
            self.add(ephemeris)

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return [each for held in self._by_slot.values() for each in held.values()]

    def add(self, ephemeris: Ephemeris) -> bool:
        """Whether it was new, and could be an orbit."""
        slot = ephemeris.system * _SLOTS_PER_SYSTEM + ephemeris.satellite
        if self._by_slot.get(slot, {}).get(ephemeris.epoch) == ephemeris or not ephemeris.is_plausible():
            return False
        held = self._by_slot.setdefault(slot, {})
        held[ephemeris.epoch] = ephemeris
        if not self._keep_all:
            # The latest word on a satellite's health outranks an older ephemeris that lies nearer in time.
            alike = [each for each in held.values() if each.healthy == ephemeris.healthy]
            alike.sort(key=lambda each: abs(each.epoch - ephemeris.epoch))
            self._by_slot[slot] = {each.epoch: each for each in alike[:_KEPT_LIVE]}
        self._fitted[slot] = False
        return True

    def add_words(self, words: NavigationWords, week: int, tow: float) -> bool:
        """Whether they completed a new ephemeris. `week` and `tow` say when they arrived, within a few seconds."""
        ephemeris = self._assembler.add(words, week * WEEK + tow) if week > 0 and abs(tow) < 2 * WEEK else None
        return ephemeris is not None and self.add(ephemeris)

    def states(self, system: ArrayLike, satellite: ArrayLike, week: int, tow: ArrayLike) -> States:
        """At GPS time `tow`: one for all or one for each. It may lie outside the week. Unhealthy is not known."""
        slots = np.minimum(system, _NO_SYSTEM) * _SLOTS_PER_SYSTEM + np.minimum(satellite, LAST_SATELLITE + 1)
        values = self._evaluate(slots, week * WEEK, np.full(len(slots), tow, dtype=float))
        return States(np.isfinite(values[:, 3]), values[:, :3], values[:, 4:7], values[:, 3], values[:, 7])

    def dump(self) -> dict[str, Any]:
        dumped: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(_Dump(_VERSION, self.ephemerides)))
        return dumped

    @classmethod
    def restore(cls, dumped: Any) -> Self:
        """From what `dump` gave."""
        if isinstance(dumped, dict) and dumped.get("version", _VERSION) != _VERSION:
            raise InputError(f"the saved orbits have version {dumped['version']}, and this ahrsd reads {_VERSION}")
        try:
            orbits = cls(msgspec.convert(dumped, _Dump).ephemerides, keep_all=True)
        except msgspec.ValidationError as error:
            raise InputError(f"the saved orbits are damaged: {error}") from None
        orbits._keep_all = False
        return orbits

    def _evaluate(self, slots: Integers, week_start: float, tow: Array) -> Array:
        """(n, 8): position, clock and their rates."""
        latest = float(np.fmax.reduce(tow, initial=-np.inf))
        if abs(latest) < 1e12:
            centre = week_start + round((latest - _SPAN_OFFSET) / _SPAN) * _SPAN
            if centre != self._centre:
                self._centre = centre
                self._fitted[:] = False
            elapsed = tow - (centre - week_start)
            earlier = elapsed < -_REACH
            if not earlier.any():
                if not self._fitted[slots].all():
                    self._fit(set(slots[~self._fitted[slots]].tolist()))
                values: Array = ((elapsed[:, None, None] ** _POWERS) @ self._coefficients[slots])[:, 0]
                return values
        values = np.full((len(slots), 8), np.nan)
        spans = np.where(np.abs(tow) < 1e12, np.round((tow - _SPAN_OFFSET) / _SPAN), np.nan)
        for span in set(spans[np.isfinite(spans)].tolist()):
            values[spans == span] = self._evaluate(slots[spans == span], week_start, tow[spans == span])
        return values

    def _fit(self, slots: set[int]) -> None:
        self._coefficients[list(slots)] = np.nan
        self._fitted[list(slots)] = True
        chosen = {slot: ephemeris for slot in slots if (ephemeris := self._choose(slot))}
        nodes = propagate(list(chosen.values()), self._centre, _NODES)
        self._coefficients[list(chosen)] = np.concatenate([_VALUES_FROM_NODES @ nodes, _RATES_FROM_NODES @ nodes], -1)

    def _choose(self, slot: int) -> Ephemeris | None:
        if slot not in self._by_slot:
            return None
        nearest = min(self._by_slot[slot].values(), key=lambda each: (abs(each.epoch - self._centre), -each.epoch))
        lifetime = _GLONASS_LIFETIME if nearest.system == System.GLONASS else _LIFETIME
        return nearest if nearest.healthy and abs(nearest.epoch - self._centre) <= lifetime else None
