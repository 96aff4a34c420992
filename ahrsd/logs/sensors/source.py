"""What the reader of each format gives."""

import abc
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ahrsd.samples import Array, Flags, Integers
from ahrsd.section import Vehicle

Rows = dict[str, Array]
"""Seconds under "t", and for each of some channels a value at each time, or NaN."""

CHANNELS = {
    "gyro": "gyro",
    "accel": "accelerometer",
    "gravity": "gravity",
    "mag": "magnetometer",
    "position": "GNSS position",
    "velocity": "GNSS velocity",
    "airspeed": "airspeed",
    "wheel_speed": "wheel speed",
    "temperature": "temperature",
    "attitude": "own attitude",
}
"""With their names for people. The first four are in the log's units, and the rest as in `SensorRows`. The log's own
attitude is a quaternion from the sensor's axes to north, east and down."""
SCALARS = ("airspeed", "wheel_speed", "temperature")


def present(values: Array) -> Flags:
    return np.isfinite(values if values.ndim == 1 else values[:, 0])


def joined(blocks: list[Rows]) -> Rows:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def part(rows: Rows, which: slice | Flags | Integers) -> Rows:
    return {name: values[which] for name, values in rows.items()}


class Reading(NamedTuple):
    """What the options say about a log."""

    columns: str | None = None
    rate: float | None = None
    time_unit: str | None = None
    accel_unit: str | None = None
    gyro_unit: str | None = None
    mag_unit: str | None = None
    speed_unit: str | None = None
    gyro_axes: str | None = None
    accel_axes: str | None = None
    mag_axes: str | None = None
    topics: str | None = None


class Channel(NamedTuple):
    origin: str
    """Its columns, message or topic"""
    unit: float | None
    """Its size in SI or microtesla, where the log states it"""
    head: Array
    """The first values"""
    negated: bool = False
    demerit: tuple[int, ...] = ()
    """Of rivals for one channel the least is taken"""


class Source(abc.ABC):
    def __init__(self, path: Path, kind: str) -> None:
        self.path, self.kind = path, kind
        self.channels: dict[str, Channel] = {}
        self.left_out: list[str] = []
        self.time = ""
        """Where its times come from"""
        self.axes = "frd"
        self.speed_unit = 1.0
        self.vehicle: Vehicle | None = None
        self.utc: float | None = None

    def start(self, lead: "Source | None") -> None:  # noqa: B027 (only tables have a choice of clocks)
        """Called once it is known which source sets the times. That may be this one. None if it is the only one."""

    @abc.abstractmethod
    def blocks(self) -> Iterator[Rows]:
        """Each channel's in order of time. A block of the gyro comes after the other channels' of the same time."""
