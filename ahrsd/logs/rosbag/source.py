"""The sensors in one or more bags. ROS has a body forward, left, up and a world east, north, up."""

import functools
import heapq
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.logs.rosbag.storage import Message, Storage, open_storage
from ahrsd.logs.sensors.source import Channel, Rows, Source
from ahrsd.logs.table.clues import typical_size
from ahrsd.logs.table.columns import demerit
from ahrsd.samples import Array

_HEAD_MESSAGES, _MESSAGES_AT_A_TIME = 10_000, 5000
_NED_FROM_ENU = np.array([0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0])
_OF_GNSS = re.compile(r"gps|gnss|fix|navsat|ublox|^/?vel$")
_NOT_OF_GNSS = re.compile(r"cmd|body|setpoint|target")
_FARTHEST_CLOCK = 1.0
"""Seconds between two topics' stamps, at one time of the recorder, beyond which they are of different clocks."""


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _imu(message: Any) -> tuple[float, ...]:
    turn = message.orientation
    attitude = (math.nan,) * 4 if message.orientation_covariance[0] == -1 else (turn.w, *_xyz(turn))
    return *_xyz(message.angular_velocity), *_xyz(message.linear_acceleration), *attitude


def _fix(message: Any) -> tuple[float, ...]:
    if message.status.status < 0:
        return (math.nan,) * 3
    return math.radians(message.latitude), math.radians(message.longitude), message.altitude


def _ned(enu: Any) -> tuple[float, ...]:
    return enu.y, enu.x, -enu.z


_VELOCITY = {"velocity": slice(0, 3)}
_TYPES: dict[str, tuple[Callable[[Any], tuple[float, ...]], dict[str, slice]]] = {
    "sensor_msgs/msg/Imu": (_imu, {"gyro": slice(0, 3), "accel": slice(3, 6), "attitude": slice(6, 10)}),
    "sensor_msgs/msg/MagneticField": (lambda message: _xyz(message.magnetic_field), {"mag": slice(0, 3)}),
    "sensor_msgs/msg/NavSatFix": (_fix, {"position": slice(0, 3)}),
    "geometry_msgs/msg/TwistStamped": (lambda message: _ned(message.twist.linear), _VELOCITY),
    "geometry_msgs/msg/TwistWithCovarianceStamped": (lambda message: _ned(message.twist.twist.linear), _VELOCITY),
    "geometry_msgs/msg/Vector3Stamped": (lambda message: _ned(message.vector), _VELOCITY),
}
"""For each type its numbers, and where the channels are among them."""


@functools.cache
def _decoder(ros1: bool) -> Callable[[bytes, str], Any]:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    return store.deserialize_ros1 if ros1 else store.deserialize_cdr


