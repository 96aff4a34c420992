"""`ahrsd`, noting the CPU time of each stretch of work on its loop: all that runs between two looks for events.

Run as `python -m benchmarks.timed_daemon run --config FILE`, it leaves them beside that file when it stops.
"""

import array
import selectors
import sys
import time
from pathlib import Path

from ahrsd.cli.main import main

FILE_NAME = "stretches"


class TimingSelector(selectors.DefaultSelector):
    stretches = array.array("d")
    _began: float | None = None

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if self._began is not None:
            self.stretches.append(time.thread_time() - self._began)
        events = super().select(timeout)
        # Until the loop first waits for a timer, the daemon is starting and has no tick to be late for.
        if timeout or self._began is not None:
            self._began = time.thread_time()
        return events


if __name__ == "__main__":
    selectors.DefaultSelector = TimingSelector
    try:
        main()
    finally:
        Path(sys.argv[-1]).with_name(FILE_NAME).write_bytes(TimingSelector.stretches)
