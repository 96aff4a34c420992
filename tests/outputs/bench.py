"""Runs outputs as the daemon does, in a thread, so that a test can play the other end."""

import asyncio
import contextlib
import math
import threading

from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from ahrsd.outputs.registry import create_outputs
from ahrsd.outputs.settings import StreamSettings
from ahrsd.samples import GnssFix
from ahrsd.service.loop import EagerWriteLoop
from ahrsd.solution import Solution
from tests.waiting import wait_until

UTC = 1_780_315_201.0  # 2026-06-01 12:00:01
FIX = GnssFix(
    t=0.0,
    position=(math.radians(-33.8568), math.radians(-70.6483), 620.0),
    velocity_ned=(30.0, -30.0, 1.0),
    utc=UTC,
    satellites=9,
    geoid_height=27.5,
)
PANEL = {
    "velocity_ned": (40.0, 30.0, -2.0),
    "specific_force": (0.5, -1.0, -14.7),
    "position": (math.radians(47.25), math.radians(-122.5), 1027.5),
    "slip": math.radians(4),
    "load_factor": 1.5,
    "pressure_altitude": 914.4,
    "vertical_speed": 2.54,
}


def encoder(protocol, name="kite", **keys):
    settings = StreamSettings(protocol, **{"serial": "port", "baud": 4_000_000} | keys)
    return settings.encoder(name, settings)


def solution(roll=-10.0, pitch=5.0, heading=123.4, **changes):
    x, y, z, w = Rotation.from_euler("ZYX", [heading, pitch, roll], degrees=True).as_quat().tolist()
    valid = Solution(
        t=0.0,
        quaternion=(w, x, y, z),
        rates=(0.01, 0.02, 0.03),
        sigma=(math.radians(0.1), math.radians(0.15), math.radians(0.2)),
        tilt_valid=True,
        heading_valid=True,
        heading_source="gnss",
        heading_is_true=True,
        declination=math.radians(-3),
        utc=UTC,
        fix=FIX,
        filter="mekf",
    )
    return replace(valid, **changes)


class Bench(contextlib.AbstractContextManager):
    """Offers `solution` at 100 Hz, stamped with the time, and `status` every second. None stops the offers."""

    def __init__(self, mqtt=None, streams=(), page=None, name="kite"):
        self.outputs = create_outputs(name, mqtt, streams, page)
        self.solution = solution()
        self.status = {"version": 1, "name": name, "state": "ok", "filter": "mekf"}
        self.lag = 0.0
        self.samples = []
        self._errors = []
        self._stopping = False
        self._thread = threading.Thread(target=self._run_on_the_daemons_loop)
        self._thread.start()

    def __exit__(self, *_):
        self._stopping = True
        self._thread.join(10)
        assert not self._thread.is_alive()
        assert not self._errors

    def health(self, name):
        return self.outputs[name].health()

    def wait_for(self, name, state, words="", seconds=10.0):
        try:
            wait_until(lambda: (health := self.health(name)).state == state and words in health.detail, seconds)
        except AssertionError as error:
            error.add_note(repr(self.health(name)))
            raise
        return self.health(name)

    def _run_on_the_daemons_loop(self):
        with asyncio.Runner(loop_factory=EagerWriteLoop) as runner:
            runner.run(self._run())

    async def _run(self):
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: self._errors.append(context))
        tasks = [asyncio.create_task(output.run()) for output in self.outputs.values()]
        next_status = 0.0
        while not self._stopping:
            await asyncio.sleep(-loop.time() % 0.01)
            now, offered = loop.time(), self.solution
            if offered is None:
                continue
            for output in self.outputs.values():
                self.samples += output.take_samples(now)
                output.offer(replace(offered, t=now - self.lag, utc=UTC + now), now)
                if now >= next_status:
                    output.offer_status(self.status | {"t": now})
            if now >= next_status:
                next_status = now + 1
        for task in tasks:
            task.cancel()
        ends = await asyncio.gather(*tasks, return_exceptions=True)
        self._errors += [end for end in ends if not isinstance(end, asyncio.CancelledError)]
