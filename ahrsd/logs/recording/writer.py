"""Writes MCAP a chunk at a time.

The records are the mcap library's, but messages and their indexes are packed here. Its own writer makes a dozen calls
for each, which was half of the recorder's time.
"""

import collections
import struct
import zlib
from collections.abc import Iterable, Mapping
from typing import BinaryIO

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from ahrsd.logs.recording.messages import MAGIC

_MESSAGE = struct.Struct("<BQHIQQ")
"""Opcode, length, channel, sequence number, and the times of logging and publishing"""
_FIELDS = _MESSAGE.size - struct.calcsize("<BQ")


class Writer:
    """`definitions` are the schemas and channels, which open the first chunk."""

    def __init__(self, file: BinaryIO, metadata: records.Metadata, definitions: list[records.McapRecord]) -> None:
        self._file, self._definitions = file, definitions
        self._compressor = zstandard.ZstdCompressor(level=1)
        self._chunks: list[records.ChunkIndex] = []
        self._counts: collections.Counter[int] = collections.Counter()
        start, identity = MAGIC + packed([records.Header(profile="", library="ahrsd")]), packed([metadata])
        self._metadata = [records.MetadataIndex(len(start), len(identity), metadata.name)]
        file.write(start + identity)

    def write_chunk(self, messages: Iterable[tuple[int, int, int, bytes]]) -> None:
        """Each is a channel, a sequence number, a time in nanoseconds and the content."""
        data = bytearray(b"" if self._chunks else packed(self._definitions))
        entries, opcode = collections.defaultdict[int, list[int]](list), int(Opcode.MESSAGE)
        for channel, sequence, time, content in messages:
            entries[channel] += time, len(data)
            data += _MESSAGE.pack(opcode, _FIELDS + len(content), channel, sequence, time, time)
            data += content
        if not (times := [time for each in entries.values() for time in each[::2]]):
            return
        chunk = records.Chunk(
            compression="zstd",
            data=self._compressor.compress(data),
            message_start_time=min(times),
            message_end_time=max(times),
            uncompressed_crc=zlib.crc32(data),
            uncompressed_size=len(data),
        )
        start, whole = self._file.tell(), packed([chunk])
        index = chunk_index(chunk, start, start + len(whole))
        for channel, each in entries.items():
            index.message_index_offsets[channel], size = start + len(whole), 8 * len(each)
            whole += struct.pack(f"<BQHI{len(each)}Q", Opcode.MESSAGE_INDEX, 6 + size, channel, size, *each)
            self._counts[channel] += len(each) // 2
        index.message_index_length = len(whole) - index.chunk_length
        self._chunks.append(index)
        self._file.write(whole)
        self._file.flush()

    def finish(self) -> None:
        self._file.write(ending(self._file.tell(), self._definitions, self._chunks, self._counts, self._metadata))
        self._file.write(MAGIC)


def packed(some: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for record in some:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


def chunk_index(chunk: records.Chunk, start: int, end: int) -> records.ChunkIndex:
    """Without its message indexes."""
    return records.ChunkIndex(
        chunk_start_offset=start,
        chunk_length=end - start,
        compression=chunk.compression,
        compressed_size=len(chunk.data),
        uncompressed_size=chunk.uncompressed_size,
        message_start_time=chunk.message_start_time,
        message_end_time=chunk.message_end_time,
        message_index_offsets={},
        message_index_length=0,
    )


def ending(
    start: int,
    definitions: list[records.McapRecord],
    chunks: list[records.ChunkIndex],
    counts: Mapping[int, int],
    metadata: list[records.MetadataIndex],
) -> bytes:
    """All that lies between the last chunk's indexes, which end at `start`, and the closing mark."""
    schemas = [each for each in definitions if isinstance(each, records.Schema)]
    channels = [each for each in definitions if isinstance(each, records.Channel)]
    statistics = records.Statistics(
        attachment_count=0,
        channel_count=len(channels),
        schema_count=len(schemas),
        metadata_count=len(metadata),
        chunk_count=len(chunks),
        channel_message_counts=dict(counts),
        message_count=sum(counts.values()),
        message_start_time=min((each.message_start_time for each in chunks), default=0),
        message_end_time=max((each.message_end_time for each in chunks), default=0),
    )
    groups = {
        Opcode.SCHEMA: packed(schemas),
        Opcode.CHANNEL: packed(channels),
        Opcode.STATISTICS: packed([statistics]),
        Opcode.CHUNK_INDEX: packed(chunks),
        Opcode.METADATA_INDEX: packed(metadata),
    }
    data_end = packed([records.DataEnd(0)])
    start += len(data_end)
    summary, offsets = b"", []
    for opcode, group in groups.items():
        offsets.append(records.SummaryOffset(opcode, start + len(summary), len(group)))
        summary += group
    checked = (summary + packed([*offsets, records.Footer(start, start + len(summary), 0)]))[:-4]
    return data_end + checked + struct.pack("<I", zlib.crc32(checked))  # the footer ends with this CRC
