"""What became of one epoch."""

from typing import Literal, NamedTuple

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


_ADVICE = {
    "no orbits": "waiting for the satellites' orbits, which take about 30 s under open sky",
    "few satellites": "too few satellites are tracked by two antennas at once: check their view of the sky",
    "searching": "no set of integers is certain: check the antenna positions, and give each antenna a ground plane",
    "float": "the receiver has not fixed its baseline",
    "upside down": "the antennas only fit upside down: two receivers are probably swapped, or left and right are",
}


def advice(outcome: Outcome) -> str:
    """The likely cause of an epoch that is not fixed."""
    if outcome.reason != "misfit" or outcome.baselines is None:
        return _ADVICE[outcome.reason]
    first, second, measured, configured = outcome.baselines.worst_distance()
    if abs(measured - configured) < 0.02:
        return "the antennas' distances are right but their shape is not: check for swapped receivers or a wrong sign"
    return (
        f"antennas {first} and {second} measure {measured:.2f} m apart but are given as {configured:.2f} m: "
        "check the antenna spacing, and that no receivers are swapped"
    )
