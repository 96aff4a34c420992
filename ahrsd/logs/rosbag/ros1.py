"""A ROS 1 bag, read from start to end. rosbags' own reader keeps every message's index entry in memory."""

import contextlib
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1.reader import decompressors

from ahrsd.errors import InputError

_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_LARGEST_HEADER, _LARGEST_RECORD = 1 << 20, 1 << 29

Header = dict[bytes, bytes]


def _fields(content: bytes) -> Header:
    fields, at = {}, 0
    while at < len(content):
        end = at + 4 + int.from_bytes(content[at : at + 4], "little")
        name, value = content[at + 4 : end].split(b"=", 1)
        fields[name], at = value, end
    return fields


def _sized(file: BinaryIO, most: int) -> bytes | None:
    if not (start := file.read(4)):
        return None
    (size,) = struct.unpack("<I", start)
    if size > most or len(content := file.read(size)) < size:
        raise EOFError
    return content


def _records(file: BinaryIO) -> Iterator[tuple[Header, bytes]]:
    while (content := _sized(file, _LARGEST_HEADER)) is not None:
        header, data = _fields(content), _sized(file, _LARGEST_RECORD) or b""
        if header[b"op"] == _CHUNK:
            yield from _records(io.BytesIO(decompressors[header[b"compression"].decode()](data)))
        else:
            yield header, data


def _connection(header: Header, data: bytes) -> tuple[str, str]:
    return header[b"topic"].decode(errors="replace"), _fields(data)[b"type"].decode(errors="replace")


class Ros1Bag:
    def __init__(self, path: Path) -> None:
        self.path, self.share = path, 0.0
        self.topics: dict[str, str] = {}
        with path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise InputError(f"{path} is a ROS bag of a version other than 2.0: convert it with `rosbag fix`")
            index = int.from_bytes(next(_records(file))[0][b"index_pos"], "little")
            # The index lists the topics. A bag that was not closed has none, and is read whole for them.
            if 0 < index < path.stat().st_size:
                file.seek(index)
            with contextlib.suppress(Exception):  # Damage is reported when the messages are read.
                self.topics.update(_connection(*each) for each in _records(file) if each[0][b"op"] == _CONNECTION)

    def messages(self, topics: set[str]) -> Iterator[tuple[int, str, bytes, bool]]:
        names, size = {}, self.path.stat().st_size
        with self.path.open("rb") as file:
            file.seek(len(_MAGIC))
            for header, data in _records(file):
                if header[b"op"] == _CONNECTION:
                    names[header[b"conn"]] = _connection(header, data)[0]
                elif header[b"op"] == _MESSAGE and (topic := names.get(header[b"conn"], "")) in topics:
                    seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                    self.share = file.tell() / size
                    yield seconds * 10**9 + nanoseconds, topic, data, True
