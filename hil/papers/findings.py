"""What an experiment reports."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from ahrsd.samples import Array, Flags

Outcome = Literal["agrees", "better", "worse"]

ERRORS, TIMES = 1.5, 2.0
"""Factors within which a figure agrees with the paper's, either way. The papers read their times off plots."""


class Claim(NamedTuple):
    what: str
    paper: str
    ours: str
    outcome: Outcome
    mekf: str = ""
    """The default filter on the same data, where it can take them"""
    why_better: str = ""
    why_worse: str = ""
    """Without it, a worse outcome is a fault of ours"""
    why_assumed: str = ""
    """Given where we chose the paper's figure, or chose an input to match it, so that it is no evidence"""

    @property
    def failed(self) -> bool:
        return self.outcome == "worse" and not self.why_worse

    @property
    def verdict(self) -> str:
        return "assumed" if self.why_assumed and not self.failed else self.outcome

    @property
    def cause(self) -> str:
        return {"assumed": self.why_assumed, "better": self.why_better, "worse": self.why_worse}.get(self.verdict, "")


def compared(ours: float, paper: float, factor: float = ERRORS) -> Outcome:
    """Of figures for which less is better."""
    return "better" if ours < paper / factor else "agrees" if ours <= paper * factor else "worse"


def shown(holds: bool | np.bool_) -> Outcome:
    """Of an advantage that the paper claims with no figure."""
    return "agrees" if holds else "worse"


class Chart(NamedTuple):
    title: str
    x_label: str
    y_label: str
    curves: dict[str, tuple[Array, Array]]
    log_x: bool = False


class Findings(NamedTuple):
    title: str
    claims: list[Claim]
    charts: list[Chart]


def listed(values: Iterable[float], digits: int = 2) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def yes(holds: bool | np.bool_) -> str:
    return "yes" if holds else "no"


def rms(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    result: Array = np.sqrt(np.mean(values**2, axis=axis))
    return result


def settled_after(t: Array, within: Flags) -> float:
    """The time from which a condition holds to the end, or infinity."""
    outside = np.flatnonzero(~within)
    first = outside[-1] + 1 if len(outside) else 0
    return float(t[first]) if first < len(t) else np.inf


def in_seconds(seconds: float) -> str:
    return "never" if seconds == np.inf else f"{seconds:.0f} s" if seconds < 3600 else f"{seconds / 3600:.3g} h"
