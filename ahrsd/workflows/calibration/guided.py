"""Records the live sensors under a guide. The fit is then made from the saved file, so a rerun gives the same."""

import datetime
import itertools
import select
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ahrsd.calibration import store
from ahrsd.calibration.guides import Guide, RestGuide
from ahrsd.drivers import i2c
from ahrsd.drivers.inertial import InertialSensors
from ahrsd.errors import InputError
from ahrsd.logs.calibration_samples import write_heading, write_samples
from ahrsd.samples import ImuBatch, MagSample
from ahrsd.service.config import Config

_POLL_SECONDS = 0.02
_LONGEST_SILENCE = 5.0
_PATIENCE = 15 * 60.0
"""Seconds after which a guide that needs a person is taken to have been left."""
_KINDS = {"imu": ImuBatch, "magnetometer": MagSample}


def _enter_pressed() -> bool:
    return sys.stdin.isatty() and bool(select.select([sys.stdin], [], [], 0)[0]) and bool(sys.stdin.readline())


@dataclass(frozen=True)
class Bench:
    """The world outside. A test passes its own as the command's context object."""

    open_bus: Callable[..., Any] = i2c.open_bus
    clock: Callable[[], float] = time.monotonic
    sleep: Callable[[float], None] = time.sleep
    enter_pressed: Callable[[], bool] = _enter_pressed


class Feed:
    """`part` is the sensor that must answer."""

    def __init__(self, config: Config, bench: Bench, part: str) -> None:
        self._sensors = InertialSensors(config.imu, config.magnetometer, bench.open_bus, bench.clock)
        self._bench, self._part = bench, part
        self._heard, self.flowing = bench.clock(), False

    def close(self) -> None:
        self._sensors.close()

    def next(self) -> list[ImuBatch | MagSample]:
        self._bench.sleep(_POLL_SECONDS)
        polled = self._sensors.poll()
        samples = [
            each for each in polled if isinstance(each, MagSample) or (isinstance(each, ImuBatch) and len(each.t))
        ]
        if any(isinstance(sample, _KINDS[self._part]) for sample in samples):
            self._heard, self.flowing = self._bench.clock(), True
        elif self._bench.clock() - self._heard > _LONGEST_SILENCE:
            health = self._sensors.health()
            # A compass inside the IMU is silent when the IMU is.
            cause = health["imu" if health["imu"].state == "failed" else self._part].detail or "it does not answer"
            name = "IMU" if self._part == "imu" else self._part
            raise InputError(f"the {name} gives no samples: {cause}")
        return samples

    def wait_for_chips(self) -> dict[str, str]:
        while not self.flowing:
            self.next()
        return {
            part: health.facts["chip"] for part, health in self._sensors.health().items() if health.facts.get("chip")
        }

    def follow(self, guide: Guide, path: Path, show: Callable[[float], None]) -> None:
        """Until the guide has enough. `show` is called with the time after each read."""
        bench = self._bench
        end = bench.clock() + (guide.seconds + 5 if isinstance(guide, RestGuide) else _PATIENCE)
        with path.open("a", encoding="utf-8") as file:
            write_heading(file, self.wait_for_chips())
            while not (guide.done or bench.enter_pressed() or bench.clock() > end):
                samples = self.next()
                write_samples(file, samples)
                for sample in samples:
                    if isinstance(sample, ImuBatch):
                        guide.imu(sample)
                    else:
                        guide.mag(sample)
                show(bench.clock())


def new_file(calibration: Path, command: str, suffix: str) -> Path:
    """For live samples. A Pi without a network has the same date at every boot, so the name may be taken."""
    folder = calibration.parent / "calibration-samples"
    store.make_folder(folder)
    stem = f"{command}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
    path = next(each for each in (folder / f"{name}{suffix}" for name in names) if not each.exists())
    store.write_readable(path, b"")
    return path
