"""Real recordings with their references, and an attitude's errors against them."""

import datetime
import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

import ahrsd
from ahrsd import rotation
from ahrsd.logs.sensor_csv import read_sensor_rows
from ahrsd.samples import Array, SensorRows
from ahrsd.solution import Track

ARDUPILOT_DATE = datetime.date(2015, 1, 2)
REFERENCE_SIGMA = np.radians(1.0)
"""Of the smoother that the vehicles' recordings are scored against."""


class Score(NamedTuple):
    """RMS, in degrees."""

    inclination: float
    heading: float
    total: float


class Honesty(NamedTuple):
    tilt_valid: float
    heading_valid: float
    """Shares of the time"""
    misleading: float
    """Seconds that are valid, yet wrong by more than both 5° and 3σ"""
    over_sigma: Array
    """Of each tilt and heading that is valid"""


class Recording(NamedTuple):
    rows: SensorRows
    scored_t: Array
    reference: Rotation

    def estimate(self, **options: Any) -> Track:
        """With what the daemon has by default, which leaves out the airspeed."""
        rows = self.rows
        columns = {"position": rows.position, "velocity_ned": rows.velocity_ned, "temperature": rows.temperature}
        return ahrsd.estimate(rows.t, rows.gyro, rows.accel, rows.mag, **columns | options)

    def at_scored_times(self, quaternions: Array) -> Rotation:
        known = np.flatnonzero(np.isfinite(quaternions[:, 0]))
        after = np.searchsorted(self.rows.t[known], self.scored_t)
        given = np.unique(known.take([after - 1, after], mode="clip"))  # Slerp is slow for each row that it is given
        return Slerp(self.rows.t[given], Rotation.from_quat(quaternions[given], scalar_first=True))(self.scored_t)

    def errors(self, quaternions: Array, free_north: bool = False) -> tuple[Array, Array]:
        """The error is split into a turn about the vertical and the rest. `free_north` forgives a constant heading."""
        x, y, z, w = (self.at_scored_times(quaternions) * self.reference.inv()).as_quat().T
        inclination, turn = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w)), np.exp(2j * np.arctan2(z, w))
        return inclination, np.angle(turn / turn.mean() if free_north else turn)

    def score(self, quaternions: Array, free_north: bool = False) -> Score:
        inclination, heading = self.errors(quaternions, free_north)
        return Score(rms_degrees(inclination), rms_degrees(heading), rms_degrees(np.hypot(inclination, heading)))

    def honesty(self, track: Track, free_north: bool = False) -> Honesty:
        rows = np.searchsorted(track.t, self.scored_t)
        sigma, pitch = track.sigma[rows], rotation.to_euler(track.quaternion[rows])[:, 1]
        sigmas = np.array([np.hypot(sigma[:, 0] * np.cos(pitch), sigma[:, 1]), sigma[:, 2]])
        errors = np.abs(self.errors(track.quaternion, free_north))
        valid = np.array([track.tilt_valid[rows], track.heading_valid[rows]])
        misleading = (valid & (errors > np.maximum(np.radians(5), 3 * sigmas))).any(axis=0)
        seconds = misleading.sum() * np.median(np.diff(self.scored_t))
        return Honesty(valid[0].mean(), valid[1].mean(), seconds, (errors / sigmas)[valid])

    def errors_over_sigma(self, track: Track, reference_sigma: float = 0.0) -> Array:
        """Of roll, pitch and heading."""
        errors = self.at_scored_times(track.quaternion).as_euler("ZYX") - self.reference.as_euler("ZYX")
        sigma = np.hypot(track.sigma[np.searchsorted(track.t, self.scored_t)], reference_sigma)
        return np.angle(np.exp(1j * errors[:, ::-1])) / sigma


def rms_degrees(angles: Array) -> float:
    return float(np.degrees(np.sqrt(np.mean(np.square(angles)))))


def handheld_names(data: Path) -> list[str]:
    return [f"handheld/{path.name.partition('.')[0]}" for path in sorted(data.glob("handheld/*.truth.csv.gz"))]


@functools.lru_cache(maxsize=1)
def load(data: Path, name: str, every: int = 1) -> Recording:
    """`every` thins the reference, for a quicker score."""
    stretches = list(read_sensor_rows(data / f"{name}.csv.gz"))
    columns = ([getattr(stretch, field) for stretch in stretches] for field in SensorRows.__struct_fields__)
    rows = SensorRows(*(None if parts[0] is None else np.concatenate(parts) for parts in columns))
    truth = np.loadtxt(data / f"{name}.truth.csv.gz", delimiter=",", skiprows=1)
    truth = truth[(truth[:, 5] == 1) & np.isfinite(truth[:, 1]) & (truth[:, 0] <= rows.t[-1])][::every]
    return Recording(rows, truth[:, 0], Rotation.from_quat(truth[:, 1:5], scalar_first=True))
