"""What became of one epoch."""

from typing import Literal, NamedTuple

from ahrsd.gnss.ambiguity.resolver import Progress
from ahrsd.gnss.attitude.rigid import Baselines, RigidFit

Reason = Literal["fixed", "no orbits", "few satellites", "searching", "float", "misfit", "upside down"]


class Outcome(NamedTuple):
    t: float
    week: int | None
    tow: float
    reason: Reason
    baselines: Baselines | None = None
    """As measured, when they are fixed or do not fit the antennas"""
    fit: RigidFit | None = None
    """Only when fixed"""
    residual: float | None = None
    """RMS, metres"""
    progress: Progress | None = None
    """Only while searching"""
