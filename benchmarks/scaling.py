"""Ten times the samples, and a whole simulated day. `python -m benchmarks.scaling HOURS` shortens the day."""

import os
import sys
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ahrsd import earth, rotation
from ahrsd.estimators.base import FilterSettings
from ahrsd.estimators.mekf.filter import Mekf
from ahrsd.hil.world.manoeuvres import TRAJECTORIES, Leg, figure_of_eight, hold
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.hil.world.trajectory import START_UTC
from ahrsd.pipeline import Pipeline
from ahrsd.samples import Array, GnssFix, ImuBatch
from benchmarks.carrier_flight import Flight
from benchmarks.figures import Figures

STEADY = {"a rover at rest": ("rover", 0.0, True), "rocking with no GNSS": ("handheld", 5.0, False)}


def stream(rate: int) -> tuple[float, float]:
    """CPU seconds and the final tilt error in degrees, for a minute of flight pushed a tick at a time."""
    rows, truth = simulate(TRAJECTORIES["take-off"](), end=60, imu_rate=rate, mag_rate=0)
    pipeline, batch, start = Pipeline(vehicle="aircraft"), rate // 100, time.process_time()
    for end in range(batch, len(rows.t) + 1, batch):
        pipeline.push(ImuBatch(rows.t[end - batch : end], rows.gyro[end - batch : end], rows.accel[end - batch : end]))
        if end % (rate // 5) == 0:
            pipeline.push(GnssFix(rows.t[end - 1], None, tuple(rows.velocity_ned[end - 1])))
        solution = pipeline.solution(rows.t[end - 1])
    return time.process_time() - start, np.degrees(rotation.attitude_errors(solution.quaternion, truth[-1])[0])


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def least_eigenvalue(covariance: Array) -> float:
    scale = np.sqrt(covariance.diagonal())
    return float(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0])


def steady_faults(name: str, hours: int) -> list[str]:
    """What is wrong in the last hour. Steady motion is hard: it leaves most of the calibration states unobserved."""
    vehicle, rocking, has_gnss = STEADY[name]
    errors = SensorErrors(gyro_noise=0.0015, accel_noise=0.13)
    rows, truth = simulate(hold([Leg(3600)], rocking=rocking, step=0.2), errors, imu_rate=8, mag_rate=4, gnss_rate=1)
    if not has_gnss:
        rows.velocity_ned[:] = rows.position[8:] = np.nan  # the first position gives the declination
    mekf = Mekf(FilterSettings(vehicle, utc=START_UTC))
    for hour in range(hours):
        track = mekf.run(replace(rows, t=rows.t + 3600 * hour))
    (tilt, heading), sigma = rotation.attitude_errors(track.quaternion[::99], truth[::99]), track.sigma[::99]
    sound = {
        "covariance": least_eigenvalue(mekf.covariance()) > 0,
        # The accelerometer's unobserved bias is bounded, at 0.4° of tilt.
        "sigma of tilt": np.degrees(sigma[:, :2].max()) < 1,
        "tilt": np.sqrt(np.mean((tilt / np.hypot(*sigma[:, :2].T)) ** 2)) < 3,
        "heading": np.sqrt(np.mean((heading / sigma[:, 2]) ** 2)) < 3,
        "flags": track.heading_valid.all(),
        "resets": mekf.solution(0.0).resets == 0,
    }
    return [what for what, met in sound.items() if not met]


def whole_day(figures: Figures, hours: int) -> None:
    """Three receivers with carrier phase once a second. The GPS week rolls over half way."""
    rollover = START_UTC + earth.WEEK - (START_UTC - earth.GPS_EPOCH_UTC + earth.LEAP_SECONDS) % earth.WEEK
    flight = Flight(figure_of_eight(hours * 3600, utc=rollover - hours * 1800))
    squares, counts, memory, smallest, lapses, worst = np.zeros(hours), np.zeros(hours), [0.0] * hours, 1.0, 0, 0.0
    for index, step in enumerate(flight.steps(hours * 3600, lambda t: flight.measure(t) if t % 1 < 0.2 else [])):
        if step.t < 60:
            continue
        hour, error = min(int(step.t / 3600), hours - 1), np.hypot(step.tilt_error, step.heading_error)
        squares[hour] += error**2
        counts[hour] += 1
        worst = max(worst, error)
        lapses += not (step.solution.tilt_valid and step.solution.heading_valid)
        if index % 300 == 0:
            smallest = min(smallest, least_eigenvalue(flight.pipeline._estimator.covariance()))
            memory[hour] = resident_megabytes()
    errors, half = np.sqrt(squares / counts), hours // 2
    early, late = errors[:half].mean(), errors[half:].mean()
    figures.show(
        f"{hours} hours: RMS error, by halves", f"{early:.3f}° then {late:.3f}°", "no growth", late < 1.2 * early
    )
    figures.show("  worst error, and lapses of the flags", f"{worst:.2f}°, {lapses}")
    growth = memory[-1] - memory[0]
    figures.show("  resident, after the first hour", f"{growth:+.1f} MB", "no growth", growth < 2)
    figures.show("  least eigenvalue of the correlations", f"{smallest:.1e}", "positive", smallest > 0)


def main() -> int:
    figures = Figures("Scaling")
    (usual, usual_error), (fast, fast_error) = (min(stream(rate) for _ in range(3)) for rate in (200, 2000))
    figures.show("A 2 kHz IMU against 200 Hz", f"{fast / usual:.1f} times the CPU", "at most 10", fast / usual <= 10)
    figures.show("  tilt error at the end", f"{fast_error:.2f}° against {usual_error:.2f}°")
    hours = max(2, int(sys.argv[1])) if len(sys.argv) > 1 else 24
    whole_day(figures, hours)
    for name in STEADY:
        faults = steady_faults(name, hours)
        figures.show(f"{hours} hours, {name}", ", ".join(faults) or "no fault", "inside a bounded 3σ", not faults)
    return figures.missed


if __name__ == "__main__":
    sys.exit(main())
