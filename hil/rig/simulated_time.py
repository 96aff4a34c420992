"""The same daemon, hardware and broker in one process, on a clock that jumps over every wait.

Sockets and pseudo-terminals are real. Only the I2C thread is replaced, since a thread cannot share this clock.
"""

import asyncio
import contextlib
import logging
import selectors
import threading
from collections.abc import AsyncIterator, Callable, Collection
from pathlib import Path
from typing import Any, TypeVar, TypeVarTuple

from ahrsd.drivers.inertial import InertialSensors
from ahrsd.hil.chips.bus import VirtualBus
from ahrsd.hil.rig import wall_clock
from ahrsd.outputs.base import Output
from ahrsd.samples import ChipSample
from ahrsd.service.config import Config, load_config_and_text
from ahrsd.service.daemon import Daemon
from ahrsd.service.loop import EagerWriteLoop
from ahrsd.service.poller import Poller, next_tick_to_serve
from ahrsd.service.scheduler import Scheduler

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class _SkippingSelector(selectors.PollSelector):
    """Unlike epoll, poll waits for bytes that the kernel is still moving through a pseudo-terminal."""

    now = 1000.0
    busy_threads = 0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None or (self.busy_threads > 0 and timeout):
            return super().select(None)
        events = super().select(0)
        if not events:
            self.now += timeout
        return events


class SimulatedTimeLoop(EagerWriteLoop):
    def __init__(self) -> None:
        self._skipping = _SkippingSelector()
        super().__init__(self._skipping)

    def time(self) -> float:
        return self._skipping.now

    def skip(self, seconds: float) -> None:
        self._skipping.now += seconds

    def run_in_executor(
        self, executor: Any, func: Callable[[*_Arguments], _Result], *args: *_Arguments
    ) -> asyncio.Future[_Result]:
        """Time stands still while a thread works."""
        future = super().run_in_executor(executor, func, *args)
        self._skipping.busy_threads += 1
        future.add_done_callback(self._thread_done)
        return future

    def block(self, seconds: float) -> None:
        """Hold the calling thread up for so long on this clock, as a hung device would."""
        over = threading.Event()

        def begin() -> None:
            self._skipping.busy_threads -= 1
            self.call_later(seconds, end)

        def end() -> None:
            self._skipping.busy_threads += 1
            over.set()

        self.call_soon_threadsafe(begin)
        while not over.wait(0.1) and not self.is_closed():
            pass

    async def shutdown_default_executor(self, timeout: float | None = None) -> None:
        await super().shutdown_default_executor()  # on this clock any timeout would pass at once

    def _thread_done(self, _: object) -> None:
        self._skipping.busy_threads -= 1


class _InlinePoller(Poller):
    """Polls inside the tick. Where the thread would hang on the bus, it sits out that long instead."""

    def __init__(self, config: Config, bus: VirtualBus) -> None:
        self._clock = asyncio.get_running_loop().time
        self._busy_until = 0.0
        bus.sleep = self._hang
        super().__init__(
            InertialSensors(
                config.imu,
                config.magnetometer,
                lambda _: bus,
                self._clock,
                barometer=config.barometer,
                airspeed=config.airspeed,
            )
        )

    def start(self, scheduler: Scheduler, outputs: Collection[Output]) -> None:
        self._scheduler, self._outputs = scheduler, outputs

    def take(self) -> list[ChipSample]:
        now = self._clock()
        if now < self._busy_until:
            return []
        self._busy_until = next_tick_to_serve(now, self._scheduler, self._outputs) - self._scheduler.period / 2
        return self._sensors.poll()

    def _hang(self, seconds: float) -> None:
        self._busy_until = max(self._busy_until, self._clock() + seconds)


class DaemonInLoop:
    def __init__(self, bus: VirtualBus) -> None:
        self._bus = bus
        self._stop = asyncio.Event()
        self._undo = contextlib.ExitStack()

    @property
    def alive(self) -> bool:
        return not self._task.done()

    async def start(self, config: Path, log: Path) -> None:
        handler, logger = logging.FileHandler(log, encoding="utf-8"), logging.getLogger()
        logger.addHandler(handler)
        self._undo.callback(handler.close)
        self._undo.callback(logger.removeHandler, handler)
        settings, text = load_config_and_text(config)
        self._task = asyncio.create_task(Daemon(settings, text, _InlinePoller(settings, self._bus)).run(self._stop))

    async def stop(self) -> bool:
        with self._undo:
            was_alive = self.alive
            self._stop.set()
            await self._task
        return was_alive

    @contextlib.asynccontextmanager
    async def paused(self, seconds: float) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, SimulatedTimeLoop)
        loop.skip(seconds)  # the hardware catches up with the clock, and finds that nobody has read it
        yield

    @contextlib.asynccontextmanager
    async def wall_clock_stepped(self, seconds: float) -> AsyncIterator[None]:
        self._undo.callback(wall_clock.step(seconds))
        yield
