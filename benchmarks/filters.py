"""Every filter on the real flight and in a long simulated turn, and what each costs."""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings, Measurement, measurements_in_row
from ahrsd.estimators.registry import FILTERS, create_estimator
from ahrsd.hil.papers.antennas import double_differences, least_squares
from ahrsd.hil.papers.findings import rms
from ahrsd.hil.world.manoeuvres import TRAJECTORIES, figure_of_eight
from ahrsd.hil.world.sensors import simulate
from ahrsd.samples import Array, Flags, ImuBatch
from benchmarks.figures import Figures

_ONE_ANTENNA = ("mekf", "ukf", "mekf6", "complementary")
_ANTENNAS = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0))


def _scored(estimate: Array, truth: Array, tilt_valid: Flags) -> tuple[float, str]:
    tilt, heading = np.degrees(rotation.attitude_errors(estimate, truth))
    worst = f", worst {tilt[tilt_valid].max():.1f}°" if tilt_valid.any() else ""
    return float(rms(tilt)), f"{rms(tilt):.2f}°, {rms(heading):.2f}°; valid {tilt_valid.mean():.0%}{worst}"


def real_flight(data: Path) -> Figures:
    figures = Figures("ardupilot_aerobatic by `ahrsd replay`: RMS tilt and heading; how often tilt is valid")
    truth = np.loadtxt(data / "aircraft/ardupilot_aerobatic.truth.csv.gz", delimiter=",", skiprows=1)
    truth = truth[truth[:, 5] == 1]
    for name in _ONE_ANTENNA:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "out.csv")
            options = f"--filter {name} --vehicle aircraft --gnss-delay 0.28 --date 2015-01-02".split()
            replay = ["replay", str(data / "aircraft/ardupilot_aerobatic.csv.gz"), "--out", str(out), *options]
            subprocess.run([sys.executable, "-m", "ahrsd", *replay], check=True, capture_output=True)
            table = np.genfromtxt(out, delimiter=",", names=True)
        rows = table[np.searchsorted(table["t"], truth[:, 0] - 1e-6)]
        estimate = np.column_stack([rows[column] for column in ("qw", "qx", "qy", "qz")])
        figures.show(name, _scored(estimate, truth[:, 1:5], rows["tilt_valid"] == 1)[1], "best peer 9.2°, 15.9°")
    return figures


def long_turn(runs: int = 3) -> Figures:
    figures = Figures(f"Ten minutes at 30° of bank, in wind and with no airspeed, {runs} runs: likewise")
    flight = TRAJECTORIES["long-turn"]()
    tables = [simulate(flight, seed=seed) for seed in range(runs)]
    scored = tables[0][0].t > 20
    truth, results = np.vstack([truth[scored] for _, truth in tables]), {}
    for name in _ONE_ANTENNA:
        tracks = [create_estimator(name, FilterSettings("aircraft", utc=flight.utc)).run(rows) for rows, _ in tables]
        estimate = np.vstack([track.quaternion[scored] for track in tracks])
        results[name] = _scored(estimate, truth, np.hstack([track.tilt_valid[scored] for track in tracks]))
    targets = {
        "ukf": ("tilt under 1°", results["ukf"][0] < 1),
        "mekf6": ("under 4° and complementary's", results["mekf6"][0] < min(4, results["complementary"][0])),
    }
    for name, (_, text) in results.items():
        figures.show(name, text, *targets.get(name, ("", None)))
    return figures


def _ticks(seconds: int) -> list[tuple[float, list[Measurement]]]:
    """100 a second, with a 200 Hz IMU, a 50 Hz magnetometer, and fixes and three antennas' epochs at 5 Hz."""
    flight, random = figure_of_eight(seconds), np.random.default_rng(0)
    rows, _ = simulate(flight, end=seconds, imu_rate=200, gnss_delay=0.05)
    ticks = []
    for index in range(1, len(rows.t), 2):
        now, both = float(rows.t[index]), slice(index - 1, index + 1)
        _, *others = measurements_in_row(rows, index)
        if index % 40 == 39:
            epoch = double_differences(flight.attitude(now - 0.05), np.array(_ANTENNAS[1:]), 8, 0.003, random)
            quaternion, covariance = least_squares(epoch)
            others.append(replace(epoch, t=now, quaternion=quaternion, attitude_covariance_ned=covariance))
        ticks.append((now, [ImuBatch(rows.t[both], rows.gyro[both], rows.accel[both]), *others]))
    return ticks


def cost(seconds: int = 20, repeats: int = 5) -> Figures:
    figures = Figures("CPU for a 100 Hz tick with its solution: the mean, and the longest of a typical second")
    ticks = _ticks(seconds)
    quickest = {name: np.full(len(ticks), math.inf) for name in FILTERS}
    for name in [*FILTERS] * repeats:
        estimator, times = create_estimator(name, FilterSettings("aircraft", antennas_body=_ANTENNAS)), []
        for now, measurements in ticks:
            start = time.thread_time()
            for measurement in measurements:
                estimator.push(measurement)
            estimator.solution(now)
            times.append(time.thread_time() - start)
        quickest[name] = np.minimum(quickest[name], times)
    for name, spent in quickest.items():
        longest = np.median(spent.reshape(seconds, -1).max(axis=1))
        ratio = f"{spent.mean() / quickest['mekf'].mean():.1f} × mekf"
        figures.show(name, f"{spent.mean() * 1e6:.0f} µs, {longest * 1e6:.0f} µs", ratio)
    return figures


def main() -> None:
    results = [long_turn(), cost()]
    if data := os.environ.get("AHRSD_DATA"):
        results.append(real_flight(Path(data)))
    else:
        print("\nAHRSD_DATA does not name the folder of real recordings, so the real flight is left out.")
    sys.exit(any(figures.missed for figures in results))


if __name__ == "__main__":
    main()
