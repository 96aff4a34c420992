"""Gives a file that was never closed the index that viewers need.

The chunks stay where they are. Only what follows the last whole one is replaced, so a power cut during the work
leaves a file that is merely unclosed again.
"""

import collections
import fcntl
import logging
import os
import struct
import time
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.stream_reader import get_chunk_data_stream

from ahrsd.logs.recording.chunks import LARGEST_RECORD, contents, records_in
from ahrsd.logs.recording.messages import MAGIC
from ahrsd.logs.recording.writer import chunk_index, ending

_log = logging.getLogger(__name__)
_LONGEST_TAIL = 4 << 20
"""More unreadable bytes than a power cut leaves are damage, which another tool may still get something from."""
_PAUSE = 0.001
"""Seconds after each chunk, so that the tick never waits long for the interpreter"""


def index_unclosed(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            if not is_closed(path):
                with path.open("r+b") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    if _index(file):
                        _log.info("%s was not closed, and now has its index", path)
        except (BlockingIOError, FileNotFoundError):
            pass  # another ahrsd is writing it, or it was deleted to make room
        except OSError as error:
            _log.warning("cannot index %s, which was not closed: %s", path, error.strerror)


def is_closed(path: Path) -> bool:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(len(MAGIC), size - len(MAGIC)))
        return file.read() == MAGIC


def _index(file: BinaryIO) -> bool:
    metadata: list[records.MetadataIndex] = []
    definitions: list[records.McapRecord] = []
    chunks: list[records.ChunkIndex] = []
    counts: collections.Counter[int] = collections.Counter()
    indexes: list[records.MessageIndex] = []
    start = 0
    for record in records_in(file):
        end = file.tell()
        if isinstance(record, records.Metadata):
            metadata.append(records.MetadataIndex(start, end - start, record.name))
        elif isinstance(record, records.Chunk) and (data := _uncompressed(record)):
            counts.update({index.channel_id: len(index.records) for index in indexes})
            indexes, last_data = [], data
            chunks.append(chunk_index(record, start, end))
            if not definitions:
                definitions = [each for each in contents(record) if isinstance(each, records.Schema | records.Channel)]
            time.sleep(_PAUSE)
        elif isinstance(record, records.MessageIndex) and chunks and start == _end_of(chunks[-1]):
            indexes.append(record)
            chunks[-1].message_index_offsets[record.channel_id] = start
            chunks[-1].message_index_length += end - start
        start = end
    if not definitions or file.seek(0, os.SEEK_END) - _end_of(chunks[-1]) > _LONGEST_TAIL:
        return False

    # The cut may have gone through the last chunk's own index.
    last, tail = chunks[-1], RecordBuilder()
    cut, last.message_index_offsets = last.chunk_start_offset + last.chunk_length, {}
    for index in _message_indexes(last_data):
        last.message_index_offsets[index.channel_id] = cut + tail.count
        counts[index.channel_id] += len(index.records)
        index.write(tail)
    last.message_index_length = tail.count
    summary = ending(cut + tail.count, definitions, chunks, counts, metadata)
    file.truncate(cut)
    file.seek(cut)
    # The mark of a closed file must not reach the disk before the rest.
    for piece in tail.end() + summary, MAGIC:  # type: ignore[no-untyped-call]
        file.write(piece)
        file.flush()
        os.fsync(file.fileno())
    return True


def _uncompressed(chunk: records.Chunk) -> bytes:
    """Empty if it is damaged."""
    try:
        if chunk.uncompressed_size > LARGEST_RECORD:
            return b""
        stream, length = get_chunk_data_stream(chunk, validate_crc=True)
        return stream.read(length)
    except Exception:  # The library has no one exception for damage.
        return b""


def _end_of(chunk: records.ChunkIndex) -> int:
    return chunk.chunk_start_offset + chunk.chunk_length + chunk.message_index_length


def _message_indexes(data: bytes) -> list[records.MessageIndex]:
    entries, offset = collections.defaultdict(list), 0
    while offset < len(data):
        opcode, length = struct.unpack_from("<BQ", data, offset)
        if opcode == Opcode.MESSAGE:
            channel, _, log_time = struct.unpack_from("<HIQ", data, offset + 9)
            entries[channel].append((log_time, offset))
        offset += 9 + length
    return [records.MessageIndex(*each) for each in entries.items()]
