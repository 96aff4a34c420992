"""Carrier-phase attitude with few satellites: real logs cut down, beside RTKLIB, and simulated starts."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ahrsd.gnss.interferometer import Interferometer
from ahrsd.hil.world.manoeuvres import Leg, fly, hold
from ahrsd.hil.world.sky import ReceiverErrors, SimulatedReceiver, Sky
from ahrsd.hil.world.trajectory import ORIGIN, START_UTC
from ahrsd.samples import RawEpoch, ReceiverSample
from benchmarks.carrier_flight import Flight, is_wrong
from benchmarks.carrier_logs import (
    M8P,
    MOSAIC,
    Recording,
    Rtklib,
    merit,
    only_gps_l1,
    read_pairs,
    solve_cut,
    spaced,
    table_of,
)

SIX = (5, 11, 13, 15, 18, 20)
QUARTER_TURN = (Leg(10), Leg(9, turn=10, ease=1), Leg(11, turn=0, ease=1))
BANKING = (Leg(10, speed=55), Leg(25, bank=30), Leg(25, bank=-30))

_SETS = 6  # drawn for each count of satellites


def _compare(
    data: Path, rtklib: Rtklib | None, recording: Recording, sets: Sequence[Sequence[int]], interval: float
) -> str:
    pairs, orbits = read_pairs(data, recording)
    pairs, antennas = spaced(pairs, interval), recording.antennas()

    def ours(single: bool) -> list[int]:
        tables = (table_of(solve_cut(pairs, orbits, antennas, each, single), antennas) for each in sets)
        return list(np.sum([recording.count(table) for table in tables], axis=0))

    words = "of {} epochs, ahrsd fixes {} right and {} wrong".format(len(pairs) * len(sets), *ours(False))
    words += ", and with --single-epoch {} and {}".format(*ours(True))
    if rtklib:
        tables = (rtklib.settings(recording, rtklib.cut(recording, pairs, each), "G", "1", False) for each in sets)
        counts = np.sum([[recording.count(table) for table in each] for each in tables], axis=0).tolist()
        words += "; RTKLIB {} and {}, or at its boldest {} and {}".format(*max(counts, key=merit), *max(counts))
    return words


def real_logs(data: Path, rtklib: Rtklib | None) -> None:
    for satellites, target in ((SIX, 100), ((*SIX, 24), 200), ((*SIX, 24, 29), 285)):
        print(f"{MOSAIC.folder}, GPS {satellites}: {_compare(data, rtklib, MOSAIC, [satellites], 1)} (target {target})")
    for recording, count in itertools.product((M8P, MOSAIC), range(6, 10)):
        random = np.random.default_rng(count)
        sets = sorted({tuple(sorted(random.permutation(recording.satellites)[:count].tolist())) for _ in range(_SETS)})
        for interval in (1, 30):
            words = _compare(data, rtklib, recording, sets, interval)
            print(f"{recording.folder}, {count} satellites, {interval} s: {words}")
        pairs, orbits = read_pairs(data, recording)
        trusted = [
            each.fit is not None
            for satellites, off in itertools.product(sets, (-0.1, 0.1))
            for each in solve_cut(spaced(pairs, 5), orbits, recording.antennas(off), satellites)
        ]
        print(f"  with the length 10 cm off, {sum(trusted)} of {len(trusted)} epochs are trusted (target 0)")


def _anywhere(random: np.random.Generator) -> dict[str, Any]:
    origin = random.uniform(-1, 1), random.uniform(-3, 3), ORIGIN[2]
    return {"utc": START_UTC + int(random.integers(86400)), "origin": origin, "heading": random.uniform(0, 360)}


class Start(NamedTuple):
    first_fix: float
    """Seconds, or infinite"""
    wrong: int
    epochs: int


def start(seed: int, count: int, legs: Sequence[Leg], off: float = 0.0, compass: bool = False) -> Start:
    """A vehicle with an IMU and antennas 1 m apart, somewhere on Earth, that hears the `count` highest of GPS."""
    flying = bool(legs[0].speed)
    trajectory = (fly if flying else hold)(legs, step=0.1, **_anywhere(np.random.default_rng(seed)))
    antennas, configured = (((0.0, 0.0, 0.0), (1.0 + each, 0.0, 0.0)) for each in (0.0, off))
    flight = Flight(
        trajectory,
        antennas,
        configured=configured,
        systems="G",
        bands=(1,),
        vehicle="aircraft" if flying else "rover",
        compass=compass,
        seed=seed,
    )
    highest = flight.sky.number[np.argsort(-flight.sky.view(0).sine_elevation)[:count]]

    def measure(t: float) -> list[ReceiverSample]:
        return [only_gps_l1(each, highest) if isinstance(each, RawEpoch) else each for each in flight.measure(t)]

    first_fix, wrong, epochs = np.inf, 0, 0
    for step in flight.steps(trajectory.duration, measure):
        epochs += 1
        wrong += len(step.observations) if off else flight.wrong_fixes(step)
        if step.observations:
            first_fix = min(first_fix, step.t)
    return Start(first_fix, wrong, epochs)


def weak_skies(runs: int) -> tuple[int, int, int]:
    """The hardest case: no IMU, one band at rest, 5 satellites or more, slow multipath, half the spacings 10 cm off.

    Gives the fixed, wrong and total epochs.
    """
    random, fixed, wrong, total = np.random.default_rng(0), 0, 0, 0
    for run in range(runs):
        trajectory = hold([Leg(600)], step=10.0, **_anywhere(random))
        length, off = random.choice([0.25, 0.33, 0.5, 1.0]), run % 2 * random.choice([-0.1, 0.1])
        errors = ReceiverErrors(phase_noise=0.001, phase_multipath=random.uniform(0.001, 0.005), multipath_time=300.0)
        sky = Sky(trajectory, "GR" if run % 10 < 2 else "G", (1,))
        heard = random.permutation(sky.number[sky.view(300).sine_elevation > 0.2])[: random.integers(5, 11)]
        receivers = [SimulatedReceiver(sky, index, (index * length, 0, 0), run, errors) for index in (0, 1)]
        interferometer = Interferometer([(0, 0, 0), (length + off, 0, 0)], sky.orbits())
        for t, receiver in itertools.product(range(0, 600, 10), receivers):
            epoch = receiver.epoch(t)
            for outcome in interferometer.solve(epoch if run % 10 < 2 else only_gps_l1(epoch, heard)):
                total += 1
                if outcome.fit:
                    fixed += 1
                    wrong += bool(off) or is_wrong(outcome.fit.observation, trajectory)
    return fixed, wrong, total


def remembering(interval: float, skies: int) -> list[tuple[int, int]]:
    """The right and wrong fixes in 120 epochs or a minute of 7 or 8 satellites.

    When remembering, when forgetting everything after each epoch, and with the laxer test of `--single-epoch`.
    """
    random, counts = np.random.default_rng(0), np.zeros((3, 2), dtype=int)
    times = interval * np.arange(max(120, 60 / interval))
    errors = ReceiverErrors(phase_noise=0.001, phase_multipath=0.0015, code_noise=0.15, code_multipath=0.2)
    for seed in range(skies):
        trajectory = hold([Leg(times[-1] + 10)], step=10.0, **_anywhere(random))
        sky, antennas = Sky(trajectory, "G", (1,)), ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0))
        receivers = [SimulatedReceiver(sky, index, place, seed, errors) for index, place in enumerate(antennas)]
        orbits = sky.orbits()
        solvers = [Interferometer(antennas, orbits, single_epoch=single) for single in (False, False, True)]
        for t, receiver in itertools.product(times.tolist(), receivers):
            if receiver.receiver == 0:
                solvers[1] = Interferometer(antennas, orbits)
            epoch = only_gps_l1(receiver.epoch(t), sky.number[np.argsort(-sky.view(t).sine_elevation)[: 7 + seed % 2]])
            for count, solver in zip(counts, solvers, strict=True):
                for outcome in solver.solve(epoch):
                    if outcome.fit:
                        count[int(is_wrong(outcome.fit.observation, trajectory))] += 1
    return [(right, wrong) for right, wrong in counts.tolist()]


def simulated(epochs: int) -> None:
    for interval in (0.05, 0.2, 1.0, 5.0, 30.0):
        kept, forgotten, lax = remembering(interval, max(epochs // 25_000, 2))
        print(f"{interval:g} s apart, right and wrong fixes: {kept}; forgetting {forgotten}; --single-epoch {lax}")
    fixed, wrong, total = weak_skies(max(epochs // 500, 2))
    print(f"One band at rest, half with a wrong spacing: {fixed} of {total} epochs fixed, {wrong} wrong (target 0)")
    for name, count, legs, off, compass in (
        ("6 satellites at rest for 60 s", 6, [Leg(60)], 0.0, False),
        ("the same with a compass", 6, [Leg(60)], 0.0, True),
        ("7 satellites at rest for 60 s", 7, [Leg(60)], 0.0, False),
        ("5 satellites and a quarter turn", 5, QUARTER_TURN, 0.0, False),
        ("6 satellites in flight, banking", 6, BANKING, 0.0, False),
        ("6 satellites at rest, spacing 10 cm off", 6, [Leg(60)], 0.1, True),
        ("5 satellites and a quarter turn, spacing 10 cm off", 5, QUARTER_TURN, -0.1, False),
    ):
        starts = [start(seed, count, legs, off, compass) for seed in range(max(epochs // 2500, 2))]
        first_fixes, wrongs, counts = np.transpose(starts)
        print(
            f"With an IMU, {name}: {np.isfinite(first_fixes).sum()} of {len(starts)} starts fixed, "
            f"{wrongs.sum():.0f} of {counts.sum():.0f} epochs wrong"
        )
