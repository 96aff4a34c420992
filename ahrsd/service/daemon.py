"""Joins the drivers, the pipeline and the outputs, and keeps them all going."""

import asyncio
import collections
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, get_args

from msgspec.structs import replace

from ahrsd import earth
from ahrsd.blocking import in_thread
from ahrsd.calibration import store
from ahrsd.drivers.receiver.group import Receivers
from ahrsd.errors import InputError
from ahrsd.estimators.base import Sensor
from ahrsd.estimators.registry import check_sensors
from ahrsd.health import Health
from ahrsd.logs.recording.recorder import Recorder
from ahrsd.outputs.registry import create_outputs
from ahrsd.pipeline import IMU_TIMEOUT, Pipeline, Setup
from ahrsd.samples import Corrections, ReceiverBytes, Sample, Step
from ahrsd.service import saved_state
from ahrsd.service.config import Config
from ahrsd.service.corrections import CorrectionLink
from ahrsd.service.installation import pipeline_setup
from ahrsd.service.notify import Notifier
from ahrsd.service.poller import Poller
from ahrsd.service.scheduler import Scheduler
from ahrsd.service.status import Parts, StatusReporter, WallClockWatch
from ahrsd.service.status_socket import serve_status
from ahrsd.solution import Solution
from ahrsd.steps import Steps, completed

_log = logging.getLogger(__name__)
_FIRST_SAVE, _SAVE_INTERVAL = 60.0, 600.0
_LAST_SAVE_SECONDS = 2.0
_FAILURE_MEMORY = 10.0
_BEFORE_THE_TICK = 0.0005
_SLICE = 0.03
"""The share of a period after which slower work takes no further step before the loop has had a turn."""


def _stepwise_pipeline(setup: Setup) -> Pipeline:
    return Pipeline.from_setup(replace(setup, stepwise=True))


