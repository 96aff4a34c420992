"""The two real pairs of receivers with a known motion added, and a simulated IMU to match, through the pipeline."""

import collections
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ahrsd import earth, rotation
from ahrsd.gnss.orbits.line_of_sight import locate
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.hil.world.added_motion import AddedMotion
from ahrsd.hil.world.manoeuvres import Leg, fly, hold
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Array, ReceiverSample
from ahrsd.section import Vehicle
from benchmarks.carrier_flight import DELAY, Flight
from benchmarks.carrier_logs import M8P, MOSAIC, Pair, Recording, only_gps_l1, read_pairs

_LEAD_IN = 3.0  # seconds of IMU before the first epoch
_SETTLING = 15.0
_LAPS = {
    "at rest": [Leg(60)],
    "turning and spinning": [Leg(12, turn=15), Leg(8, turn=0), Leg(15, turn=-100), Leg(10, turn=0), Leg(15, turn=-5)],
    "banking in flight": [Leg(25, bank=30), Leg(5, bank=0), Leg(25, bank=-45), Leg(5, bank=0)],
}


class Result(NamedTuple):
    fixed: int
    wrong: int
    measured: float
    fused: float
    """RMS errors of the heading in degrees: of each epoch's baseline, and of the filter"""
    level: float
    """The first of those as if the vehicle had faced every way, since the errors north and east differ"""


def add_motion(
    recording: Recording, pairs: Sequence[Pair], orbits: Orbits, motion: str
) -> tuple[Trajectory, list[Pair]]:
    """The vehicle starts where the antennas stood, and with their heading."""
    first = pairs[0][0]
    place = {
        "origin": locate(first, orbits.states(first.system, first.satellite, first.week, first.tow)),
        "utc": earth.utc_from_gps(first.week, round(first.tow) - _LEAD_IN),
    }
    heading = math.degrees(math.atan2(recording.reference[1], recording.reference[0]))
    laps = _LAPS[motion] * math.ceil((pairs[-1][0].t - first.t) / 60)
    if "flight" in motion:
        trajectory = fly([Leg(10, speed=55), *laps], heading, step=0.05, **place)  # type: ignore[arg-type]
    else:
        trajectory = hold([Leg(10), *laps], heading, step=0.05, **place)  # type: ignore[arg-type]
    added = AddedMotion(trajectory, orbits, np.array([(0, 0, 0), recording.reference]), np.array(recording.antennas()))
    return trajectory, [(added.move(base), added.move(rover)) for base, rover in pairs]


def run(recording: Recording, pairs: Sequence[Pair], orbits: Orbits, motion: str) -> Result:
    trajectory, moved = add_motion(recording, pairs, orbits, motion)
    vehicle: Vehicle = "aircraft" if "flight" in motion else "rover"
    flight = Flight(trajectory, recording.antennas(), systems="G", vehicle=vehicle, orbits=orbits)
    waiting = collections.deque(itertools.chain(*moved))

    def measure(t: float) -> list[ReceiverSample]:
        due: list[ReceiverSample] = [fix] if (fix := flight.receivers[0].fix(t)) else []
        while waiting and waiting[0].t <= t:
            due.append(waiting.popleft())
        return due

    measured, fused, level, fixed, wrong = [], [], [], 0, 0
    for step in flight.steps(math.ceil(waiting[-1].t) + 1, measure):
        wrong += flight.wrong_fixes(step)
        fixed += len(step.observations)
        for each in step.observations:
            if not np.array_equal(each.directions_ned, np.eye(3)):
                continue  # too few satellites for a whole baseline
            north, east, _ = rotation.rotate(trajectory.attitude(each.t - DELAY), recording.antennas()[1])
            measured.append(rotation.wrapped(math.atan2(each.ranges[1], each.ranges[0]) - math.atan2(east, north)))
            level.append(math.dist(each.ranges[:2], (north, east)) / math.sqrt(2) / recording.length)
            if step.t > _SETTLING:
                fused.append(step.heading_error)
    return Result(fixed, wrong, _rms(np.degrees(measured)), _rms(np.array(fused)), _rms(np.degrees(level)))


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(np.square(values))) if len(values) else math.nan


def real_logs(data: Path) -> None:
    for recording, six in itertools.product((M8P, MOSAIC), (False, True)):
        pairs, orbits = read_pairs(data, recording)
        satellites = recording.satellites[:6] if six else range(33)
        pairs = [(only_gps_l1(base, satellites), only_gps_l1(rover, satellites)) for base, rover in pairs]
        for motion in _LAPS:
            fixed, wrong, measured, fused, level = run(recording, pairs, orbits, motion)
            print(
                f"{recording.folder}, {'six of ' if six else ''}GPS L1, {motion}: "
                f"{fixed} of {len(pairs)} fixed, {wrong} wrong; "
                f"heading {measured:.3f}° RMS, facing every way {level:.3f}°, fused {fused:.3f}°"
            )
