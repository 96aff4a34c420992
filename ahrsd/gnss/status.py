"""The interferometer's state in plain words."""

import math
from typing import Any

import numpy as np

from ahrsd.gnss.ambiguity.resolver import Progress
from ahrsd.gnss.attitude.phase_solver import PhaseSolver
from ahrsd.gnss.outcome import Outcome
from ahrsd.gnss.signals import SYSTEM_LETTERS
from ahrsd.health import Health, State

_STALE = 2.5
_BLINK = 1.1  # seconds without a fix that are not worth a change of state
_START_UP = 60.0
_MISFIT_MEMORY = 15.0
_MISFITS_TO_BLAME = 3
_PLENTY = 14  # satellites, with which only noise or a long baseline can hold up the search
_QUARTER_TURN = 1.2  # lengths that a baseline's end has swung, a little short of √2

_SEARCHING = "searching for the integer ambiguities"
_NONE_FITS = "no set fits"
_STAGES = "no set leads yet", "one set leads", "one set is nearly certain"
_ADVICE = {
    "no orbits": "waiting for the satellites' orbits, which take about 30 s under open sky",
    "few satellites": "too few satellites are tracked by two antennas at once: check their view of the sky",
    "searching": _SEARCHING,
    "float": "the receiver has not fixed its baseline",
    "upside down": "the antennas only fit upside down: two receivers are probably swapped, or left and right are",
}


def advice(outcome: Outcome) -> str:
    """Why an epoch is not fixed, and what would help."""
    if progress := outcome.progress:
        sets = "1 set still fits" if progress.candidates == 1 else f"{progress.candidates} sets still fit"
        best = f"the best has {progress.share:.0%} of the evidence that it needs"
        found = f"{sets} {progress.satellites} satellites, and {best}"
        return f"{_SEARCHING}: {found if progress.candidates else _NONE_FITS}; {_help(progress)}"
    if outcome.reason != "misfit" or outcome.baselines is None:
        return _ADVICE[outcome.reason]
    first, second, measured, configured = outcome.baselines.worst_distance()
    if abs(measured - configured) < 0.02:
        return "the antennas' distances are right but their shape is not: check for swapped receivers or a wrong sign"
    return (
        f"antennas {first} and {second} measure {measured:.2f} m apart but are given as {configured:.2f} m: "
        "check the antenna spacing, and that no receivers are swapped"
    )


def _help(progress: Progress) -> str:
    if progress.refuted:
        return "check the antenna spacing, which may be far off, and for reflections near the antennas"
    if progress.satellites >= _PLENTY:
        return "a ground plane under each antenna, or a place with fewer reflections, would help"
    return f"{'more time' if progress.swung > _QUARTER_TURN else 'a quarter turn'} or more satellites would help"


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
        self._stage = 0
        self._epochs = self._fixed_epochs = 0

    def heard(self, receiver: int, t: float) -> None:
        self._heard[receiver] = t

    def record(self, outcome: Outcome) -> None:
        before, self._last = self._last, outcome
        self._epochs += 1
        self._unfixed_since = math.inf if outcome.fit else min(self._unfixed_since, outcome.t)
        if outcome.progress:
            # It steps back only when the lead is lost, so that the text does not flicker with the noise.
            share = outcome.progress.share
            self._stage = max(self._stage if share > 0 else 0, (share > 0.25) + (share > 0.75))
        if outcome.fit:
            self._stage = 0
            self._last_fixed, self._misfits = outcome, 0
            self._fixed_epochs += 1
        elif outcome.baselines:
            running = outcome.t - self._misfit_time < _MISFIT_MEMORY or (before and before.t == self._misfit_time)
            self._misfits = self._misfits + 1 if running else 1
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
        progress = last.progress if last else None
        facts = {
            "fix": "fixed" if fixed else "searching" if searching else "none",
            "satellites": _satellites(solver) if last else [],
            "lengths": np.linalg.norm(baselines.vectors_ned, axis=1).round(3).tolist() if baselines else None,
            "residual": None if last is None or last.residual is None else round(last.residual, 4),
            "epochs": self._epochs,
            "fixed_epochs": self._fixed_epochs,
            "late_or_repeated": discarded,
            "candidates": progress.candidates if progress else None,
            "progress": round(progress.share, 2) if progress else None,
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
        if last.progress:
            stage = _STAGES[self._stage] if last.progress.candidates else _NONE_FITS
            detail = f"{_SEARCHING}: {stage}; {_help(last.progress)}"
        else:  # one misfit is not yet evidence against the antennas
            detail = _SEARCHING if last.baselines or last.fit else advice(last)
        return "starting" if starting else "degraded", detail


def _listed(numbers: list[int]) -> str:
    return " or ".join(map(str, numbers))


def _satellites(solver: PhaseSolver) -> list[dict[str, Any]]:
    if solver.seen is None:
        return []
    epoch, view, baselines = solver.seen
    used = np.zeros(len(epoch.system), dtype=bool)
    for rows, integers in baselines:
        used[rows[~np.isnan(integers)]] = True
    satellites: dict[str, dict[str, Any]] = {}
    columns = epoch.system, epoch.satellite, view.directions_ned, epoch.strength, used
    for system, number, (north, east, down), strength, in_use in zip(*(each.tolist() for each in columns), strict=True):
        if math.isfinite(down):
            name = f"{SYSTEM_LETTERS[system]}{number:02}"
            entry = {
                "name": name,
                "azimuth": round(math.degrees(math.atan2(east, north)) % 360 * 10) / 10,
                "elevation": round(math.degrees(math.atan2(-down, math.hypot(north, east))) * 10) / 10,
                "strength": round(strength) if math.isfinite(strength) else None,
                "used": False,
            }
            satellites.setdefault(name, entry)["used"] |= in_use
    return list(satellites.values())
