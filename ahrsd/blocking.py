"""Keeps a call that a device, a disk or a name look-up can block off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class ThreadPerCall(ThreadPoolExecutor):
    """A call that hangs here holds up neither other calls nor the end of the process, as it would in a pool.

    It is a `ThreadPoolExecutor` in name only, because a loop takes no other kind for its default.
    """

    def submit(self, function: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        future: Future[_Result] = Future()
        future.set_running_or_notify_cancel()

        def work() -> None:
            try:
                future.set_result(function(*args, **kwargs))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=work, name="blocking call", daemon=True).start()
        return future


def in_thread(function: Callable[[*_Arguments], _Result], *args: *_Arguments) -> asyncio.Future[_Result]:
    """Cancelling ends the wait, not the call."""
    return asyncio.get_running_loop().run_in_executor(ThreadPerCall(), function, *args)
