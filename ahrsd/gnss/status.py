"""The interferometer's state in plain words."""

import math
from typing import Any

import numpy as np

from ahrsd.gnss.attitude.phase_solver import PhaseSolver
from ahrsd.gnss.outcome import Outcome, advice
from ahrsd.gnss.signals import SYSTEM_LETTERS
from ahrsd.health import Health, State

_STALE = 2.5
_BLINK = 1.1  # seconds without a fix that are not worth a change of state
_START_UP = 60.0
_MISFIT_MEMORY = 15.0
_MISFITS_TO_BLAME = 3


class Status:
    def __init__(self, antennas: int) -> None:
        self.heading_time = -math.inf
        self.lacks_base = False
        self._antennas = antennas
        self._heard: dict[int, float] = {}
        self._first_asked = math.inf
        self._last: Outcome | None = None
        self._last_fixed: Outcome | None = None
        self._unfixed_since = math.inf
        self._misfits, self._misfit_time, self._advice = 0, -math.inf, ""
        self._epochs = self._fixed_epochs = 0

    def heard(self, receiver: int, t: float) -> None:
        self._heard[receiver] = t

    def record(self, outcome: Outcome) -> None:
        self._last = outcome
        self._epochs += 1
        self._unfixed_since = math.inf if outcome.fit else min(self._unfixed_since, outcome.t)
        if outcome.fit:
            self._last_fixed, self._misfits = outcome, 0
            self._fixed_epochs += 1
        elif outcome.baselines:
            self._misfits = self._misfits + 1 if outcome.t - self._misfit_time < _MISFIT_MEMORY else 1
            self._misfit_time = outcome.t
            if self._misfits == _MISFITS_TO_BLAME:  # worded once, so that the text does not flicker with the noise
                self._advice = advice(outcome)

    def is_fixed(self, now: float) -> bool:
        return bool(self._last_fixed and now - self._last_fixed.t < _STALE and now - self._unfixed_since < _BLINK)

    def health(self, now: float, solver: PhaseSolver, discarded: int) -> Health:
        self._first_asked = min(self._first_asked, now)
        last = self._last if self._last and now - self._last.t < _STALE else None
        state, detail = self._describe(now, last)
        fixed = self.is_fixed(now) or now - self.heading_time < _STALE
        searching = last is not None and last.reason not in ("no orbits", "few satellites")
        baselines = last.baselines if last else None
        facts = {
            "fix": "fixed" if fixed else "searching" if searching else "none",
            "satellites": _satellites(solver) if last else [],
            "lengths": np.linalg.norm(baselines.vectors_ned, axis=1).round(3).tolist() if baselines else None,
            "residual": None if last is None or last.residual is None else round(last.residual, 4),
            "epochs": self._epochs,
            "fixed_epochs": self._fixed_epochs,
            "late_or_repeated": discarded,
        }
        return Health(state, detail, facts)

    def _describe(self, now: float, last: Outcome | None) -> tuple[State, str]:
        if self.is_fixed(now) and self._last_fixed and (baselines := self._last_fixed.baselines):
            unused = sorted(set(range(self._antennas)) - {baselines.origin, *baselines.ends})
            return ("degraded", f"fixed without antenna {_listed(unused)}") if unused else ("ok", "")
        if now - self.heading_time < _STALE:
            return "ok", ""
        if self._misfits >= _MISFITS_TO_BLAME and now - self._misfit_time < _MISFIT_MEMORY:
            return "failed", self._advice
        if self._antennas < 2:
            if self.lacks_base:
                return "failed", "a moving-base baseline arrives, but second_antenna does not say where the base's is"
            if self.heading_time > -math.inf:
                return "degraded", "the receiver has stopped giving a heading"
            return "idle", "heading from GNSS needs a second antenna"
        starting = self._last_fixed is None and now - self._first_asked < _START_UP
        if last is None:
            silent = [each for each in range(self._antennas) if not now - self._heard.get(each, -math.inf) < _STALE]
            detail = "the receivers do not measure at the same instants: give them the same rate"
            if silent:
                detail = f"no carrier phase or baseline from receiver {_listed(silent)}"
            return "starting" if starting else "failed", detail
        detail = "searching for the integer ambiguities"
        if last.reason in ("no orbits", "few satellites", "float") or now - self._unfixed_since > _START_UP:
            detail = advice(last._replace(reason="searching") if last.baselines else last)
        return "starting" if starting else "degraded", detail


def _listed(numbers: list[int]) -> str:
    return " or ".join(map(str, numbers))


def _satellites(solver: PhaseSolver) -> list[dict[str, Any]]:
    if solver.seen is None:
        return []
    epoch, view = solver.seen
    used = np.zeros(len(epoch.system), dtype=bool)
    for lock in solver.in_use:
        used[lock.differences.rows[~np.isnan(lock.integers)]] = True
    satellites: dict[str, dict[str, Any]] = {}
    columns = epoch.system, epoch.satellite, view.directions_ned, epoch.strength, used
    for system, number, (north, east, down), strength, in_use in zip(*(each.tolist() for each in columns), strict=True):
        if math.isfinite(down):
            name = f"{SYSTEM_LETTERS[system]}{number:02}"
            entry = {
                "name": name,
                "azimuth": round(math.degrees(math.atan2(east, north)) % 360, 1),
                "elevation": round(math.degrees(math.atan2(-down, math.hypot(north, east))), 1),
                "strength": round(strength) if math.isfinite(strength) else None,
                "used": False,
            }
            satellites.setdefault(name, entry)["used"] |= in_use
    return list(satellites.values())
