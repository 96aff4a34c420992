"""The daemon against faults of its own, and a disk that does not answer."""

import asyncio
import subprocess
import sys

import pytest

from ahrsd.calibration import store
from ahrsd.hil.rig.scenario import Scenario, Sensors
from ahrsd.hil.rig.simulated_time import SimulatedTimeLoop
from ahrsd.hil.rig.stage import Stage
from ahrsd.pipeline import Pipeline
from ahrsd.samples import ImuBatch, ReceiverBytes
from ahrsd.service import daemon, saved_state
from ahrsd.service.daemon import Daemon

STANDING = Scenario(trajectory="rest", vehicle="rover", sensors=Sensors(antennas=((0, 0, 0),)))


@pytest.fixture
def play(tmp_path):
    def run(story, scenario=STANDING, **options):
        async def main():
            stage = Stage(scenario, tmp_path, **options)
            async with stage.running():
                await story(stage)
            assert stage.stayed_up
            assert stage.hardware.now() < 10
            return stage

        with asyncio.Runner(loop_factory=SimulatedTimeLoop) as runner:
            return runner.run(main())

    return run


@pytest.fixture
def made(monkeypatch):
    """The daemons that have been made."""
    daemons, real = [], Daemon.__init__
    monkeypatch.setattr(Daemon, "__init__", lambda self, *args: (daemons.append(self), real(self, *args))[1])
    return daemons


def fail_once(monkeypatch, owner, name, when=lambda *_: True):
    real = getattr(owner, name)

    def failing(*args):
        if not when(*args):
            return real(*args)
        monkeypatch.setattr(owner, name, real)
        raise ZeroDivisionError

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize(
    ("method", "when", "job", "restarts"),
    [
        ("push", lambda _, sample: isinstance(sample, ReceiverBytes), "the filter loop", True),
        ("health", lambda *_: True, "the status report", False),
    ],
)
def test_a_failure_after_the_tick_is_named_and_only_one_in_the_filter_restarts_it(
    play, made, monkeypatch, method, when, job, restarts
):
    async def story(stage):
        await asyncio.sleep(1.5)
        pipeline = made[0]._pipeline
        fail_once(monkeypatch, Pipeline, method, when)
        await asyncio.sleep(2)
        assert (made[0]._pipeline is not pipeline) == restarts

    stage = play(story)
    assert f"{job} failed with ZeroDivisionError" in stage.observer.statuses[-1].message["loop"]["detail"]
    assert f"{job} failed and will be restarted" in stage.log.read_text()


def test_another_chips_calibration_is_dropped_before_the_first_sample_and_never_by_a_status(play, made, monkeypatch):
    askew = store.ImuSection(store.Correction((3.0, 0.0, 0.0)), store.Correction(), chip="mpu6050")
    monkeypatch.setattr(store, "load", lambda path: store.Calibration(imu=askew))
    used, push = set(), Pipeline.push

    def note(pipeline, sample):
        if isinstance(sample, ImuBatch):
            used.add(pipeline.setup.calibration.imu)
        push(pipeline, sample)

    async def story(stage):
        for _ in range(200):
            await asyncio.sleep(0.005)
            pipeline = made[0]._pipeline
            status = made[0]._status()
            assert made[0]._pipeline is pipeline
        assert "another chip" in status["calibration"]["detail"]

    monkeypatch.setattr(Pipeline, "push", note)
    play(story)
    assert used == {None}


def test_a_disk_that_hangs_stops_neither_the_attitude_nor_the_shutdown(play, made, monkeypatch):
    async def story(stage):
        await asyncio.sleep(1)
        loop = asyncio.get_running_loop()
        monkeypatch.setattr(store, "load", lambda path: loop.block(1000))
        monkeypatch.setattr(saved_state, "save", lambda folder, setup: loop.block(1000))
        made[0].reload_calibration()
        before = len(stage.observer.attitudes)
        await asyncio.sleep(2)
        assert len(stage.observer.attitudes) - before == pytest.approx(100, abs=2)

    monkeypatch.setattr(daemon, "_FIRST_SAVE", 1.5)
    assert "the state is not saved" in play(story).log.read_text()


def test_what_a_tick_may_need_is_loaded_before_the_first_tick(tmp_path):
    config = tmp_path / "a.toml"
    tables = (f"[[receiver]]\nport = '{tmp_path}/{n}'\nantenna = [{n}, {n * n}, 0]\n" for n in range(3))
    config.write_text(f"[imu]\nbus = '{tmp_path}/i2c'\n{''.join(tables)}")
    script = """
import os, pathlib, sys
from ahrsd.service import daemon, process
daemon.Daemon._tick = lambda *_: (print(*sys.modules, flush=True), os._exit(0))
process.run_daemon(pathlib.Path(sys.argv[1]))
"""
    loaded = subprocess.run([sys.executable, "-c", script, config], capture_output=True, text=True, timeout=60).stdout
    assert "pygeomag" in loaded and "gyro_free" in loaded and "_strptime" in loaded
