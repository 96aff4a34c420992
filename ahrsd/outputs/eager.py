"""Starts a coroutine at once. One that has nothing to wait for then costs no task and no turn of the loop."""

import asyncio
import sys
import types
from collections.abc import Coroutine, Generator
from typing import Any

if sys.version_info >= (3, 12):

    def start_eagerly(work: Coroutine[Any, Any, None]) -> asyncio.Future[None] | None:
        """Gives a task for the rest of the work, or None if it is done."""
        task = asyncio.eager_task_factory(asyncio.get_running_loop(), work)
        return task.result() if task.done() else task

else:

    def start_eagerly(work: Coroutine[Any, Any, None]) -> asyncio.Future[None] | None:
        try:
            awaited = work.send(None)
        except StopIteration:
            return None

        @types.coroutine
        def rest() -> Generator[Any, None, None]:
            yield awaited
            yield from work.__await__()

        return asyncio.ensure_future(rest())
