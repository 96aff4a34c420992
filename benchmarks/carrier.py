"""Carrier-phase attitude on real logs, beside RTKLIB, and on a long simulated flight."""

import argparse
import gzip
import itertools
import os
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyubx2 import UBXReader
from scipy.spatial.transform import Rotation

from ahrsd.cli.gnss_options import selection
from ahrsd.drivers.receiver.framer import Framer
from ahrsd.gnss.interferometer import Interferometer, no_prior
from ahrsd.hil.world.manoeuvres import Leg, figure_of_eight, hold
from ahrsd.hil.world.sky import ReceiverErrors, SimulatedReceiver, Sky
from ahrsd.logs.baseline_csv import Row, row_of
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.samples import Array, RawEpoch, Vector
from benchmarks.carrier_flight import PERIOD, TRIANGLE, Flight, is_wrong

HANDHELD_ANTENNAS = ((0.0, -0.98, -0.0535), (0.0, 0.98, -0.0535), (-1.9025, 0.0, -0.0185))

_WRONG = 0.05
_RTKLIB_SYSTEMS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
_FLIGHT_EPOCHS = 5000
_OUTAGE_EVERY, _OUTAGE = 120, 5


class Recording(NamedTuple):
    folder: str
    pattern: str
    length: float
    reference: Vector
    """By RTKLIB in static mode"""

    def files(self, data: Path) -> list[Path]:
        return sorted((data / "gnss" / self.folder).glob(self.pattern))

    def navigation(self, data: Path) -> Path | None:
        return next((data / "gnss" / self.folder).glob("*.nav"), None)


M8P = Recording("m8p-static-33cm", "*.ubx.gz", 0.33, (0.2279, -0.2383, -0.0034))
MOSAIC = Recording("mosaic-static-1m", "*.obs", 0.99, (-0.9647, -0.2235, -0.0099))

_CASES = (
    (M8P, "G", "1", True, "265 fixed, none wrong"),
    (M8P, "GR", "1", True, "285 fixed, none wrong"),
    (M8P, "G", "1", False, "250 fixed, none wrong"),
    (M8P, "GR", "1", False, "99% fixed, none wrong, first fix by epoch 3"),
    (MOSAIC, "G", "1", False, "99.5% fixed, none wrong, SD as RTKLIB's"),
    (MOSAIC, "G", "12", False, "the same"),
    (MOSAIC, "GRECJ", "12", False, "the same"),
)


def _rows(logs: ReceiverLogs, antennas: tuple[Vector, ...], single_epoch: bool = False) -> list[Row]:
    return [row_of(outcome, antennas) for outcome in logs.solve(antennas, single_epoch)]


def _ours(data: Path, recording: Recording, systems: str, bands: str, single: bool, off: float = 0.0) -> Array:
    """A row for each epoch: whether it is fixed, north, east and down."""
    navigation = recording.navigation(data)
    logs = ReceiverLogs(recording.files(data), [navigation] if navigation else [], selection(systems, bands))
    return np.array([row[2:6] for row in _rows(logs, ((0, 0, 0), (recording.length + off, 0, 0)), single)], dtype=float)


class Rtklib:
    """With its default ratio test."""

    def __init__(self, data: Path, folder: Path) -> None:
        self._folder = folder
        self._inputs = {MOSAIC: [*MOSAIC.files(data)[::-1], MOSAIC.navigation(data)]}
        for name, path in zip(("base", "rover"), M8P.files(data), strict=True):
            # convbin loses good frames after damaged ones, so it is given only the good.
            frames = Framer().feed(gzip.decompress(path.read_bytes()))
            (folder / f"{name}.ubx").write_bytes(b"".join(frame.data for frame in frames))
            subprocess.run(
                ["convbin", "-v", "3.04", "-od", "-os", f"{name}.ubx"], cwd=folder, check=True, capture_output=True
            )
        self._inputs[M8P] = [folder / "rover.obs", folder / "base.obs", *folder.glob("*.nav")]

    def best(self, recording: Recording, systems: str, bands: str, single: bool) -> Array:
        """With and without the length, kinematic and moving-base, at two elevation masks. A wrong fix costs ten."""

        def merit(table: Array) -> float:
            wrong = np.linalg.norm(table[:, 1:] - recording.reference, axis=1) > _WRONG
            return float(table[:, 0] @ (1 - 11 * wrong))

        settings = itertools.product((0.0, recording.length), ("2", "4"), ("10", "15"))
        runs = (
            self.run(recording, systems, bands, single, length, "-p", mode, "-m", mask)
            for length, mode, mask in settings
        )
        return max((table for table, _ in runs), key=merit)

    def run(
        self, recording: Recording, systems: str, bands: str, single: bool, length: float, *options: str
    ) -> tuple[Array, float]:
        """Rows like ours, and the CPU seconds."""
        settings = {
            "pos1-posmode": "movingbase",
            "pos1-navsys": sum(_RTKLIB_SYSTEMS[each] for each in systems),
            "pos2-armode": "instantaneous" if single else "continuous",
            "pos2-gloarmode": "on",
            "pos2-aroutcnt": 100,
            "ant2-postype": "single",
            "pos2-baselen": length,
            "pos2-basesig": 0.01,
            "out-solformat": "enu",
        }
        config = self._folder / "rtklib.conf"
        config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        command = ["rnx2rtkp", "-k", config, "-f", str(len(bands)), *options, *self._inputs[recording]]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        east, north, up, quality, age = np.loadtxt(lines, comments="%", usecols=(2, 3, 4, 5, 13), ndmin=2).T
        return np.column_stack([quality == 1, north, east, -up])[(quality < 5) & (np.abs(age) < 0.1)], seconds


