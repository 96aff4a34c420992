"""Carrier-phase attitude on real logs, beside RTKLIB, and on a long simulated flight."""

import argparse
import itertools
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from pyubx2 import UBXReader
from scipy.spatial.transform import Rotation

from ahrsd.cli.gnss_options import selection
from ahrsd.gnss.interferometer import Interferometer, no_prior
from ahrsd.hil.world.manoeuvres import figure_of_eight
from ahrsd.logs.baseline_csv import row_of
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.samples import Array, RawEpoch, Vector
from benchmarks import carrier_motion, carrier_thin
from benchmarks.carrier_flight import PERIOD, TRIANGLE, Flight
from benchmarks.carrier_logs import M8P, MOSAIC, WRONG, Recording, Rtklib, table_of

HANDHELD_ANTENNAS = ((0.0, -0.98, -0.0535), (0.0, 0.98, -0.0535), (-1.9025, 0.0, -0.0185))

_FLIGHT_EPOCHS = 5000
_OUTAGE_EVERY, _OUTAGE = 120, 5


_CASES = (
    (M8P, "G", "1", True, "265 fixed, none wrong"),
    (M8P, "GR", "1", True, "285 fixed, none wrong"),
    (M8P, "G", "1", False, "250 fixed, none wrong"),
    (M8P, "GR", "1", False, "99% fixed, none wrong, first fix by epoch 3"),
    (MOSAIC, "G", "1", False, "99.5% fixed, none wrong, SD as RTKLIB's"),
    (MOSAIC, "G", "12", False, "the same"),
    (MOSAIC, "GRECJ", "12", False, "the same"),
)


def _ours(data: Path, recording: Recording, systems: str, bands: str, single: bool, off: float = 0.0) -> Array:
    """A row for each epoch: whether it is fixed, north, east and down."""
    navigation = recording.navigation(data)
    logs = ReceiverLogs(recording.files(data), [navigation] if navigation else [], selection(systems, bands))
    return table_of(logs.solve(recording.antennas(off), single), recording.antennas(off))


def _score(table: Array, recording: Recording) -> str:
    fixed = table[table[:, 0] == 1, 1:]
    if not len(fixed):
        return f"0 of {len(table)} fixed"
    right = fixed[np.linalg.norm(fixed - recording.reference, axis=1) <= WRONG]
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
    logs = ReceiverLogs(sorted(data.glob("gnss/relposned-3ant-handheld/*.ubx")))
    rows = [row_of(outcome, HANDHELD_ANTENNAS) for outcome in logs.solve(HANDHELD_ANTENNAS)]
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
            min(rtklib.run(rtklib.inputs[MOSAIC], "GEJ", "12", False, 0.0, *options)[1] for _ in range(3))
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
            carrier_thin.real_logs(data, rtklib)
            carrier_motion.real_logs(data)
            handheld(data)
        speed(rtklib)
    if epochs:
        carrier_thin.simulated(epochs)
        simulated(epochs, TRIANGLE)
        simulated(max(epochs // 10, 100), ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0)))


if __name__ == "__main__":
    main()
