"""The simulated flights on which the default filter is judged: 55 m/s, 8 m/s of wind, one antenna, delay not given."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ahrsd
from ahrsd import rotation
from ahrsd.hil.world.manoeuvres import TRAJECTORIES
from ahrsd.hil.world.sensors import simulate
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, SensorRows

Fault = Callable[[SensorRows, Array, int], None]


def _disturb(start: float) -> Fault:
    """10 µT for two minutes. The seed picks its direction, whether it is sudden, and whether it rides on the body."""

    def fault(rows: SensorRows, truth: Array, seed: int) -> None:
        field = 10 * rotation.normalised(np.random.default_rng(seed).normal(size=3))
        share = np.clip(np.minimum(rows.t - start, start + 120 - rows.t) / (3.0 if seed % 2 else 0.01), 0, 1)
        rows.mag[:] += share[:, None] * (field if seed % 4 < 2 else rotation.rotate(rotation.conjugate(truth), field))

    return fault


def _lose_gnss(rows: SensorRows, truth: Array, seed: int) -> None:
    lost = (rows.t > 130) & (rows.t < 250)
    rows.position[lost] = rows.velocity_ned[lost] = np.nan


class Flight(NamedTuple):
    trajectory: str
    end: float | None = None
    scored_from: float = 20.0
    fault: Fault | None = None
    inclination_limit: float = 0.3
    worst_limit: float = 1.5


FLIGHTS = {
    "take-off": Flight("take-off"),
    "ten minutes at 30° of bank": Flight("long-turn"),
    "sideslip": Flight("sideslip"),
    "loop": Flight("loop"),
    "roll": Flight("roll"),
    "restart mid-turn": Flight("mid-turn", scored_from=30.0),
    "10 µT for two minutes, flying straight": Flight("roll", end=240.0, fault=_disturb(95.0)),
    "10 µT for two minutes, in a turn": Flight("long-turn", end=260.0, fault=_disturb(100.0)),
    "GNSS lost for 120 s in a turn": Flight("long-turn", 280.0, 130.0, _lose_gnss, 0.6, 3.0),
}
HEADING_LIMIT = 1.0


class Errors(NamedTuple):
    """Radians, at every tenth scored row."""

    inclination: Array
    heading: Array
    over_sigma: Array


@functools.cache
def _trajectory(name: str) -> Trajectory:
    return TRAJECTORIES[name]()


def sensors(flight: Flight, seed: int) -> tuple[SensorRows, Array, slice]:
    """The table, the true attitudes and the rows that are scored."""
    rows, truth = simulate(
        _trajectory(flight.trajectory), seed=seed, end=flight.end, gnss_delay=0.05 + 0.05 * (seed % 5)
    )
    if flight.fault:
        flight.fault(rows, truth, seed)
    return rows, truth, slice(int(np.searchsorted(rows.t, flight.scored_from)), None, 10)


def fly(flight: Flight, seed: int) -> Errors:
    rows, truth, scored = sensors(flight, seed)
    track = ahrsd.estimate(
        rows.t,
        rows.gyro,
        rows.accel,
        rows.mag,
        vehicle="aircraft",
        position=rows.position,
        velocity_ned=rows.velocity_ned,
    )
    estimate, truth = track.quaternion[scored], truth[scored]
    over_sigma = rotation.wrapped(rotation.to_euler(estimate) - rotation.to_euler(truth)) / track.sigma[scored]
    return Errors(*rotation.attitude_errors(estimate, truth), over_sigma)


def pooled(runs: list[Errors]) -> Errors:
    return Errors(*(np.concatenate(column) for column in zip(*runs, strict=True)))