def _score(table: Array, recording: Recording) -> str:
    fixed = table[table[:, 0] == 1, 1:]
    if not len(fixed):
        return f"0 of {len(table)} fixed"
    right = fixed[np.linalg.norm(fixed - recording.reference, axis=1) <= _WRONG]
    spread = np.degrees(np.arctan2(right[:, 1], right[:, 0])).std()
    counts = f"{len(fixed)} of {len(table)} fixed, {len(fixed) - len(right)} wrong"
    return f"{counts}, first at epoch {table[:, 0].argmax() + 1}, heading SD {spread:.3f}°"


def real_logs(data: Path, rtklib: Rtklib | None) -> None:
    for recording, systems, bands, single, target in _CASES:
        print(f"{recording.folder}, systems {systems}, bands {bands}, {'single-epoch' if single else 'continuous'}")
        print(f"  target  {target}\n  ahrsd   {_score(_ours(data, recording, systems, bands, single), recording)}")
        if rtklib:
            print(f"  RTKLIB  {_score(rtklib.best(recording, systems, bands, single), recording)}")
    cases = itertools.product((M8P, MOSAIC), ("G", "GRECJ"), (-0.1, 0.1))
    trusted = [_ours(data, recording, systems, "1", False, off)[:, 0] for recording, systems, off in cases]
    print(f"Length 10 cm off: {sum(map(sum, trusted)):.0f} of {sum(map(len, trusted))} epochs trusted (target 0)")


def handheld_by_svd(data: Path, tows: Array) -> Rotation:
    """With none of our code: pyubx2 reads the logs, and SciPy fits the rotations."""
    tracks = []  # by eighths of a second, as the receivers' tags differ by a millisecond
    for path in sorted(data.glob("gnss/relposned-3ant-handheld/*.ubx")):
        with path.open("rb") as file:
            tracks.append(
                {round(each.iTOW / 125): (each.relPosN, each.relPosE, each.relPosD) for _, each in UBXReader(file)}
            )
    body = np.array(HANDHELD_ANTENNAS) - np.mean(HANDHELD_ANTENNAS, axis=0)
    places = (np.array([track[round(8 * tow)] for track in tracks]) / 100 for tow in tows)
    return Rotation.concatenate([Rotation.align_vectors(each - each.mean(axis=0), body)[0] for each in places])


def handheld(data: Path) -> None:
    rows = _rows(ReceiverLogs(sorted(data.glob("gnss/relposned-3ant-handheld/*.ubx"))), HANDHELD_ANTENNAS)
    full = np.array([(row.tow, row.heading, row.pitch, row.roll) for row in rows if np.isfinite(row.roll)])
    apart = (
        Rotation.from_euler("ZYX", full[:, 1:], degrees=True) * handheld_by_svd(data, full[:, 0]).inv()
    ).magnitude()
    print(
        f"relposned-3ant-handheld: full attitude in {len(full)} of {len(rows)} epochs (target 99%), "
        f"at most {np.degrees(apart.max()):.3f}° from an SVD fit"
    )


def speed(rtklib: Rtklib | None) -> None:
    flight = Flight(figure_of_eight(60))
    samples, orbits = [each for epoch in range(300) for each in flight.measure(epoch * PERIOD)], flight.sky.orbits()
    signals = np.mean([len(each.system) for each in samples if isinstance(each, RawEpoch)])

    def milliseconds(scale: float, single_epoch: bool) -> float:
        interferometer = Interferometer((np.array(TRIANGLE) * scale).tolist(), orbits, single_epoch=single_epoch)
        started = time.process_time()
        for sample in samples:
            interferometer.push(sample, no_prior)
        return (time.process_time() - started) / 300 * 1e3

    ours = min(milliseconds(1, False) for _ in range(3))
    print(f"Tracking three receivers of {signals:.0f} signals: {ours:.2f} ms an epoch")
    print(
        f"  searching from cold: {milliseconds(1, True):.2f} ms, and in vain on 10 m: {milliseconds(10, True):.2f} ms"
    )
    if rtklib:
        # With -ti it reads the whole files and solves one epoch, which gives the cost of reading.
        whole, reading = (
            min(rtklib.run(MOSAIC, "GEJ", "12", False, 0.0, *options)[1] for _ in range(3))
            for options in ([], ["-ti", "600"])
        )
        theirs = (whole - reading) / 300 * 1e3
        print(
            f"  RTKLIB, one baseline of 17 satellites on two bands: {theirs:.2f} ms; "
            f"ratio {ours / theirs:.2f} (target 1)"
        )


