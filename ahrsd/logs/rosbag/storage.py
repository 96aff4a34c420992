"""The ways in which a bag is stored, behind one interface."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from mcap.reader import NonSeekingReader, SeekingReader
from rosbags.rosbag2 import Reader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from ahrsd.logs.recording.chunks import UntilZeros
from ahrsd.logs.rosbag.ros1 import Ros1Bag

_LARGEST_RECORD = 1 << 29

Message = tuple[int, str, bytes, bool]
"""The recorder's time in nanoseconds, the topic, the content, and whether that is serialised as in ROS 1."""


class Storage(Protocol):
    path: Path
    topics: dict[str, str]
    """With their types"""
    share: float
    """Of the bag that has been read"""

    def messages(self, topics: set[str]) -> Iterator[Message]:
        """It raises any exception where the bag is damaged."""


class _Mcap:
    """rosbags reads only whole files of ROS 2. These may be cut short, or converted from ROS 1."""

    def __init__(self, path: Path) -> None:
        self.path, self.share = path, 0.0
        self.topics: dict[str, str] = {}
        with path.open("rb") as file:
            with contextlib.suppress(Exception):
                if summary := SeekingReader(file, record_size_limit=_LARGEST_RECORD).get_summary():
                    self.topics = {
                        each.topic: summary.schemas[each.schema_id].name
                        for each in summary.channels.values()
                        if each.schema_id and each.message_encoding in ("cdr", "ros1")
                    }
            if not self.topics:
                with contextlib.suppress(Exception):  # Damage is reported when the messages are read.
                    self.topics.update(
                        (channel.topic, schema.name)
                        for schema, channel, _ in self._stream(file, None)
                        if schema and channel.message_encoding in ("cdr", "ros1")
                    )

    def _stream(self, file: BinaryIO, topics: set[str] | None) -> Iterator[Any]:
        file.seek(0)
        stream: Any = UntilZeros(file)
        reader = NonSeekingReader(stream, validate_crcs=True, record_size_limit=_LARGEST_RECORD)
        return reader.iter_messages(topics, log_time_order=False)

    def messages(self, topics: set[str]) -> Iterator[Message]:
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            for _, channel, message in self._stream(file, topics):
                self.share = file.tell() / size
                yield message.log_time, channel.topic, message.data, channel.message_encoding == "ros1"


class _Ros2:
    """A folder with metadata.yaml, or one SQLite file."""

    def __init__(self, path: Path) -> None:
        self.path, self.share = path, 0.0
        with self._opened() as reader:
            self.topics = {each.topic: each.msgtype for each in reader.connections}

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Reader | Sqlite3Reader]:
        reader = Reader(self.path) if self.path.is_dir() else Sqlite3Reader(self.path)
        reader.open()
        with contextlib.closing(reader):
            yield reader

    def messages(self, topics: set[str]) -> Iterator[Message]:
        with self._opened() as reader:
            if connections := [each for each in reader.connections if each.topic in topics]:
                total = sum(each.msgcount for each in connections)
                for count, (connection, time, data) in enumerate(reader.messages(connections)):
                    self.share = count / max(total, count + 1)
                    yield time, connection.topic, data, False


def open_storage(path: Path) -> Storage:
    if path.is_dir():
        return _Ros2(path)
    with path.open("rb") as file:
        start = file.read(1)
    return Ros1Bag(path) if start == b"#" else _Ros2(path) if start == b"S" else _Mcap(path)