class Daemon:
    """Make it inside the loop that will run it. A configuration that can never work raises `InputError` here."""

    def __init__(self, config: Config, config_text: str, poller: Poller) -> None:
        self._config, self._config_text, self._poller = config, config_text, poller
        self._loop = asyncio.get_running_loop()
        start = self._loop.time()
        self._calibration = store.load(config.calibration_path)
        self._calibration_fault = ""
        self._chips: tuple[str | None, str | None] = (None, None)
        self._kinds_heard: set[type] = set()
        self._reload = asyncio.Event()
        self._failure, self._failed_at = "", -math.inf
        setup = saved_state.restored(config.state_folder, pipeline_setup(config, self._calibration))
        self._pipeline = _stepwise_pipeline(setup)
        self._outputs = create_outputs(config.name, config.mqtt, config.outputs, config.page)
        self._listening = [output for output in self._outputs.values() if output.input_health(start)]
        self._receivers = Receivers(config.receivers, config.vehicle, clock=self._loop.time)
        self._corrections = config.corrections and CorrectionLink(config.corrections, self._correct)
        self._recorder = config.recorder and Recorder(config.recorder, config.state_folder / "recordings")
        self._scheduler = Scheduler(config.service.rate, start)
        self._reporter = StatusReporter(config.name, setup.filter, start)
        self._wall_clock = WallClockWatch()
        self._notifier = Notifier()
        self._received: collections.deque[ReceiverBytes] = collections.deque(maxlen=4096)
        self._solution = Solution(start, filter=setup.filter)
        self._next_report, self._reporting = -math.inf, self._report()
        self._working = False

    async def run(self, stop: asyncio.Event) -> None:
        server = await serve_status(self._config.state_folder, self._status)
        self._poller.start(self._scheduler, self._outputs.values())
        if self._recorder:
            self._recorder.start(self._pipeline.setup, self._config_text)
        jobs: dict[str, Callable[[], Awaitable[None]]] = {
            "the filter loop": self._filter_loop,
            "the receivers": lambda: self._receivers.run(self._received.append),
            "saving the state": self._save_seldom,
            "reloading the calibration": self._reload_when_asked,
            **{name: output.run for name, output in self._outputs.items()},
        }
        if self._corrections:
            jobs["the corrections"] = self._corrections.run
        tasks = [asyncio.create_task(self._supervised(name, job)) for name, job in jobs.items()]
        self._preload()
        self._notifier.send("READY=1")
        _log.info("running %s at %g Hz", self._pipeline.setup.filter, self._config.service.rate)
        try:
            await stop.wait()
        finally:
            self._notifier.send("STOPPING=1")
            server.close()
            for task in tasks:
                task.cancel()
            self._received.clear()
            await asyncio.wait(tasks, timeout=3.0)
            closings = [self._poller.stop, *([self._recorder.close] if self._recorder else [])]
            closed = asyncio.gather(*map(in_thread, closings))  # each has a time limit of its own
            try:
                await asyncio.wait_for(self._save(), _LAST_SAVE_SECONDS)
            except TimeoutError:
                _log.warning("the disk of %s does not answer, so the state is not saved", self._config.state_folder)
            await closed
            _log.info("stopped")

    def _preload(self) -> None:
        """What is loaded at first use would be read from the disk in the middle of a tick."""
        self._status()
        if self._config.receivers or self._config.filter.home:
            earth.magnetic_field((0.0, 0.0, 0.0), None)
        if self._config.receivers:
            time.strptime("1", "%d")  # pynmea2 reads dates with it
        if len(self._config.receivers) >= 3:
            check_sensors("gyro-free", get_args(Sensor))  # imports the fallback

    def reload_calibration(self) -> None:
        self._reload.set()

    async def _reload_when_asked(self) -> None:
        while await self._reload.wait():
            self._reload.clear()
            try:
                self._apply(await in_thread(store.load, self._config.calibration_path))
            except InputError as error:
                self._calibration_fault = f"the calibration in force is kept, because {error}"
            else:
                _log.info("reloaded %s", self._config.calibration_path)

    async def _supervised(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        while True:
            with self._surviving(name):
                return await job()
            await asyncio.sleep(0.2)

    @contextlib.contextmanager
    def _surviving(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = f"{name} failed with {type(error).__name__} and was restarted; the log has the details"
            self._failed_at = self._loop.time()
            _log.exception("%s failed and will be restarted", name, extra={"subject": f"{name} job"})

    @contextlib.contextmanager
    def _using_pipeline(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self._restart(self._pipeline.setup)  # whatever state it was left in cannot be trusted
            raise

    def _apply(self, calibration: store.Calibration) -> None:
        fitting = calibration.for_chips(*self._chips)
        if fitting != self._pipeline.setup.calibration:
            self._restart(saved_state.carried_over(self._pipeline.next_setup(), pipeline_setup(self._config, fitting)))
        self._calibration, self._calibration_fault = calibration, ""

    def _restart(self, setup: Setup) -> None:
        self._pipeline = _stepwise_pipeline(setup)
        if self._recorder:
            self._recorder.start(self._pipeline.setup, self._config_text)

    async def _filter_loop(self) -> None:
        with self._using_pipeline():
            await self._scheduler.run(self._tick)

    def _tick(self, now: float) -> None:
        for sample in self._poller.take():
            if type(sample) not in self._kinds_heard:
                self._kinds_heard.add(type(sample))
                self._note_chips()
            self._push(sample)
        for output in self._listening:
            for speed in output.take_samples(now):
                self._push(speed)
        solution = self._pipeline.tick(now)
        for output in self._outputs.values():
            if self._loop.time() - now < IMU_TIMEOUT:  # a pause within this tick leaves its solution stale
                output.offer(solution, now)
        if self._recorder and solution is not self._solution:
            self._recorder.solution(now, solution)
        self._solution = solution
        self._notifier.feed_watchdog(now)
        if not self._working and self._has_work(now):
            self._working = True
            self._loop.call_soon(self._loop.call_soon, self._work)  # the next turn is for this tick's messages

    def _push(self, sample: Sample) -> None:
        if self._recorder:
            self._recorder.sample(sample)
        self._pipeline.push(sample)

    def _correct(self, corrections: Corrections) -> bool:
        sent = self._receivers.send_to_primary(corrections.data)
        if sent and self._recorder:
            self._recorder.sample(corrections)
        return sent

    def _has_work(self, now: float) -> bool:
        return bool(self._received) or self._pipeline.wants_step or now >= self._next_report

    def _work(self) -> None:
        """One slice of what is too slow for a tick. Close to a tick, the rest is left until after it."""
        now = self._loop.time()
        if now >= self._next_report:
            if next(self._reporting, StopIteration):
                self._reporting = self._report()
        else:
            until = now + _SLICE * self._scheduler.period
            with self._surviving("the filter loop"), self._using_pipeline():
                while now < until and (self._pipeline.wants_step or self._received):
                    self._push(Step(now) if self._pipeline.wants_step else self._received.popleft())
                    now = self._loop.time()
        time_left = self._scheduler.next_deadline - self._loop.time() > _BEFORE_THE_TICK
        self._working = time_left and self._has_work(now)
        if self._working:
            self._loop.call_soon(self._work)

    def _report(self) -> Steps[None]:
        with self._surviving("the status report"):
            status = yield from self._status_in_steps()
            for output in self._outputs.values():
                output.offer_status(status)
        start = self._scheduler.start
        self._next_report = start + math.floor(self._loop.time() - start) + 1

    def _status(self) -> dict[str, Any]:
        return completed(self._status_in_steps())

    def _status_in_steps(self) -> Steps[dict[str, Any]]:
        """Anybody may ask for it at any time, so it must change nothing that the attitude depends on."""
        sources = self._pipeline.health(self._loop.time())
        yield
        now, sensors = self._loop.time(), dict(self._poller.health())
        for index, health in enumerate(self._receivers.health()):
            facts = self._pipeline.receiver_facts(index) | health.facts
            sensors[f"receiver {index}"] = Health(health.state, health.detail, facts)
        for output in self._outputs.values():
            sensors |= output.input_health(now)
        if self._corrections:
            sensors["corrections"] = self._corrections.health(now, self._solution.fix)
        links = {name: output.health() for name, output in self._outputs.items()}
        if self._recorder:
            links["recorder"] = self._recorder.health()
        parts: Parts = {
            "sensors": sensors,
            "sources": sources,
            "links": links,
            "calibration": self._calibration_health(),
            "loop": self._loop_health(now),
            "clock": self._wall_clock.health(now),
        }
        return self._reporter.report(now, self._solution, parts)

    def _loop_health(self, now: float) -> Health:
        health = self._scheduler.health(now)
        return Health("degraded", self._failure, health.facts) if now - self._failed_at < _FAILURE_MEMORY else health

    def _calibration_health(self) -> Health:
        health = self._calibration.health(*self._chips)
        if self._config.imu.chip == "none":
            return Health("idle", "", health.facts)
        faults = [self._calibration_fault, health.detail]
        if self._pipeline.setup.mounting is None:
            unknown = "the mounting is unknown, so attitude is invalid: set imu.mounting or run `ahrsd calibrate level`"
            return Health("failed", "; ".join(filter(None, [unknown, *faults])), health.facts)
        return Health("degraded" if faults[0] else health.state, "; ".join(filter(None, faults)), health.facts)

    def _note_chips(self) -> None:
        """Chips are known only once they answer, and a calibration made for others must not be applied to them."""
        sensors = self._poller.health()
        imu, magnetometer = (sensors[name].facts.get("chip") for name in ("imu", "magnetometer"))
        chips = (imu or self._chips[0], magnetometer or self._chips[1])
        if chips != self._chips:
            self._chips = chips
            self._apply(self._calibration)

    async def _save_seldom(self) -> None:
        await asyncio.sleep(_FIRST_SAVE)
        while True:
            await self._save()
            await asyncio.sleep(_SAVE_INTERVAL)

    async def _save(self) -> None:
        await in_thread(saved_state.save, self._config.state_folder, self._pipeline.next_setup())
