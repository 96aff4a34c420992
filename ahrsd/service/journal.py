"""Log lines that suit the journal, with a repeating fault held back."""

import logging
import os
import re
import time
from collections.abc import Callable

_BURST, _REFILL = 6, 300.0
"""A fault may take this many lines at once, then earns one more in this many seconds."""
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


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RepeatLimit())
    in_journal = "JOURNAL_STREAM" in os.environ and not os.isatty(2)
    plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S")
    handler.setFormatter(_JournalFormatter() if in_journal else plain)
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("ahrsd").setLevel(logging.INFO)
