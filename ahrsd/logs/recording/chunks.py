"""Reads an MCAP file's records and chunks as far as they make sense."""

import itertools
from collections.abc import Iterator
from typing import Any, BinaryIO

from mcap import records
from mcap.stream_reader import StreamReader, breakup_chunk

LARGEST_RECORD = 64 << 20


class UntilZeros:
    """A power cut can leave a file's end as zeros, which mcap would read as millions of empty records."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._last = file, b""

    def read(self, size: int) -> bytes:
        opcode, self._last = self._last, self._file.read(size)
        if opcode == b"\0" and self._last == bytes(8):
            raise EOFError
        return self._last


def records_in(file: BinaryIO) -> Iterator[records.McapRecord]:
    """Up to the end of the data, or to where the file stops making sense."""
    stream: Any = UntilZeros(file)
    reader = StreamReader(stream, emit_chunks=True, record_size_limit=LARGEST_RECORD)
    try:
        yield from itertools.takewhile(lambda record: not isinstance(record, records.DataEnd), reader.records)
    except OSError:
        raise
    except Exception:  # The library has no one exception for damage.
        return


def contents(chunk: records.Chunk) -> list[records.McapRecord]:
    try:
        return breakup_chunk(chunk, validate_crc=True) if chunk.uncompressed_size <= LARGEST_RECORD else []
    except Exception:
        return []
