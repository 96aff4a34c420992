"""What a message costs, how soon it arrives, and how links fail and return. Needs Mosquitto; takes two minutes."""

import asyncio
import shutil
import tempfile
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

import aiomqtt
import numpy as np

from ahrsd.outputs.mqtt import MqttOutput
from ahrsd.outputs.payload import attitude_json
from ahrsd.outputs.settings import PROTOCOLS, MqttSettings, StreamSettings
from ahrsd.service.loop import EagerWriteLoop
from tests.outputs.bench import Bench, solution
from tests.outputs.far_ends import Cable
from tests.outputs.mosquitto import Mosquitto, Subscriber
from tests.waiting import wait_until

SECONDS = 10


def encoding() -> None:
    offered = solution()
    jobs: dict[str, Callable[[int], object]] = {"JSON": lambda frame: attitude_json(offered, frame)}
    for name in PROTOCOLS:
        settings = StreamSettings(name, serial="port")
        encoder = settings.encoder("bench", settings)
        jobs[name] = lambda frame, encoder=encoder: encoder.encode(offered, frame / 50)
    for name, job in jobs.items():
        start = time.process_time()
        for frame in range(5000):
            job(frame)
        print(f"encoding {name}: {(time.process_time() - start) / 5000 * 1e6:.0f} µs")


async def processor_share(tick: Callable[[int, float], Awaitable[None]]) -> float:
    loop, start = asyncio.get_running_loop(), time.thread_time()
    for index in range(SECONDS * 100):
        await asyncio.sleep(-loop.time() % 0.01)
        await tick(index, loop.time())
    return (time.thread_time() - start) / SECONDS


async def publishing(port: int) -> None:
    offered, output = solution(), MqttOutput("bench", MqttSettings(port=port))
    payload = attitude_json(offered, 0)

    async def ours(index: int, now: float) -> None:
        output.offer(offered, now)
        if index % 100 == 0:
            output.offer_status({"t": now})

    async def bare(index: int, now: float) -> None:
        if index % 2 == 0:
            await client.publish("bare", payload)

    async with aiomqtt.Client("127.0.0.1", port) as client:
        baseline = await processor_share(bare)
    running = asyncio.create_task(output.run())
    share = await processor_share(ours)
    running.cancel()
    print(f"100 Hz tick with MQTT at 50 Hz: {share:.2%} of a core; a bare aiomqtt loop {baseline:.2%}", end="")
    print(f"; ratio {share / baseline:.2f}")


def latency(broker: Mosquitto, label: str) -> None:
    with Subscriber(broker.port) as subscriber, Bench(MqttSettings(port=broker.port)):
        messages = subscriber.wait_for("attitude", SECONDS * 50, seconds=SECONDS * 3)
    median, worst = np.percentile([each.arrived - each.content["t"] for each in messages], [50, 99]) * 1e3
    print(f"tick to subscriber, {label}: median {median:.1f} ms, p99 {worst:.1f} ms (20 from the IMU sample)")


def seconds_until(bench: Bench, name: str, working: bool) -> float:
    start = time.monotonic()
    wait_until(lambda: (bench.health(name).state == "ok") == working, 60)
    return time.monotonic() - start


def outage(label: str, bench: Bench, name: str, cut: Callable[[], object], mend: Callable[[], object]) -> None:
    seconds_until(bench, name, working=True)
    time.sleep(1)
    cut()
    noticed = seconds_until(bench, name, working=False)
    time.sleep(5)
    mend()
    print(f"{label}: noticed in {noticed:.1f} s (15), back in {seconds_until(bench, name, working=True):.1f} s (5)")


def broker_outages(broker: Mosquitto) -> None:
    with Bench(MqttSettings(port=broker.port)) as bench:
        outage("broker restarted", bench, "mqtt", broker.stop, broker.start)
        with Subscriber(broker.port) as subscriber:
            outage("broker frozen", bench, "mqtt", broker.freeze, broker.thaw)
            time.sleep(1)
    late = sum(each.arrived - each.content["t"] > 1 for each in subscriber.on("attitude"))
    print(f"  old attitudes delivered after the thaw: {late}")


def serial_outage(path: Path, rate: float) -> None:
    with Cable(path) as cable, Bench(streams=[StreamSettings(serial=str(path), rate=rate)]) as bench:
        last_read, read_again = (lambda: cable.read_until(b"PASHR", 20)), (lambda: cable.read_until(b"\0", 8000))
        outage(f"serial reader stopped, {rate} Hz", bench, "output 0", last_read, read_again)


def main() -> None:
    executable = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    encoding()
    with tempfile.TemporaryDirectory() as name:
        with Mosquitto(executable, Path(name), nagle=True) as broker:
            latency(broker, "Mosquitto as installed")
        with Mosquitto(executable, Path(name)) as broker:
            latency(broker, "set_tcp_nodelay true")
            with asyncio.Runner(loop_factory=EagerWriteLoop) as runner:
                runner.run(publishing(broker.port))
            broker_outages(broker)
        for rate in (20, 50):
            serial_outage(Path(name, "port"), rate)


if __name__ == "__main__":
    main()
