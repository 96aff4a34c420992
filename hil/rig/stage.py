"""Sets up a scenario's hardware, broker, daemon and listeners, and plays its faults."""

import asyncio
import contextlib
import gc
import tempfile
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ahrsd.hil.rig.broker import LOOPBACK, Broker
from ahrsd.hil.rig.daemon_files import config_tables, write_daemon_files
from ahrsd.hil.rig.daemon_process import DaemonProcess, DaemonUnderTest
from ahrsd.hil.rig.faults import FAULTS, Fault
from ahrsd.hil.rig.feeds import BaseStation, SpeedPublisher, in_background
from ahrsd.hil.rig.hardware import Hardware
from ahrsd.hil.rig.observer import Observer
from ahrsd.hil.rig.scenario import Scenario
from ahrsd.hil.rig.simulated_time import DaemonInLoop, SimulatedTimeLoop
from ahrsd.hil.world.trajectory import Trajectory

OUTPUT_RATE = 50


class Run(NamedTuple):
    """What a scenario's run left to be judged. Times are seconds along the trajectory."""

    scenario: Scenario
    trajectory: Trajectory
    observer: Observer
    faults: list[Fault]
    """As they really fell"""
    stayed_up: bool | None
    """None for a daemon on another machine, of which only MQTT is seen"""
    log: str


class Stage:
    """`tables` add to the daemon's configuration. With a `[mqtt]` among them there is no embedded broker."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        *,
        trajectory: Trajectory | None = None,
        host: str = LOOPBACK,
        mqtt_port: int | None = None,
        ports: Sequence[Path] = (),
        tables: Mapping[str, Any] | None = None,
        keep: int | None = None,
    ) -> None:
        kinds = {fault.kind for fault in scenario.faults}
        self.scenario, self.folder, self._tables = scenario, folder, dict(tables or {})
        self.hardware: Hardware = Hardware(
            scenario.sensors, trajectory or scenario.path(), scenario.seed, folder, ports
        )
        self.broker: Broker = Broker(mqtt_port, freezable="broker-freeze" in kinds, host=host)
        self.observer: Observer = Observer(self.hardware.now, keep)
        speed, link = scenario.sensors.mqtt_speed, scenario.sensors.corrections
        self.publisher: SpeedPublisher | None = (
            None if speed == "none" else SpeedPublisher(self.hardware, speed, scenario.seed)
        )
        self.base_station: BaseStation | None = None if link == "none" else BaseStation(self.hardware, link, folder)
        self.daemon: DaemonUnderTest = (
            DaemonInLoop(self.hardware.bus)
            if isinstance(asyncio.get_running_loop(), SimulatedTimeLoop)
            else DaemonProcess(steppable="wall-clock-step" in kinds)
        )
        self.config, self.log = folder / "ahrsd.toml", folder / "daemon.log"
        self.stayed_up = False
        self.faults: list[Fault] = []

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        bus_address, serial = f"unix:{self.folder}/i2c", self.folder / "nmea"
        async with contextlib.AsyncExitStack() as stack:
            if "mqtt" not in self._tables:
                await stack.enter_async_context(self.broker.running())
            tables: dict[str, Any] = config_tables(self.scenario, self.hardware, bus_address) | {
                "mqtt": {"host": LOOPBACK, "port": self.broker.daemon_port},
                "output": [{"serial": str(serial), "baud": 115200, "rate": OUTPUT_RATE}],
            }
            if self.publisher:
                tables["mqtt"]["inputs"] = [self.scenario.sensors.mqtt_speed]
            if self.base_station:
                tables["corrections"] = self.base_station.table
                await stack.enter_async_context(in_background(self.base_station.run()))
            for name, table in self._tables.items():
                tables[name] = tables.get(name, {}) | table if isinstance(table, dict) else table
            write_daemon_files(self.config, tables, self.hardware, self.scenario.sensors.cached_orbits)
            port = self._tables.get("mqtt", {}).get("port", self.broker.port)
            if isinstance(self.daemon, DaemonProcess):
                # A full collection of this process's heap would stall the virtual bus for longer than a FIFO lasts.
                gc.collect()
                gc.freeze()
                stack.callback(gc.unfreeze)
            await stack.enter_async_context(self.observer.reading(serial))
            await stack.enter_async_context(self.observer.subscribed(LOOPBACK, port, tables["name"]))
            await stack.enter_async_context(self.hardware.switched_on(bus_address))
            if self.publisher:
                await stack.enter_async_context(in_background(self.publisher.run(LOOPBACK, port, tables["name"])))
            await stack.enter_async_context(self.faults_falling())
            await self.daemon.start(self.config, self.log)
            try:
                yield
            finally:
                self.stayed_up = await self.daemon.stop()

    @contextlib.asynccontextmanager
    async def faults_falling(self) -> AsyncIterator[None]:
        injections = [asyncio.create_task(self._inject(fault)) for fault in self.scenario.faults]
        await asyncio.sleep(0)  # so that a fault at 0 s is there before the daemon
        try:
            yield
        finally:
            for injection in injections:
                if not injection.cancel():
                    injection.result()

    async def play(self) -> Run:
        async with self.running():
            while self.hardware.now() < self.scenario.seconds and self.daemon.alive:
                await asyncio.sleep(0.1)
        log = self.log.read_text(errors="replace")
        return Run(self.scenario, self.hardware.trajectory, self.observer, self.faults, self.stayed_up, log)

    async def _inject(self, fault: Fault) -> None:
        if fault.at:
            await asyncio.sleep(fault.at - self.hardware.now())
        began = self.hardware.now()
        async with FAULTS[fault.kind].inject(self, fault):
            await asyncio.sleep(fault.end - self.hardware.now())
        self.faults.append(Fault(fault.kind, began, self.hardware.now() - began, fault.receiver, fault.amount))


def run_scenario(scenario: Scenario, simulated_time: bool = False, **options: Any) -> Run:
    async def play(folder: Path) -> Run:
        return await Stage(scenario, folder, **options).play()

    with (
        tempfile.TemporaryDirectory(prefix="ahrsd-") as folder,
        asyncio.Runner(loop_factory=SimulatedTimeLoop if simulated_time else None) as runner,
    ):
        return runner.run(play(Path(folder)))
