"""What a command shows beside its result: remarks, and a progress bar for work that turns out to be long."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_PATIENCE = 0.7
"""Seconds before the bar appears"""


def say(text: str) -> None:
    print(text, file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return

    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    title = progress.TextColumn("{task.description}", markup=False)
    bar = progress.Progress(title, *columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
    task, due = bar.add_task(label, total=1.0), time.monotonic() + _PATIENCE

    def show(share: float) -> None:
        bar.update(task, completed=share)
        if time.monotonic() > due:
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
