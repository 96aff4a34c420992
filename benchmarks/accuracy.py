"""The default filter's accuracy, honesty and speed, beside vqf, imufusion, ahrs and python-ins."""

import argparse
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ahrsd import rotation
from benchmarks import flights, rough_flights
from benchmarks.figures import Figures
from benchmarks.peers import PEERS, run_pyins, run_vqf, upright
from benchmarks.recordings import ARDUPILOT_DATE, Recording, Score, handheld_names, load, rms_degrees

VEHICLES = {  # the vehicle, the date, the GNSS delay, and limits of inclination and heading
    "aircraft/ardupilot_aerobatic": ("aircraft", ARDUPILOT_DATE, 0.28, (1.2, 2.0)),
    "car/rtk_drive": ("rover", None, 0.04, (1.0, 2.0)),
    "aircraft/px4_circuits": ("aircraft", None, 0.26, (2.0, 5.0)),
}


def _pair(score: Score) -> str:
    return f"{score.inclination:.2f}°, {score.heading:.2f}°"


def handheld(data: Path) -> Figures:
    figures, scores = Figures("Handheld recordings: RMS of inclination, and of the whole error"), []
    for name in handheld_names(data):
        recording = load(data, name)
        estimates = recording.estimate().quaternion, *(peer(recording.rows) for peer in PEERS.values())
        scores.append([recording.score(estimate) for estimate in estimates])
        ours, vqf = scores[-1][:2]
        figures.show(
            name[9:51], f"{ours.inclination:.2f}°, {ours.total:.2f}°", f"vqf {vqf.inclination:.2f}°, {vqf.total:.2f}°"
        )
    ours, *peers = (Score(*mean) for mean in np.mean(scores, axis=0))
    shares = ours.inclination / peers[0].inclination, ours.total / peers[0].total
    measured = f"{ours.inclination:.2f}°, {ours.total:.2f}°: {shares[0]:.2f} and {shares[1]:.2f} of vqf's"
    figures.show(f"mean of {len(scores)}", measured, "each at most 0.9", max(shares) <= 0.9)
    for name, mean in zip(PEERS, peers, strict=True):
        figures.show(f"  {name}", f"{mean.inclination:.2f}°, {mean.total:.2f}°")
    return figures


def _pyins(recording: Recording, gnss_delay: float) -> Score:
    attitude = recording.reference[0].as_quat(scalar_first=True)
    quaternions = run_pyins(recording.rows, recording.scored_t[0], attitude, gnss_delay)
    return Recording(recording.rows, recording.scored_t[1:], recording.reference[1:]).score(quaternions)


def vehicles(data: Path) -> Figures:
    figures = Figures("Vehicles, against a smoother good to about 1°: RMS of inclination and heading")
    for name, (vehicle, date, delay, limits) in VEHICLES.items():
        recording = load(data, name)
        rows, options = recording.rows, {"vehicle": vehicle, "date": date}
        track = recording.estimate(**options)
        score, inside = recording.score(track.quaternion), np.mean(np.abs(recording.errors_over_sigma(track)) < 3)
        met = score.inclination <= limits[0] and score.heading <= limits[1]
        figures.show(name, f"{_pair(score)}; {inside:.0%} inside 3σ", f"at most {limits[0]}°, {limits[1]}°", met)
        partial = {
            "delay given": {"gnss_delay": delay},
            "no vertical velocity": {"velocity_ned": rows.velocity_ned * (1, 1, np.nan)},
            "positions alone": {"velocity_ned": None},
            "no GNSS": {"velocity_ned": None, "position": None},
        }
        for label, change in partial.items():
            quaternions = recording.estimate(**options | change).quaternion
            figures.show(f"  {label}", _pair(recording.score(quaternions, free_north="position" in change)))
        figures.show("  python-ins", _pair(_pyins(recording, delay)))
        for label, peer in PEERS.items():
            figures.show(f"  {label}", _pair(recording.score(peer(rows), rows.mag is None)))
    return figures


