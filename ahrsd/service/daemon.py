"""Joins the drivers, the pipeline and the outputs, and keeps them all going."""

import asyncio
import collections
import logging
import math
from collections.abc import Awaitable, Callable
from typing import Any

from ahrsd.calibration import store
from ahrsd.drivers.receiver.group import Receivers
from ahrsd.errors import InputError
from ahrsd.health import Health
from ahrsd.logs.recording.recorder import Recorder
from ahrsd.outputs.registry import create_outputs
from ahrsd.pipeline import IMU_TIMEOUT, Pipeline, Setup
from ahrsd.samples import ReceiverBytes, Sample
from ahrsd.service import saved_state
from ahrsd.service.config import Config
from ahrsd.service.installation import pipeline_setup
from ahrsd.service.notify import Notifier
from ahrsd.service.poller import Poller
from ahrsd.service.scheduler import Scheduler
from ahrsd.service.status import Parts, StatusReporter, WallClockWatch
from ahrsd.service.status_socket import serve_status
from ahrsd.solution import Solution

_log = logging.getLogger(__name__)
_FIRST_SAVE, _SAVE_INTERVAL = 60.0, 600.0
_AFTER_THE_TICK = 0.001
"""Slower work waits this long, so that the tick's messages leave first and the rest of the period is free for it."""


