"""Log lines that suit the journal, with a repeating fault held back."""

import contextlib
import logging
import os
import queue
import re
import threading
import time
from collections.abc import Callable

_BURST, _REFILL = 6, 300.0
"""A fault may take this many lines at once, then earns one more in this many seconds."""
_LONGEST_QUEUE = 1000
_FLUSH_SECONDS = 1.0
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}


class RepeatLimit(logging.Filter):
    """A line's subject is its `subject` attribute, or else the place in the code that logged it.

    Each wording of a subject has its own allowance, so that a run of one fault does not hide the next.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._accounts: dict[object, tuple[float, float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        subject: object = record.pathname, record.lineno
        now = self._clock()
        if hasattr(record, "subject"):
            subject = record.subject, re.sub(r"[\d.]+", "", record.getMessage())
        credit, since, held = self._accounts.get(subject, (_BURST, now, 0))
        credit = min(_BURST, credit + (now - since) / _REFILL)
        if credit < 1:
            self._accounts[subject] = credit, now, held + 1
            return False
        self._accounts[subject] = credit - 1, now, 0
        if held:
            record.msg, record.args = f"{record.getMessage()} ({held} lines like this were held back)", None
        return True


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(
            f"<{_PRIORITIES.get(record.levelno, 6)}>{line}" for line in super().format(record).splitlines()
        )


class BackgroundHandler(logging.Handler):
    """Writes on a thread: a journal whose disk stalls, or a paused terminal, stops taking lines.

    Formatting waits for the thread too, since a traceback reads source files.
    """

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor, self._dropped = descriptor, 0
        self._queue: queue.Queue[logging.LogRecord | threading.Event] = queue.Queue(_LONGEST_QUEUE)
        threading.Thread(target=self._write_for_ever, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._dropped:
            record.msg, record.args = f"{record.getMessage()} ({self._dropped} earlier lines were lost)", None
        try:
            self._queue.put_nowait(record)
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def flush(self) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put(written := threading.Event(), timeout=_FLUSH_SECONDS)
            written.wait(_FLUSH_SECONDS)

    def _write_for_ever(self) -> None:
        # Not through sys.stderr, whose lock a stalled write would keep from the interpreter at its exit.
        while True:
            item = self._queue.get()
            if isinstance(item, threading.Event):
                item.set()
                continue
            with contextlib.suppress(Exception):  # there is nowhere else to say it
                line = f"{self.format(item)}\n".encode(errors="backslashreplace")
                while line:
                    line = line[os.write(self._descriptor, line) :]


def start_logging() -> None:
    handler = BackgroundHandler(2)
    handler.addFilter(RepeatLimit())
    in_journal = "JOURNAL_STREAM" in os.environ and not os.isatty(2)
    plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S")
    handler.setFormatter(_JournalFormatter() if in_journal else plain)
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("ahrsd").setLevel(logging.INFO)
