"""Writes one run as a series of MCAP files, and keeps them and earlier runs within their size."""

import contextlib
import errno
import fcntl
import itertools
import os
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from mcap import records

from ahrsd.logs.recording import chunks, foxglove, messages, recovery
from ahrsd.logs.recording.writer import Writer

Entry = tuple[int, float, messages.Message]
"""A sequence number, a time and a message"""

_Item = TypeVar("_Item")

_SYNC_SECONDS = 0.8
_MESSAGES_PER_PAUSE = 100
_MOST_CHUNKS = 10_000
"""The writer keeps an index entry in memory for each."""
_MOST_CHUNKS_TO_REDATE = 120
"""About a minute, which even a Pi writes again well before the recorder's queue is full"""
# Upper bounds of what MCAP adds, so that a file ends under its size.
_BYTES_PER_MESSAGE, _BYTES_PER_CHUNK, _BYTES_PER_INDEX_ENTRY, _BYTES_PER_SUMMARY = 64, 400, 200, 12000
_CHANNELS = {kind: number for number, kind in enumerate(messages.TOPICS, 1)}


class Limits(NamedTuple):
    """In bytes."""

    file: int
    total: int
    free: int


class _Part:
    """All its times are on one clock: UTC if `utc_offset`, in nanoseconds, says how to get there."""

    def __init__(self, path: Path, run: str, number: int, utc_offset: int | None) -> None:
        self.file = path.open("xb")
        with contextlib.suppress(OSError):  # It tells another daemon's recovery to leave the file alone.
            fcntl.flock(self.file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self.number, self.utc_offset = number, utc_offset
        self.chunks = 0
        self.setup_sequence: int | None = None
        self._synced_at = time.monotonic()
        identity = {"version": str(messages.VERSION), "run": run, "part": str(number), "program": messages.program()}
        if utc_offset is not None:
            identity["utc_offset"] = str(utc_offset)
        definitions: list[records.McapRecord] = []
        for kind, number in _CHANNELS.items():
            name, schema, topic = messages.schema_name(kind), messages.schema_of(kind), messages.TOPICS[kind]
            definitions += [
                records.Schema(id=number, name=name, encoding="jsonschema", data=schema),
                records.Channel(id=number, topic=topic, message_encoding="json", metadata={}, schema_id=number),
            ]
        self._writer = Writer(self.file, records.Metadata(messages.METADATA_NAME, identity), definitions)

    @property
    def finished_size(self) -> int:
        return self.file.tell() + _BYTES_PER_SUMMARY + self.chunks * _BYTES_PER_INDEX_ENTRY

    def write_chunk(self, encoded: Iterable[tuple[int, float, type[messages.Message], bytes]]) -> None:
        offset, dated = self.utc_offset or 0, []
        for sequence, t, kind, content in encoded:
            nanoseconds = max(0, (round(t * 1e9) if 0 < t < 1e10 else 0) + offset)
            if kind in foxglove.VIEWS:
                content = foxglove.stamped(content, nanoseconds)
            dated.append((_CHANNELS[kind], sequence & messages.SEQUENCE_MASK, nanoseconds, content))
        self._writer.write_chunk(dated)
        self.chunks += 1
        if time.monotonic() - self._synced_at >= _SYNC_SECONDS:
            self._synced_at = time.monotonic()
            os.fsync(self.file.fileno())

    def copy(self, path: Path, pause: Callable[[], None]) -> None:
        """Write again what an undated file of this run holds."""
        kinds = {channel: kind for kind, channel in _CHANNELS.items()}
        with path.open("rb") as file:
            for chunk in chunks.records_in(file):
                if isinstance(chunk, records.Chunk):
                    pause()
                    held = [each for each in chunks.contents(chunk) if isinstance(each, records.Message)]
                    pause()
                    self.write_chunk((m.sequence, m.log_time / 1e9, kinds[m.channel_id], m.data) for m in held)
        os.fsync(self.file.fileno())

    def finish(self) -> None:
        with self.file:
            self._writer.finish()
            self.file.flush()
            os.fsync(self.file.fileno())


class Series:
    """`place` is a folder, in which runs are numbered because a Pi may not know the date, or else the first file.

    `pause` is called often during the work, so that another thread can have the interpreter.
    """

    def __init__(self, place: Path, limits: Limits, named: bool, pause: Callable[[], None]) -> None:
        self.path: Path | None = None
        self.written = 0
        self._pause = pause
        self._first_path = place if named else None
        self._folder = place.parent if named else place
        self._stem = f"{place.stem}.part" if named else ""
        self._ours = re.compile(rf"{re.escape(self._stem)}(\d+)\.mcap" if named else r"ahrsd-(\d+)-(\d+)\.mcap")
        # At least two files fit, so that beginning one never deletes all of the past.
        self._limits = limits._replace(file=min(limits.file, limits.total // 2))
        self._run = os.urandom(8).hex()
        self._parts_begun = 0
        self._part: _Part | None = None
        self.utc_offset: int | None = None
        """UTC less the daemon's clock in nanoseconds, once it is known"""

    def recover(self) -> None:
        """Begin to index what earlier runs left unclosed. A named file's last run is about to be replaced."""
        with contextlib.suppress(OSError):  # The first write will name the fault.
            if not self._first_path and (paths := [path for _, path in reversed(self._recordings())]):
                threading.Thread(target=recovery.index_unclosed, args=(paths,), name="recovery", daemon=True).start()

    def write(self, setup: tuple[int, bytes], entries: Iterable[Entry]) -> None:
        """As one chunk, preceded by the setup if this file lacks it."""
        encoded = [(sequence, t, type(each), messages.encode(each)) for sequence, t, each in self._paced(entries)]
        if not encoded:
            return
        heading = (setup[0], encoded[0][1], messages.SetupMessage, setup[1])
        self._date_part()
        part = self._part
        if part and part.setup_sequence != setup[0]:
            encoded.insert(0, heading)
        size = _BYTES_PER_CHUNK + sum(len(content) + _BYTES_PER_MESSAGE for *_, content in encoded)
        if part and (part.finished_size + size > self._limits.file or part.chunks >= _MOST_CHUNKS):
            part.finish()
            part = self._part = None
        if part is None:
            part = self._part = self._begin()
            if encoded[0] is not heading:
                encoded.insert(0, heading)
        elif not self._has_room():
            self.close()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        before = part.file.tell()
        part.write_chunk(encoded)
        part.setup_sequence = setup[0]
        self.written += part.file.tell() - before

    def close(self) -> None:
        if self._part:
            with contextlib.suppress(OSError):  # It replays without its summary.
                self._part.finish()
        self._part = None

    def abandon(self) -> None:
        """After a failed write. The file stays as if cut short, and the next write begins another."""
        if self._part and self.path:
            with contextlib.suppress(OSError):
                self._part.file.close()
            if not self._part.chunks:
                with contextlib.suppress(OSError):
                    self.path.unlink()
                    self._parts_begun -= 1
        self._part = None

    def _date_part(self) -> None:
        """A file on two clocks would span decades in a viewer, so a short one is written again and a long one ends."""
        old, path = self._part, self.path
        if not (old and path) or old.utc_offset is not None or self.utc_offset is None:
            return
        if old.chunks > _MOST_CHUNKS_TO_REDATE or not path.exists():  # it may have been moved, to keep it
            old.finish()
            self._part = None
            return
        draft = path.with_name(f".{path.name}.tmp")
        with contextlib.ExitStack() as undo:
            draft.unlink(missing_ok=True)
            undo.callback(draft.unlink, missing_ok=True)
            new = _Part(draft, self._run, old.number, self.utc_offset)
            undo.callback(new.file.close)
            new.copy(path, self._pause)
            draft.replace(path)
            undo.pop_all()
        new.setup_sequence, self._part = old.setup_sequence, new
        old.file.close()

    def _paced(self, items: Iterable[_Item]) -> Iterator[_Item]:
        rest = iter(items)
        while some := list(itertools.islice(rest, _MESSAGES_PER_PAUSE)):
            yield from some
            self._pause()

    def _has_room(self) -> bool:
        return shutil.disk_usage(self._folder).free > self._limits.free

    def _begin(self) -> _Part:
        self._folder.mkdir(parents=True, exist_ok=True)
        recordings = self._recordings()
        replacing = self._first_path is not None and not self._parts_begun
        sizes = [path.stat().st_size for _, path in recordings]
        total = sum(sizes)
        for (_, path), size in zip(recordings, sizes, strict=True):
            if replacing or total + self._limits.file > self._limits.total:
                path.unlink(missing_ok=True)
                total -= size
        if not self._has_room():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if not self._first_path and not self._parts_begun:
            self._stem = f"ahrsd-{1 + max((order[0] for order, _ in recordings), default=0):06d}-"
        path = self._folder / f"{self._stem}{self._parts_begun:04d}.mcap"
        self.path = self._first_path if self._first_path and replacing else path
        part = _Part(self.path, self._run, self._parts_begun, self.utc_offset)
        self._parts_begun += 1
        return part

    def _recordings(self) -> list[tuple[tuple[int, ...], Path]]:
        """Oldest first. A file that was renamed is no longer ours to delete."""
        matches = ((self._ours.fullmatch(path.name), path) for path in self._folder.iterdir())
        found = [(tuple(map(int, match.groups())), path) for match, path in matches if match and path.is_file()]
        if self._first_path and self._first_path.exists():
            if not self._first_path.is_file() or not _could_be_recording(self._first_path):
                raise OSError(errno.EEXIST, "it exists, and is not a recording")
            found.append(((0,), self._first_path))
        return sorted(found)


def _could_be_recording(path: Path) -> bool:
    with path.open("rb") as file:
        return messages.MAGIC.startswith(file.read(len(messages.MAGIC)))