def rough(seeds: int) -> Figures:
    figures, over_sigma = Figures(f"JSBSim's flights, {seeds} runs of each: mean RMS of inclination and heading"), []
    for number, (name, case) in enumerate(rough_flights.CASES.items()):
        runs = [rough_flights.recording(case, 100 * number + seed) for seed in range(seeds)]
        tracks = [run.estimate(vehicle="aircraft") for run in runs]
        scores = [run.score(track.quaternion) for run, track in zip(runs, tracks, strict=True)]
        tilt, heading, misleading, ratios = zip(*map(Recording.honesty, runs, tracks), strict=True)
        over_sigma += ratios
        measured = f"{_pair(Score(*np.mean(scores, axis=0)))}; valid {np.mean(tilt):.0%}, {np.mean(heading):.0%}"
        figures.show(name, f"{measured}; {max(misleading):.1f} s", "misleading for at most 1 s", max(misleading) <= 1)
        untold = [run.score(run.estimate(vehicle="aircraft", temperature=None).quaternion) for run in runs]
        figures.show("  with no temperature", _pair(Score(*np.mean(untold, axis=0))))
        if case.gnss_until == np.inf:
            peers = _pyins(runs[0], rough_flights.GNSS_DELAY), runs[0].score(run_vqf(runs[0].rows))
            figures.show("  first run: ahrsd; python-ins; vqf", "; ".join(map(_pair, (scores[0], *peers))))
    pooled = np.concatenate(over_sigma)
    inside, spread = np.mean(pooled < 3), np.sqrt(np.mean(pooled**2))
    met = inside >= 0.97 and spread >= 0.4
    figures.show("inside 3σ; RMS of error over sigma", f"{inside:.1%}; {spread:.2f}", "at least 97%; 0.4", bool(met))
    return figures


def smooth(seeds: int) -> Figures:
    figures, everything = Figures(f"Smooth flights, {seeds} runs of each: inclination (RMS, worst), heading"), []
    for number, (name, flight) in enumerate(flights.FLIGHTS.items()):
        runs = [flights.fly(flight, 100 * number + seed) for seed in range(seeds)]
        everything += runs
        errors = flights.pooled(runs)
        inclination, heading = rms_degrees(errors.inclination), rms_degrees(errors.heading)
        worst = np.degrees(errors.inclination.max())
        rows, truth, scored = flights.sensors(flight, 100 * number)
        vqf = rms_degrees(rotation.attitude_errors(run_vqf(rows)[scored], truth[scored])[0])
        figures.show(
            name,
            f"{inclination:.2f}°, {worst:.2f}°, {heading:.2f}° (vqf {vqf:.1f}°)",
            f"at most {flight.inclination_limit}°, {flight.worst_limit}°, {flights.HEADING_LIMIT}°",
            inclination <= flight.inclination_limit
            and worst <= flight.worst_limit
            and heading <= flights.HEADING_LIMIT,
        )
    over_sigma = flights.pooled(everything).over_sigma
    inside, spread = np.mean(np.abs(over_sigma) < 3, axis=0), np.sqrt(np.mean(over_sigma**2, axis=0))
    figures.show(
        f"inside 3σ in {len(everything)} runs, by axis",
        ", ".join(f"{x:.2%}" for x in inside),
        "at least 98%",
        bool(inside.min() >= 0.98),
    )
    figures.show(
        "RMS of error over sigma",
        ", ".join(f"{x:.2f}" for x in spread),
        "0.5 to 1.5",
        bool(np.abs(spread - 1).max() <= 0.5),
    )
    return figures


def speed(data: Path) -> Figures:
    import vqf

    recording = load(data, handheld_names(data)[0])
    step, *samples = upright(recording.rows)

    def microseconds(work: Callable[[], object]) -> float:
        start = time.process_time()
        work()
        return (time.process_time() - start) / len(recording.rows.t) * 1e6

    works = recording.estimate, lambda: vqf.VQF(step).updateBatch(*samples)
    # In turn, since a shared machine's speed changes from second to second.
    ours, theirs = np.min([[*map(microseconds, works)] for _ in range(50)], axis=0)
    figures = Figures("Speed: CPU time for each IMU sample, best of 50")
    measured = f"{ours:.2f} µs, {ours / theirs:.1f} times vqf's {theirs:.2f} µs"
    figures.show("ahrsd.estimate, handheld", measured, "at most 2.5 times", ours <= 2.5 * theirs)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12, help="runs of each simulated flight")
    seeds = parser.parse_args().seeds
    sections = [rough(seeds), smooth(seeds)]
    if folder := os.environ.get("AHRSD_DATA"):
        sections += [section(Path(folder)) for section in (speed, vehicles, handheld)]
    else:
        print("\nAHRSD_DATA does not name the folder of real recordings, so those were left out.")
    sys.exit(any(section.missed for section in sections))


if __name__ == "__main__":
    main()