class Daemon:
    """Make it inside the loop that will run it. A configuration that can never work raises `InputError` here."""

    def __init__(self, config: Config, config_text: str, poller: Poller) -> None:
        self._config, self._config_text, self._poller = config, config_text, poller
        self._loop = asyncio.get_running_loop()
        start = self._loop.time()
        self._calibration = store.load(config.calibration_path)
        self._calibration_fault = ""
        self._chips: tuple[str | None, str | None] = (None, None)
        setup = saved_state.restored(config.state_folder, pipeline_setup(config, self._calibration))
        self._pipeline = Pipeline.from_setup(setup)
        self._outputs = create_outputs(config.name, config.mqtt, config.outputs, config.page)
        self._receivers = Receivers(config.receivers, config.vehicle, clock=self._loop.time)
        self._recorder = config.recorder and Recorder(config.recorder, config.state_folder / "recordings")
        self._scheduler = Scheduler(config.service.rate, start)
        self._reporter = StatusReporter(config.name, setup.filter, start)
        self._wall_clock = WallClockWatch()
        self._notifier = Notifier()
        self._received: collections.deque[ReceiverBytes] = collections.deque(maxlen=4096)
        self._solution = Solution(start, filter=setup.filter)
        self._next_report = -math.inf

    async def run(self, stop: asyncio.Event) -> None:
        server = await serve_status(self._config.state_folder, self._status)
        self._poller.start(self._scheduler, self._outputs.values())
        if self._recorder:
            self._recorder.start(self._pipeline.setup, self._config_text)
        jobs: dict[str, Callable[[], Awaitable[None]]] = {
            "the filter loop": self._filter_loop,
            "the receivers": lambda: self._receivers.run(self._received.append),
            "saving the state": self._save_seldom,
            **{name: output.run for name, output in self._outputs.items()},
        }
        tasks = [asyncio.create_task(_supervised(name, job)) for name, job in jobs.items()]
        self._status()  # loads what the pipeline builds at first use, before there are deadlines to keep
        self._notifier.send("READY=1")
        _log.info("running %s at %g Hz", self._pipeline.setup.filter, self._config.service.rate)
        try:
            await stop.wait()
        finally:
            self._notifier.send("STOPPING=1")
            server.close()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=3.0)
            self._poller.stop()
            if self._recorder:
                self._recorder.close()
            saved_state.save(self._config.state_folder, self._pipeline.next_setup())
            _log.info("stopped")

    def reload_calibration(self) -> None:
        try:
            self._apply(store.load(self._config.calibration_path))
        except InputError as error:
            self._calibration_fault = f"the calibration in force is kept, because {error}"
        else:
            _log.info("reloaded %s", self._config.calibration_path)

    def _apply(self, calibration: store.Calibration) -> None:
        fitting = calibration.for_chips(*self._chips)
        if fitting != self._pipeline.setup.calibration:
            self._restart(saved_state.carried_over(self._pipeline.next_setup(), pipeline_setup(self._config, fitting)))
        self._calibration, self._calibration_fault = calibration, ""

    def _restart(self, setup: Setup) -> None:
        self._pipeline = Pipeline.from_setup(setup)
        if self._recorder:
            self._recorder.start(setup, self._config_text)

    async def _filter_loop(self) -> None:
        try:
            await self._scheduler.run(self._tick)
        except Exception:
            self._restart(self._pipeline.setup)  # whatever state it was left in cannot be trusted
            raise

    def _tick(self, now: float) -> None:
        for sample in self._poller.take():
            self._push(sample)
        solution = self._pipeline.tick(now)
        for output in self._outputs.values():
            if self._loop.time() - now < IMU_TIMEOUT:  # a pause within this tick leaves its solution stale
                output.offer(solution, now)
        if self._recorder and solution is not self._solution:
            self._recorder.solution(now, solution)
        self._solution = solution
        self._notifier.feed_watchdog(now)
        if self._received:
            self._loop.call_later(_AFTER_THE_TICK, self._push_received)
        elif now >= self._next_report:
            self._loop.call_later(_AFTER_THE_TICK, self._report)

    def _push(self, sample: Sample) -> None:
        if self._recorder:
            self._recorder.sample(sample)
        self._pipeline.push(sample)

    def _push_received(self) -> None:
        while self._received:
            self._push(self._received.popleft())
        if self._loop.time() > self._next_report + 0.05:  # a busy link leaves no quiet tick for it
            self._report()

    def _report(self) -> None:
        start = self._scheduler.start
        self._next_report = start + math.floor(self._loop.time() - start) + 1
        status = self._status()
        for output in self._outputs.values():
            output.offer_status(status)

    def _status(self) -> dict[str, Any]:
        now, sensors = self._loop.time(), dict(self._poller.health())
        self._note_chips(sensors)
        for index, health in enumerate(self._receivers.health()):
            facts = self._pipeline.receiver_facts(index) | health.facts
            sensors[f"receiver {index}"] = Health(health.state, health.detail, facts)
        links = {name: output.health() for name, output in self._outputs.items()}
        if self._recorder:
            links["recorder"] = self._recorder.health()
        parts: Parts = {
            "sensors": sensors,
            "sources": self._pipeline.health(now),
            "links": links,
            "calibration": self._calibration_health(),
            "loop": self._scheduler.health(now),
            "clock": self._wall_clock.health(now),
        }
        return self._reporter.report(now, self._solution, parts)

    def _calibration_health(self) -> Health:
        health = self._calibration.health(*self._chips)
        if self._config.imu.chip == "none":
            return Health("idle", "", health.facts)
        faults = [self._calibration_fault, health.detail]
        if self._pipeline.setup.mounting is None:
            unknown = "the mounting is unknown, so attitude is invalid: set imu.mounting or run `ahrsd calibrate level`"
            return Health("failed", "; ".join(filter(None, [unknown, *faults])), health.facts)
        return Health("degraded" if faults[0] else health.state, "; ".join(filter(None, faults)), health.facts)

    def _note_chips(self, sensors: dict[str, Health]) -> None:
        """Chips are known only once they answer, and a calibration made for others must not be applied to them."""
        imu, magnetometer = (sensors[name].facts.get("chip") for name in ("imu", "magnetometer"))
        chips = (imu or self._chips[0], magnetometer or self._chips[1])
        if chips != self._chips:
            self._chips = chips
            self._apply(self._calibration)

    async def _save_seldom(self) -> None:
        await asyncio.sleep(_FIRST_SAVE)
        while True:
            await asyncio.to_thread(saved_state.save, self._config.state_folder, self._pipeline.next_setup())
            await asyncio.sleep(_SAVE_INTERVAL)


async def _supervised(name: str, job: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            return await job()
        except Exception:
            _log.exception("%s failed and will be restarted", name, extra={"subject": f"{name} job"})
            await asyncio.sleep(0.2)
