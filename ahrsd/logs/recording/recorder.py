"""The flight recorder. A tick only queues what it saw; a thread encodes it and waits for the disk."""

import collections
import errno
import logging
import math
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
from msgspec import Meta

from ahrsd.errors import InputError
from ahrsd.health import Health, State
from ahrsd.logs.recording import messages
from ahrsd.logs.recording.foxglove import Views
from ahrsd.samples import ImuBatch, Sample
from ahrsd.section import Section
from ahrsd.solution import Solution

if TYPE_CHECKING:
    from ahrsd.logs.recording.series import Entry, Series
    from ahrsd.pipeline import Setup

_log = logging.getLogger(__name__)

_CHUNK_SECONDS = 0.5
"""A cut through the file loses one chunk, and a kill loses what is not yet in one."""
_LONGEST_QUEUE = 10_000
"""About half a minute, and 10 MB: an SD card's worst pause is a few seconds."""
_RETRY_SECONDS = 5.0
_CLOSE_SECONDS = 2.0
_REMEMBER_LOSS_SECONDS = 10.0
_MEGABYTE = 1e6

_Path = Annotated[str, Meta(min_length=1)]


class RecorderSettings(Section, frozen=True):
    folder: Annotated[
        _Path | None, Meta(description="Where recordings go. Left out, `recordings` in the state folder")
    ] = None
    file: Annotated[
        _Path | None,
        Meta(description="Record under this name instead, replacing the last run's recording"),
    ] = None
    file_size: Annotated[float, Meta(ge=0.2, le=4000, description="Megabytes at which a new file is begun")] = 100.0
    total_size: Annotated[
        float, Meta(ge=0.4, le=1e7, description="Megabytes for all recordings. The oldest are deleted to make room")
    ] = 2000.0
    keep_free: Annotated[
        float, Meta(ge=0, le=1e7, description="Megabytes of the disk to leave free. Recording pauses below that")
    ] = 100.0

    def __post_init__(self) -> None:
        if self.folder and self.file:
            raise InputError("give the recorder a folder or a file, not both")


class _Event(msgspec.Struct, gc=False):
    sequence: int
    started: tuple[int, bytes]
    """The sequence number and message of the setup in force"""
    now: float
    subject: Sample | Solution


class Recorder:
    """No method raises, and only `close` waits, for two seconds at most. What cannot be written is dropped."""

    def __init__(self, settings: RecorderSettings, default_folder: Path) -> None:
        self._settings = settings
        self._place = Path(settings.file or settings.folder or default_folder).expanduser()
        self._queue: collections.deque[_Event] = collections.deque()
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._write_for_ever, name="recorder", daemon=True)
        self._sequence, self._started = -1, (0, b"")
        self._now, self._next_wake = 0.0, -math.inf
        self._overflowed, self._overflowed_at = 0, -math.inf
        # Only the thread changes these.
        self._series: Series | None = None
        self._views = Views()
        self._unwritten, self._fault, self._retry_at = 0, "", -math.inf

    def start(self, setup: "Setup", config_text: str) -> None:
        """Call it again whenever the pipeline starts again."""
        message = messages.SetupMessage(messages.encode(setup).decode(), config_text)
        self._sequence += 1
        self._started = self._sequence, messages.encode(message)
        if self._thread.ident is None:
            self._thread.start()

    def sample(self, sample: Sample) -> None:
        if not isinstance(sample, ImuBatch) or len(sample.t):
            self._enqueue(sample)

    def solution(self, now: float, solution: Solution) -> None:
        self._now = now
        self._enqueue(solution)
        # Waking the thread just after a tick lets it finish before the next one wants the interpreter.
        if now >= self._next_wake:
            self._next_wake = now + _CHUNK_SECONDS * 0.9
            self._wake.set()

    def health(self) -> Health:
        series = self._series
        facts = {
            "file": str(series.path) if series and series.path else None,
            "bytes": series.written if series else 0,
            "queued": len(self._queue),
            "dropped": self._overflowed + self._unwritten,
        }
        state: State = "ok" if facts["bytes"] else "starting"
        if self._fault:
            return Health("failed", self._fault, facts)
        if self._now - self._overflowed_at < _REMEMBER_LOSS_SECONDS:
            return Health("degraded", f"the disk of {self._place} is too slow, so the recording has gaps", facts)
        return Health(state, "", facts)

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_SECONDS)

    def _enqueue(self, subject: Sample | Solution) -> None:
        self._sequence += 1
        if len(self._queue) < _LONGEST_QUEUE:
            self._queue.append(_Event(self._sequence, self._started, self._now, subject))
        else:
            self._overflowed, self._overflowed_at = self._overflowed + 1, self._now

    def _write_for_ever(self) -> None:
        from ahrsd.logs.recording.series import Limits, Series  # Its libraries take a tenth of a second to load.

        sizes = self._settings.file_size, self._settings.total_size, self._settings.keep_free
        limits = Limits(*(int(size * _MEGABYTE) for size in sizes))
        self._series = series = Series(self._place, limits, named=self._settings.file is not None, pause=self._give_way)
        series.recover()
        closing = False
        while not closing:
            self._wake.wait(2 * _CHUNK_SECONDS)
            self._wake.clear()
            closing, waiting = self._closing, len(self._queue)
            while waiting:
                events = self._take_chunk(waiting)
                waiting -= len(events)
                self._write(series, events)
        series.close()

    def _give_way(self) -> None:
        """Left alone, a thread keeps the interpreter from a waiting tick for 5 ms. Behind, it needs them."""
        if len(self._queue) < _LONGEST_QUEUE / 10:
            time.sleep(0)

    def _take_chunk(self, most: int) -> list[_Event]:
        events = [first := self._queue.popleft()]
        while len(events) < most and (following := self._queue[0]).started is first.started:
            if following.now - first.now > _CHUNK_SECONDS:
                break
            events.append(self._queue.popleft())
        return events

    def _write(self, series: "Series", events: list[_Event]) -> None:
        if time.monotonic() >= self._retry_at:
            try:
                series.write(events[0].started, self._entries(series, events))
            except Exception as error:
                series.abandon()
                self._fault, self._retry_at = self._explain(error), time.monotonic() + _RETRY_SECONDS
            else:
                self._fault = ""
                return
        self._unwritten += len(events)

    def _explain(self, error: Exception) -> str:
        if not isinstance(error, OSError):
            _log.exception("the recorder failed")
            return f"the recorder failed: {error}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return (
                f"the disk of {self._place} is full, or down to recorder.keep_free. "
                "Free some space or lower recorder.total_size; recording resumes by itself"
            )
        return f"cannot record to {self._place}: {error.strerror}"

    def _entries(self, series: "Series", events: list[_Event]) -> "Iterator[Entry]":
        for event in events:
            sequence, now, subject = event.sequence, event.now, event.subject
            if isinstance(subject, Solution):
                if subject.utc is not None and 0 < subject.utc < 1e10 and math.isfinite(subject.t):
                    series.utc_offset = round((subject.utc - subject.t) * 1e9)
                yield sequence, now, messages.solution_message(now, subject)
                for view in self._views.of(subject):
                    yield sequence, subject.t, view
            else:
                for message in messages.sample_messages(subject):
                    yield sequence, message.t or now, message