class Bag(Source):
    def __init__(
        self, paths: list[Path], wanted: str | None, warn: Callable[[str], None], progress: Callable[[float], None]
    ) -> None:
        super().__init__(paths[0], "a ROS bag")
        self._progress, self._warn, self._unreadable = progress, warn, 0
        self._storages = [_open(path) for path in paths]
        topics = {
            topic: re.sub(r"/(msg/)?", "/msg/", kind, count=1)
            for storage in self._storages
            for topic, kind in storage.topics.items()
        }
        if not topics:
            raise InputError(f"{self.path} has no ROS messages that can be read: it is empty, or its start is damaged")
        self._types = self._candidates(topics, wanted)
        self._frames: dict[str, str] = {}
        self._topics: dict[str, str] = {}
        """Of each channel"""
        head = self._tables(itertools.islice(self._messages(set(self._types), lambda text: None), _HEAD_MESSAGES))
        for name in ("gyro", "accel", "mag", "position", "velocity", "attitude"):
            self._choose(name, head)
        if not self._topics.keys() & {"gyro", "accel", "mag"}:
            listed = ", ".join(itertools.islice(topics, 12))
            raise InputError(f"{self.path} has no messages of the type sensor_msgs/Imu. Its ROS topics: {listed}")
        self.left_out = [topic for topic in self._types if topic not in self._topics.values()]
        self.left_out += [topic for topic, kind in topics.items() if kind in _TYPES and topic not in self._types]
        lead = next(iter(self._topics.values()))
        frame = self._frames.get(lead, "")
        self.axes = "frd" if re.search(r"(?<![a-z])(ned|frd)\b", frame) else "rdf" if "optical" in frame else "flu"
        first = head.get(lead, np.zeros((1, 2)))
        self._lag = _lag(first)
        self._stamped = {lead: self._lag is not None}
        self.time = f"the {'header stamps' if self._lag is not None else 'times of recording'} of {lead}"
        self.utc = next((float(each) for each in first[0, 1::-1] if 1e9 < each < 4e9), None)

    def _candidates(self, topics: dict[str, str], wanted: str | None) -> dict[str, str]:
        """A velocity's type does not say whose it is, so its name must, or `--topics`."""
        usable = {topic: kind for topic, kind in topics.items() if kind in _TYPES}
        if wanted:
            names = {name.strip(" /") for name in wanted.split(",")}
            if unknown := names - {topic.strip("/") for topic in usable}:
                raise InputError(f"--topics cannot have {min(unknown)!r}: choose from {', '.join(usable) or 'none'}")
            return {topic: kind for topic, kind in usable.items() if topic.strip("/") in names}
        return {
            topic: kind
            for topic, kind in usable.items()
            if _TYPES[kind][1] is not _VELOCITY
            or ("vel" in (name := topic.lower()) and _OF_GNSS.search(name) and not _NOT_OF_GNSS.search(name))
        }

    def _choose(self, name: str, head: dict[str, Array]) -> None:
        """By the data, then the topic with the most sensors, then the fastest."""
        rivals: dict[tuple[Any, ...], Array] = {}
        for topic, kind in self._types.items():
            if (place := _TYPES[kind][1].get(name)) and (name != "attitude" or topic == self._topics.get("gyro")):
                table = head[topic][:, 2:] if topic in head else np.zeros((0, 10))
                sensors = sum(_is_alive(table[:, each]) for each in _TYPES[kind][1].values())
                apart = name == "accel" and topic != self._topics.get("gyro")
                rivals[*demerit(name, "", table[:, place])[:2], apart, -sensors, -len(table), topic] = table[:, place]
        if rivals:
            topic, values = min(rivals)[-1], rivals[min(rivals)]
            if name != "attitude" or _is_alive(values):
                # Many drivers give the field in another unit than the tesla that the message asks for.
                unit = (1e6 if (typical_size(values) or 0) < 1e-3 else None) if name == "mag" else 1.0
                self._topics[name], self.channels[name] = topic, Channel(topic, unit, values)

    def _messages(self, topics: set[str], warn: Callable[[str], None]) -> Iterator[Message]:
        def until_damage(storage: Storage) -> Iterator[Message]:
            try:
                yield from storage.messages(topics)
            except Exception:  # The libraries have no one exception for damage.
                warn(f"{storage.path} is cut short or damaged, so it was read only as far as it goes")

        return heapq.merge(*map(until_damage, self._storages), key=lambda message: message[0])

    def _tables(self, messages: Iterator[Message]) -> dict[str, Array]:
        """For each topic, rows of the recorder's time, the stamp and the numbers."""
        rows = defaultdict(list)
        for time, topic, data, ros1 in messages:
            kind = self._types[topic]
            try:
                message = _decoder(ros1)(data, kind)
            except (SerdeError, ValueError, AssertionError):
                self._unreadable += 1
                continue
            stamp, self._frames[topic] = message.header.stamp, message.header.frame_id
            rows[topic].append((time / 1e9, stamp.sec + stamp.nanosec / 1e9, *_TYPES[kind][0](message)))
        return {topic: np.array(each) for topic, each in rows.items()}

    def blocks(self) -> Iterator[Rows]:
        messages, self._unreadable = self._messages(set(self._topics.values()), self._warn), 0
        while batch := list(itertools.islice(messages, _MESSAGES_AT_A_TIME)):
            tables = self._tables(iter(batch))
            for topic in sorted(tables, key=lambda topic: topic == self._topics.get("gyro")):
                yield self._rows(topic, tables[topic])
            self._progress(sum(each.share for each in self._storages) / len(self._storages))
        if self._unreadable:
            self._warn(f"{self.path}: left out {self._unreadable} messages that do not match their type")

    def _rows(self, topic: str, table: Array) -> Rows:
        if topic not in self._stamped:
            lag = _lag(table)
            self._stamped[topic] = lag is not None and abs(lag - (self._lag or 0.0)) < _FARTHEST_CLOCK
        rows = {"t": table[:, 1] if self._stamped[topic] else table[:, 0] - (self._lag or 0.0)}
        for name, place in _TYPES[self._types[topic]][1].items():
            if self._topics.get(name) == topic:
                rows[name] = np.ascontiguousarray(table[:, 2:][:, place])
        if "attitude" in rows and self.axes != "frd":
            rows["attitude"] = rotation.multiply(_NED_FROM_ENU, rows["attitude"])
        return rows


def _open(path: Path) -> Storage:
    try:
        return open_storage(path)
    except (PermissionError, InputError):
        raise
    except Exception as error:
        advice = " Name the .mcap or .db3 files in it instead." * path.is_dir()
        if "malformed" in str(error):
            advice = " The sqlite3 program may save most of it: sqlite3 FILE.db3 .recover | sqlite3 NEW.db3"
        raise InputError(f"cannot read {path} as a ROS bag: {str(error) or 'it is cut short'}.{advice}") from None


def _is_alive(values: Array) -> bool:
    """Drivers fill what they do not measure with zeros, or with one value."""
    values = values[np.isfinite(values).all(axis=1)]
    return bool((values != values[:1]).any())


def _lag(table: Array) -> float | None:
    """How far the recorder's time is ahead of the stamps. None if the driver did not set them."""
    recorded, stamps = table[:, :2].T
    return float(np.median(recorded - stamps)) if stamps[-1] > (stamps[0] if len(stamps) > 1 else 0) else None
