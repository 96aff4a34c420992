"""The daemon under test, as a process of its own."""

import asyncio
import contextlib
import ctypes
import signal
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Protocol

from ahrsd.hil.rig import wall_clock

_PR_SET_PDEATHSIG = 1


class DaemonUnderTest(Protocol):
    @property
    def alive(self) -> bool: ...
    async def start(self, config: Path, log: Path) -> None: ...
    async def stop(self) -> bool:
        """Whether it was still running, and stopped cleanly when asked."""

    def paused(self, seconds: float) -> contextlib.AbstractAsyncContextManager[None]: ...
    def wall_clock_stepped(self, seconds: float) -> contextlib.AbstractAsyncContextManager[None]: ...


class DaemonProcess:
    """`ahrsd run`. Only where its wall clock is to be stepped does it start through `wall_clock`."""

    def __init__(self, steppable: bool = False, module: str = "ahrsd") -> None:
        self._module = wall_clock.__name__ if steppable else module

    @property
    def alive(self) -> bool:
        return self.process.returncode is None

    async def start(self, config: Path, log: Path) -> None:
        self._config, prctl = config, ctypes.CDLL(None).prctl
        with log.open("wb") as output:
            self.process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", self._module, "run", "--config", config),
                stdin=asyncio.subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C is for us, and we stop it in order
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL)),  # it must not outlive a killed rig
            )

    async def stop(self) -> bool:
        if not self.alive:
            return False
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        try:
            return await asyncio.wait_for(self.process.wait(), 10.0) == 0
        except TimeoutError:
            self.process.kill()
            await self.process.wait()
            return False

    @contextlib.asynccontextmanager
    async def paused(self, seconds: float) -> AsyncIterator[None]:
        self._signal(signal.SIGSTOP)
        yield
        self._signal(signal.SIGCONT)

    @contextlib.asynccontextmanager
    async def wall_clock_stepped(self, seconds: float) -> AsyncIterator[None]:
        wall_clock.step_file(self._config).write_text(str(seconds))
        self._signal(signal.SIGUSR1)
        yield

    def _signal(self, number: int) -> None:
        if self.alive:
            self.process.send_signal(number)
