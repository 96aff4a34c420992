"""Virtual receivers on pseudo-terminals, and the real driver, on a clock that skips every wait."""

import asyncio
import contextlib
import functools

from ahrsd.drivers.receiver.decoder import ReceiverDecoder
from ahrsd.drivers.receiver.group import Receivers
from ahrsd.drivers.receiver.settings import ReceiverSettings
from ahrsd.hil.receivers.receiver import VirtualReceiver
from ahrsd.hil.rig.simulated_time import SimulatedTimeLoop
from ahrsd.hil.world.manoeuvres import TRAJECTORIES
from ahrsd.hil.world.sky import SimulatedReceiver, Sky

ANTENNAS = [(0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)]


def run(coroutine):
    with asyncio.Runner(loop_factory=SimulatedTimeLoop) as runner:
        runner.get_loop().skip(-runner.get_loop().time())
        return runner.run(coroutine)


def now():
    return asyncio.get_running_loop().time()


@functools.cache
def trajectory(name):
    return TRAJECTORIES[name]()


class Bench:
    def __init__(self, folder):
        self.folder, self.devices, self.chunks, self.samples = folder, [], [], []
        self.sky = Sky(trajectory("rest"))
        self.decoder = ReceiverDecoder()

    def add(self, name=None, **options):
        number = len(self.devices)
        simulated = SimulatedReceiver(self.sky, number, ANTENNAS[number])
        self.devices.append(VirtualReceiver(simulated, self.folder / (name or f"port{number}"), **options))
        return self.devices[-1]

    def settings(self, number, **keys):
        return ReceiverSettings(**{"port": str(self.devices[number].link), "antenna": ANTENNAS[number]} | keys)

    async def serve(self):
        while True:
            await asyncio.sleep(min((device.step(now()) for device in self.devices), default=now() + 1) - now())

    def play(self, story, settings=None, vehicle="aircraft"):
        """Run the driver beside `story`, a coroutine function."""

        def sink(chunk):
            self.chunks.append(chunk)
            self.samples += self.decoder.feed(chunk)

        async def main():
            every = [self.settings(number) for number in range(len(self.devices))]
            self.driver = Receivers(every if settings is None else settings, vehicle, clock=now)
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self.serve()), group.create_task(self.driver.run(sink))]
                await story()
                self.health = self.driver.health()
                for task in tasks:
                    task.cancel()

        run(main())

    def watch(self, seconds, settings=None, **options):
        self.play(lambda: asyncio.sleep(seconds), settings, **options)
        return self.health[0]

    async def until(self, *states, limit=15):
        """Seconds until the receivers are in these states."""
        start = now()
        while tuple(health.state for health in self.driver.health()) != states:
            assert now() - start < limit, self.driver.health()
            await asyncio.sleep(0.01)
        return now() - start

    def of(self, kind, receiver=0, after=0.0):
        chosen = [each for each in self.samples if isinstance(each, kind) and each.receiver == receiver]
        return [each for each in chosen if getattr(each, "t", after) >= after]


@contextlib.contextmanager
def open_bench(folder):
    bench = Bench(folder)
    try:
        yield bench
    finally:
        for device in bench.devices:
            device.close()