def simulated(epochs: int, antennas: tuple[Vector, ...]) -> None:
    errors, sigmas, returns, fixed, wrong, clear = [], [], [], 0, 0, 0
    seconds = min(epochs, _FLIGHT_EPOCHS) * PERIOD
    start = figure_of_eight(1).utc
    for seed in range(-(-epochs // _FLIGHT_EPOCHS)):
        flight = Flight(figure_of_eight(seconds, utc=start + 4300 * seed), antennas, seed=seed)
        outage_ended = None
        for step in flight.steps(seconds):
            clear += not flight.receivers[0].jammed
            fixed, wrong = fixed + len(step.observations), wrong + flight.wrong_fixes(step)
            if outage_ended and step.observations:
                returns.append(step.t - outage_ended)
                outage_ended = None
            jammed = step.t % _OUTAGE_EVERY > _OUTAGE_EVERY - _OUTAGE
            if flight.receivers[0].jammed and not jammed:
                outage_ended = outage_ended or step.t
            for receiver in flight.receivers:
                receiver.jammed = jammed
            if step.t > 10 and step.solution.sigma:
                errors.append(step.heading_error)
                sigmas.append(np.degrees(step.solution.sigma[2]))
    print(
        f"Simulated flight, {len(antennas)} antennas, {epochs} epochs: {100 * fixed / clear:.2f}% fixed outside outages"
    )
    print(f"  wrong fixes: {wrong} (target 0)")
    print(
        f"  fused heading: {np.sqrt(np.mean(np.square(errors))):.3f}° RMS (target 0.15), stated {np.mean(sigmas):.3f}°"
    )
    print(f"  fixed again within {max(returns, default=np.nan):.1f} s after each of {len(returns)} outages (target 1)")


def weak_skies(runs: int) -> tuple[int, int, int]:
    """The hardest case: one band at rest, mostly GPS alone, slow multipath, and half the spacings 10 cm off.

    Gives the fixed, wrong and total epochs.
    """
    random, fixed, wrong, total = np.random.default_rng(0), 0, 0, 0
    start = hold([Leg(1)]).utc
    for run in range(runs):
        place = {
            "utc": start + int(random.integers(86400)),
            "origin": (random.uniform(-1, 1), random.uniform(-3, 3), 0),
        }
        trajectory = hold([Leg(600)], heading=random.uniform(0, 360), step=10.0, **place)
        length, off = random.choice([0.25, 0.33, 0.5, 1.0]), run % 2 * random.choice([-0.1, 0.1])
        errors = ReceiverErrors(phase_noise=0.001, phase_multipath=random.uniform(0.001, 0.005), multipath_time=300.0)
        sky = Sky(trajectory, "GR" if run % 6 < 2 else "G", (1,))
        receivers = [SimulatedReceiver(sky, index, (index * length, 0, 0), run, errors) for index in (0, 1)]
        interferometer = Interferometer([(0, 0, 0), (length + off, 0, 0)], sky.orbits())
        for t, receiver in itertools.product(range(0, 600, 10), receivers):
            for outcome in interferometer.solve(receiver.epoch(t)):
                total += 1
                if outcome.fit:
                    fixed += 1
                    wrong += bool(off) or is_wrong(outcome.fit.observation, trajectory)
    return fixed, wrong, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=100_000, help="of simulated flight; 0 leaves it out")
    epochs = parser.parse_args().epochs
    data = Path(os.environ["AHRSD_DATA"]).resolve() if os.environ.get("AHRSD_DATA") else None
    with tempfile.TemporaryDirectory() as folder:
        rtklib = Rtklib(data, Path(folder)) if data and shutil.which("rnx2rtkp") else None
        if not rtklib:
            print("RTKLIB is left out: it needs AHRSD_DATA and Debian's rtklib package")
        if data:
            real_logs(data, rtklib)
            handheld(data)
        speed(rtklib)
    if epochs:
        fixed, wrong, total = weak_skies(max(epochs // 500, 2))
        print(f"One band at rest, half with a wrong spacing: {fixed} of {total} epochs fixed, {wrong} wrong (target 0)")
        simulated(epochs, TRIANGLE)
        simulated(max(epochs // 10, 100), ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0)))


if __name__ == "__main__":
    main()
