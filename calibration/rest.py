"""Finds where a sensor lay still, in any units. It judges by the recording's own quietest stretches."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ahrsd.calibration.uncertainty import correlation_length
from ahrsd.samples import Array, Flags

_WINDOW_SECONDS = 0.5
_LOUDEST_REST = 0.08
"""As a share of gravity: more shaking than this is not rest, however long it lasts."""
_LARGEST_DRIFT = 0.004
"""A quarter of a degree."""


class Rest(NamedTuple):
    rows: slice
    mean: Array
    sigma: Array
    """Of the mean"""

    @property
    def length(self) -> int:
        return int(self.rows.stop - self.rows.start)


def window_length(count: int, rate: float | None) -> int:
    return max(4, round(_WINDOW_SECONDS * rate)) if rate else int(np.clip(count // 150, 4, 50))


def without_spikes(values: Array) -> Array:
    """Single wild samples, such as a serial line makes, are replaced by their neighbours' median."""
    if len(values) < 20:
        return values
    cleaned = values.copy()
    for column in cleaned.T:
        usual = np.median(sliding_window_view(np.pad(column, 2, mode="reflect"), 5), axis=1)
        off = np.abs(column - usual)
        wild = off > 10 * np.percentile(off, 85)
        column[wild] = usual[wild]
    return cleaned


def activity(values: Array, window: int) -> Array:
    """The scatter within each run of `window` rows, by the row at which it starts."""
    variance = np.zeros(len(values) - window + 1)
    for column in values.T:
        centred = np.r_[0.0, column - np.median(column)]
        sums, squares = np.cumsum(centred), np.cumsum(centred**2)
        variance += (squares[window:] - squares[:-window]) / window - ((sums[window:] - sums[:-window]) / window) ** 2
    return np.sqrt(np.maximum(variance, 0.0))


def quiet_windows(values: Array, window: int, patience: float = 1.0) -> Flags:
    """Those with little more than the sensor's own noise. `patience` lets through a hand's tremor too."""
    scatter = activity(values, window)
    steps = np.abs(np.diff(values, axis=0))
    # A coarse sensor may sit on one count in this pose and flicker between two in the next.
    resolution = min(steps[steps > 0].min(initial=np.inf), 0.01 * np.ptp(values, axis=0).max())
    quiet: Flags = scatter <= patience * max(3 * np.percentile(scatter, 10), resolution, 1e-5 * np.abs(values).max())
    return quiet


def gravity_size(accel: Array, window: int) -> float:
    """Roughly, and also for unsigned counts, whose zero is far from the middle."""
    size = float(np.median(np.linalg.norm(accel, axis=1)))
    reach = float(np.ptp(np.percentile(accel, (1, 99), axis=0), axis=0).max() / 2)
    unsigned = accel.min() >= 0 and size > 2 * reach > 40 * np.percentile(activity(accel, window), 10)
    return reach if unsigned else size


def still_stretches(accel: Array, gyro: Array | None, window: int, patience: float = 1.0) -> list[slice]:
    if len(accel) < 2 * window:
        return []
    gravity = gravity_size(accel, window)
    still = quiet_windows(accel, window, patience) & (activity(accel, window) < _LOUDEST_REST * gravity)
    if gyro is not None:
        still &= quiet_windows(gyro, window, patience)
    return stretches(still, window)


def stretches(quiet: Flags, window: int) -> list[slice]:
    """The rows under each run of quiet windows, less the edges, where a move may already have begun."""
    edges = np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2).tolist()
    margin = window // 3
    return [slice(start + margin, stop + window - 1 - margin) for start, stop in edges if stop - start >= window]


def find_rests(accel: Array, gyro: Array | None, rate: float | None, patience: float = 1.0) -> list[Rest]:
    """In order of time. Each lasts about a second or more."""
    window = window_length(len(accel), rate)
    pending = still_stretches(accel, gyro, window, patience)[::-1]
    gravity = gravity_size(accel, window) if pending else 0.0
    rests = []
    while pending:
        rows = pending.pop()
        values, third = accel[rows], (rows.stop - rows.start) // 3
        drift = np.linalg.norm(values[:third].mean(axis=0) - values[-third:].mean(axis=0))
        noise = np.linalg.norm(np.diff(values, axis=0).std(axis=0))
        if drift <= max(_LARGEST_DRIFT * gravity * patience**0.5, 4 * noise / np.sqrt(third)):
            rests.append(rest_over(accel, rows))
        elif len(values) >= 4 * window:
            middle = (rows.start + rows.stop) // 2
            pending += [slice(middle, rows.stop), slice(rows.start, middle)]
    return rests


def rest_over(values: Array, rows: slice) -> Rest:
    inside = values[rows]
    alike = np.array([correlation_length(column) for column in inside.T])
    return Rest(rows, inside.mean(axis=0), inside.std(axis=0) * np.sqrt(alike / len(inside)))


def saturated(values: Array, rests: list[Rest]) -> list[bool]:
    """For each rest, whether an axis that is noisy in other rests sticks at its limit."""

    def commonest_share(column: Array) -> float:
        return float(np.unique(column, return_counts=True)[1].max() / len(column))

    shares = np.array([[commonest_share(column) for column in values[rest.rows].T] for rest in rests])
    stuck = np.maximum(0.3, 3 * np.percentile(shares, 25, axis=0))
    limits = values.min(axis=0), values.max(axis=0)
    return [any(((values[rest.rows] == limit).mean(axis=0) > stuck).any() for limit in limits) for rest in rests]


def pinned(values: Array, judged_by: Array | None = None) -> Flags:
    """The samples of a moving sensor at the end of its range: far more share that value than those just inside it."""
    at_limit = np.zeros(len(values), dtype=bool)
    for column, counted in zip(values.T, (values if judged_by is None else judged_by).T, strict=True):
        levels, counts = np.unique(counted, return_counts=True)
        if len(levels) > 20:
            for end, inside in ((0, counts[1:6]), (-1, counts[-6:-1])):
                if counts[end] > max(4, 5 * inside.max()):
                    at_limit |= column == levels[end]
    return at_limit
