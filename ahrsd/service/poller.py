"""Reads the I2C sensors on a thread of their own, so that a slow or hung bus never holds up a tick.

Wake-ups cost more than arithmetic. So the FIFO is drained just before each tick at which an output will send, and
otherwise only often enough to keep it far from full.
"""

import collections
import logging
import math
import threading
import time
from collections.abc import Collection

from ahrsd.drivers.inertial import InertialSensors
from ahrsd.health import Health
from ahrsd.outputs.base import Output
from ahrsd.samples import ChipSample
from ahrsd.service.scheduler import Scheduler

_log = logging.getLogger(__name__)
_LONGEST_WAIT = 0.02
_LEAD_RANGE, _LEAD_DECAY = (0.002, 0.008), 0.998
"""A poll starts as long before its tick as the slowest recent one took, within this range of seconds."""
_BACKLOG = 4096


class Poller:
    def __init__(self, sensors: InertialSensors) -> None:
        self._sensors = sensors
        self._samples: collections.deque[ChipSample] = collections.deque(maxlen=_BACKLOG)
        self._stopping = False
        self._thread: threading.Thread | None = None

    def start(self, scheduler: Scheduler, outputs: Collection[Output]) -> None:
        self._thread = threading.Thread(target=self._run, args=(scheduler, outputs), name="i2c", daemon=True)
        self._thread.start()

    def take(self) -> list[ChipSample]:
        taken = []
        while self._samples:
            taken.append(self._samples.popleft())
        return taken

    def health(self) -> dict[str, Health]:
        return self._sensors.health()

    def stop(self) -> None:
        self._stopping = True
        if self._thread:
            self._thread.join(timeout=0.5)  # a hung transfer cannot be interrupted

    def _run(self, scheduler: Scheduler, outputs: Collection[Output]) -> None:
        lead, deadline = _LEAD_RANGE[0], time.monotonic()
        while not self._stopping:
            try:
                self._samples.extend(self._sensors.poll())
            except Exception:
                _log.exception("polling the I2C sensors failed")
            now = time.monotonic()
            lead = min(max(now - deadline + lead, lead * _LEAD_DECAY, _LEAD_RANGE[0]), _LEAD_RANGE[1])
            deadline = next_tick_to_serve(max(now, deadline), scheduler, outputs)
            time.sleep(max(0.0, deadline - lead - now))
        self._sensors.close()


def next_tick_to_serve(now: float, scheduler: Scheduler, outputs: Collection[Output]) -> float:
    """The deadline of the next tick that needs fresh samples, given that those in hand were read at `now`."""
    start, period = scheduler.start, scheduler.period
    served = start + math.ceil((now - start) / period - 0.01) * period
    wanted = served + _LONGEST_WAIT
    for output in outputs:
        wanted = min(wanted, output.pacer.next_due(served + period / 2))
    return served + max(1, round((wanted - served) / period)) * period
