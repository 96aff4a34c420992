"""What the numbers themselves say about their units."""

import numpy as np

from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.samples import Array

_FASTEST_GYRO = 70.0
"""rad/s: the widest range of any MEMS gyro, 4000°/s."""
_HALF_WINDOW = 0.5
BURST = 4
"""Samples that are stamped this many times closer than their mean step arrived together."""


def typical_size(vectors: Array) -> float | None:
    with np.errstate(over="ignore"):
        sizes = np.linalg.norm(vectors, axis=1)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.median(sizes)) if len(sizes) else None


def typical_step(t: Array) -> float | None:
    """The time from row to row, also where a coarse clock stamps several rows alike or they arrive in bursts."""
    steps = np.diff(t[np.isfinite(t)])
    moving = steps[steps != 0]
    if not len(moving):
        return None
    median, mean = float(np.median(moving)) * len(moving) / len(steps), mean_step(t)
    return mean if len(steps) > 100 and mean and 0 < median < mean / BURST else median


def mean_step(t: Array) -> float | None:
    """Leaving out the gaps."""
    steps = np.diff(t[np.isfinite(t)])
    usual = steps[(steps >= 0) & (steps <= 3 * np.percentile(steps, 98))] if len(steps) else steps
    return float(usual.mean()) if usual.any() else None


def time_unit_for(step: float) -> str:
    """The unit in which this step is that of an inertial sensor, between 2 Hz and 2 kHz."""
    return "s" if step < 0.499 else "ms" if step < 499 else "us" if step < 499e3 else "ns"


def too_noisy_for_radians(gyro: Array, accel: Array) -> bool:
    """Taken as rad/s, it jitters by 2°/s from row to row while the accelerometer lies quiet, which no gyro does."""
    both = np.hstack([gyro, accel])
    both = both[(np.abs(both) < 1e9).all(axis=1)]
    if len(both) < 100:
        return False
    jitter = np.median(np.abs(np.diff(both, 2, axis=0)), axis=0) / 1.65  # one σ, if it is white
    return bool(np.median(jitter[:3]) > 0.035 and jitter[3:].max() < 0.15)


class GyroUnitEvidence:
    """Gathers, a second at a time, whether rates taken as rad/s are far more than gravity's motion bears out."""

    def __init__(self) -> None:
        self._windows = self._seen = self._unseen = 0
        self._beyond_range = False

    @property
    def too_fast(self) -> bool:
        return self._beyond_range or self._unseen >= max(5, 3 * self._seen, 0.05 * self._windows)

    @property
    def borne_out(self) -> bool:
        return self._seen >= max(20, 2 * self._unseen)

    def add(self, t: Array, gyro: Array, accel: Array) -> None:
        usable = (np.abs(np.hstack([gyro, accel])) < 1e9).all(axis=1)
        gyro, accel, step = gyro[usable], accel[usable], typical_step(t[usable])
        if int((np.abs(gyro) > _FASTEST_GYRO).any(axis=1).sum()) > max(10, len(gyro) / 200):
            self._beyond_range = True
        if step is None or step < 1e-6:
            return
        half = max(1, round(_HALF_WINDOW / step))
        count = len(gyro) // (2 * half)
        rates, forces = (each[: count * 2 * half].reshape(count, 2, half, 3).mean(axis=2) for each in (gyro, accel))
        rate, force = rates.mean(axis=1), forces.mean(axis=1)
        size, speed = np.linalg.norm(force, axis=1), np.linalg.norm(rate, axis=1)
        across = np.linalg.norm(np.cross(rate, force), axis=1) / (size + 1e-9)
        load = np.abs(size / STANDARD_GRAVITY - 1)
        # In a loop or a turn the accelerometer does not show gravity, but nothing turns at 300°/s with so little load.
        telling = (across > 0.5) & (((load < 0.1) & (across > speed / 2)) | ((load < 0.3) & (speed > 5)))
        moved = np.linalg.norm(forces[:, 1] - forces[:, 0], axis=1) / STANDARD_GRAVITY
        share = moved[telling] / (across[telling] * step * half)
        self._windows += count
        self._seen += int((share > 1 / 2).sum())
        self._unseen += int((share < 1 / 6).sum())
