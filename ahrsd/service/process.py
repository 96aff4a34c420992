"""The daemon as a process: its signals, priority and claim on the sensors."""

import asyncio
import contextlib
import gc
import os
import resource
import signal
from pathlib import Path

from ahrsd.blocking import ThreadPerCall
from ahrsd.drivers.inertial import InertialSensors
from ahrsd.service.config import Config, load_config_and_text
from ahrsd.service.daemon import Daemon
from ahrsd.service.journal import start_logging
from ahrsd.service.lock import hold_sensors
from ahrsd.service.loop import EagerWriteLoop
from ahrsd.service.poller import Poller

_REAL_TIME_PRIORITY = 20
"""Below the kernel's interrupt threads at 50, which the I2C and serial drivers need."""


def run_daemon(config_path: Path | None) -> None:
    config, text = load_config_and_text(config_path)
    start_logging()
    with hold_sensors(config), asyncio.Runner(loop_factory=EagerWriteLoop) as runner:
        runner.run(_serve(config, text))


async def _serve(config: Config, text: str) -> None:
    sensors = InertialSensors(config.imu, config.magnetometer, barometer=config.barometer, airspeed=config.airspeed)
    daemon = Daemon(config, text, Poller(sensors))
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    loop.set_default_executor(ThreadPerCall())  # for the libraries' name look-ups and connections
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, stop.set)
    loop.add_signal_handler(signal.SIGHUP, daemon.reload_calibration)
    _take_granted_priority()
    gc.freeze()  # a full collection through every imported module would overrun a tick
    await daemon.run(stop)


def _take_granted_priority() -> None:
    if granted := resource.getrlimit(resource.RLIMIT_RTPRIO)[0]:
        priority = _REAL_TIME_PRIORITY if granted == resource.RLIM_INFINITY else min(granted, _REAL_TIME_PRIORITY)
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
