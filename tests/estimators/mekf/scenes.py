"""Simulated runs for the filter's tests, as tables and as live streams."""

import functools
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import FilterSettings, track_of
from ahrsd.estimators.mekf.filter import Mekf
from ahrsd.hil.world.manoeuvres import TRAJECTORIES
from ahrsd.hil.world.trajectory import START_UTC
from ahrsd.observations import BaselineObservation
from ahrsd.samples import GnssFix, ImuBatch, MagSample
from ahrsd.solution import Track

ONE_BASELINE = ((1.0, 0.0, 0.0),)
TWO_BASELINES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0))


@functools.cache
def named(name):
    return TRAJECTORIES[name]()


class Outcome(NamedTuple):
    """Errors are in degrees."""

    filter: Mekf
    track: Track
    tilt: np.ndarray
    heading: np.ndarray

    def during(self, start, end=np.inf):
        return (self.track.t >= start) & (self.track.t < end)

    @property
    def last(self):
        return self.filter.solution(self.track.t[-1])

    @property
    def misleading(self):
        """Seconds that are valid, yet wrong by more than both 5° and 3σ."""
        track, sigma = self.track, np.degrees(self.track.sigma)
        tilt = track.tilt_valid & (self.tilt > np.maximum(5, 3 * np.hypot(sigma[:, 0], sigma[:, 1])))
        heading = track.heading_valid & (self.heading > np.maximum(5, 3 * sigma[:, 2]))
        return (tilt | heading).sum() * np.median(np.diff(track.t))

    @property
    def tilt_sigma(self):
        return np.degrees(np.hypot(*self.track.sigma[:, :2].T))

    @property
    def worst_while_valid(self):
        return max(
            self.tilt[self.track.tilt_valid].max(initial=0), self.heading[self.track.heading_valid].max(initial=0)
        )


def new_filter(vehicle, **settings):
    return Mekf(FilterSettings(vehicle, **{"utc": START_UTC} | settings))


def outcome(mekf, track, truth):
    tilt, heading = rotation.attitude_errors(track.quaternion, truth)
    return Outcome(mekf, track, np.degrees(tilt), np.degrees(np.abs(heading)))


def run(rows, truth, vehicle="aircraft", **settings):
    mekf = new_filter(vehicle, **settings)
    return outcome(mekf, mekf.run(rows), truth)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def without(rows, *columns, start=-np.inf, end=np.inf):
    """Without the velocity the first position alone is kept, which gives the declination."""
    gone = (rows.t >= start) & (rows.t < end)
    if "velocity_ned" in columns and "position" not in columns:
        later = np.cumsum(np.isfinite(rows.position[:, 0])) > 1
        rows = replace(rows, position=np.where((gone & later)[:, None], np.nan, rows.position))
    return replace(rows, **{name: np.where(gone[:, None], np.nan, getattr(rows, name)) for name in columns})


def without_gnss(rows, **span):
    return without(rows, "position", "velocity_ned", **span)


def baseline_epochs(trajectory, baselines, end, *, start=1.0, delay=0.1, seed=0, sigma=0.004, share=0.6, twist=None):
    """Double differences at 5 Hz to eight satellites, with multipath. `twist(t)` turns the antennas' heading."""
    random = np.random.default_rng(seed)
    azimuth, elevation = np.radians(np.arange(8) * 137.0), np.radians(np.linspace(80, 15, 8))
    sky = np.column_stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), -np.sin(elevation)]
    )
    directions, body = np.tile(sky[1:] - sky[0], (len(baselines), 1)), np.repeat(baselines, 7, axis=0)
    covariance = np.kron(np.eye(len(baselines)) + 1, np.eye(7) + 1) * sigma**2
    root, multipath, keep = np.linalg.cholesky(covariance), random.normal(size=len(body)), np.exp(-0.2 / 30)
    for t in np.arange(start, end, 0.2):
        multipath = keep * multipath + np.sqrt(1 - keep**2) * random.normal(size=len(body))
        errors = root @ (np.sqrt(share) * multipath + np.sqrt(1 - share) * random.normal(size=len(body)))
        attitude = trajectory.attitude(t)
        if twist:
            attitude = rotation.multiply(rotation.from_euler([0, 0, np.radians(twist(t))]), attitude)
        ranges = (directions * rotation.rotate(attitude, body)).sum(axis=1) + errors
        whole = attitude if len(baselines) > 1 else None
        yield BaselineObservation(t + delay, ranges, directions, body, covariance, share, 30.0, whole, independent=True)


def stream(rows, truth, observations=(), vehicle="aircraft", *, latency=0.2, clipped=None, **settings):
    """Push five rows at a time, with GNSS arriving `latency` after its stamp."""
    mekf, late = new_filter(vehicle, **settings), list(observations)
    if rows.velocity_ned is not None:
        late += [
            GnssFix(rows.t[i], tuple(rows.position[i]), tuple(rows.velocity_ned[i]))
            for i in np.flatnonzero(np.isfinite(rows.velocity_ned[:, 0]))
        ]
    late.sort(key=lambda each: -each.t)
    solutions, ends = [], np.arange(4, len(rows.t), 5)
    for end in ends:
        batch = slice(end - 4, end + 1)
        mekf.push(
            ImuBatch(
                rows.t[batch], rows.gyro[batch], rows.accel[batch], None, None if clipped is None else clipped[batch]
            )
        )
        for i in range(end - 4, end + 1) if rows.mag is not None else ():
            mekf.push(MagSample(rows.t[i], tuple(rows.mag[i])))
        while late and late[-1].t + latency <= rows.t[end]:
            mekf.push(late.pop())
        solutions.append(mekf.solution(rows.t[end]))
    return outcome(mekf, track_of(rows.t[ends], solutions), truth[ends])
