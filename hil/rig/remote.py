"""Plays a scenario to a daemon on another machine: I2C and MQTT over the network, receivers over real serial ports."""

import asyncio
from collections.abc import Callable, Sequence
from pathlib import Path

from ahrsd.errors import InputError
from ahrsd.hil.rig.daemon_files import NAME, config_tables, write_daemon_files
from ahrsd.hil.rig.scenario import Scenario
from ahrsd.hil.rig.stage import Run, Stage
from ahrsd.outputs.settings import host_and_port

_OUT_OF_REACH = ("pause", "wall-clock-step", "serial-stall", "receiver-unplugged", "receivers-swapped")


async def serve_scenario(
    scenario: Scenario,
    folder: Path,
    host: str,
    bus_port: int,
    mqtt_port: int,
    wires: Sequence[tuple[Path, str]],
    ready: Callable[[Path], None],
) -> Run:
    """Each of `wires` is a serial port here and the one it leads to there. It begins when the daemon is first heard."""
    if len(wires) != len(scenario.sensors.antennas):
        raise InputError(f"the scenario has {len(scenario.sensors.antennas)} antennas, so give --wire that many times")
    for fault in scenario.faults:
        if fault.kind in _OUT_OF_REACH:
            raise InputError(f"the rig cannot cause {fault.kind} on another machine")
    if {scenario.sensors.mqtt_speed, scenario.sensors.corrections} != {"none"}:
        raise InputError("the rig cannot send a speed or corrections to another machine")
    if (folder / "ahrsd.toml").exists():
        raise InputError(f"{folder / 'ahrsd.toml'} exists already; name a new folder")
    stage = Stage(scenario, folder, host=host, mqtt_port=mqtt_port, ports=[here for here, _ in wires])
    bus_address = f"tcp:{host_and_port(host, bus_port)}"
    async with stage.broker.running(), stage.observer.subscribed(host, mqtt_port, NAME):
        tables = config_tables(scenario, stage.hardware, bus_address)
        tables["mqtt"] = {"host": host, "port": stage.broker.daemon_port}
        for receiver, (_, there) in zip(tables["receiver"], wires, strict=True):
            receiver["port"] = there
        folder.mkdir(parents=True, exist_ok=True)
        write_daemon_files(stage.config, tables, stage.hardware, scenario.sensors.cached_orbits)
        ready(stage.config)
        while not stage.observer.attitudes:
            await asyncio.sleep(0.1)
        async with stage.hardware.switched_on(bus_address), stage.faults_falling():
            stage.observer.attitudes.clear()  # their arrival was timed by a clock that stood still
            await asyncio.sleep(scenario.seconds)
    return Run(scenario, stage.hardware.trajectory, stage.observer, stage.faults, None, "")
