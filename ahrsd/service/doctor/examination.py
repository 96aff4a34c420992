"""Decides what to look at, and gathers the findings."""

import asyncio
import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import aiomqtt

from ahrsd.calibration import store
from ahrsd.drivers.bus_names import BusName
from ahrsd.drivers.receiver.settings import ReceiverSettings
from ahrsd.drivers.settings import ImuSettings
from ahrsd.errors import InputError
from ahrsd.outputs.broker import Broker
from ahrsd.outputs.settings import MqttSettings
from ahrsd.service.config import Config
from ahrsd.service.doctor.buses import BusReport, examine_bus, label
from ahrsd.service.doctor.findings import Finding
from ahrsd.service.doctor.machine import Machine
from ahrsd.service.doctor.ports import PortReport, examine_port, judge_roles, rivals
from ahrsd.service.installation import pipeline_setup
from ahrsd.service.lock import hold_sensors


class Examination(NamedTuple):
    buses: list[BusReport]
    ports: list[PortReport]
    findings: list[Finding]


def examine(
    config: Config | None, buses: Sequence[str], ports: Sequence[str], ublox: bool, machine: Machine
) -> Examination:
    """Look at what is configured and what is named. With neither, look in the usual places."""
    if not (config or buses or ports):
        buses, ports = [machine.usual_bus()], machine.usual_ports()
    result = Examination([], [], [])
    if config:
        with _held(config, "sensors", result.findings) as free:
            if free:
                _examine_configured(config, ublox, machine, result)
    seen = {label(bus) for bus in _configured_buses(config)} if config else set()
    for name, bus in {label(bus): bus for bus in buses}.items():
        if name not in seen:
            with _held(Config(imu=ImuSettings(bus)), name, result.findings) as free:
                if free:
                    result.buses.append(examine_bus(bus, None, None, machine))
                    result.findings.extend(result.buses[-1].findings)
    seen = {os.path.realpath(each.port) for each in config.receivers} if config else set()
    named = [port for device, port in {os.path.realpath(port): port for port in ports}.items() if device not in seen]
    _examine_ports(dict.fromkeys(named), ublox, machine, result)
    if config:
        result.findings.extend(_outputs(config, machine))
        result.findings.extend(_calibration(config, result.buses))
    return result


@contextlib.contextmanager
def _held(config: Config, subject: str, findings: list[Finding]) -> Iterator[bool]:
    """False if a daemon has these sensors, which a probe would upset."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(hold_sensors(config))
        except InputError as error:
            findings.append(Finding(subject, "problem", f"not examined: {error}"))
            yield False
        else:
            yield True


def _configured_buses(config: Config) -> list[BusName]:
    return list({label(bus): bus for bus in config.chip_buses.values()}.values())


def _examine_configured(config: Config, ublox: bool, machine: Machine, result: Examination) -> None:
    for bus in _configured_buses(config):
        here = {kind: getattr(config, kind) for kind, its in config.chip_buses.items() if label(its) == label(bus)}
        report = examine_bus(
            bus, here.get("imu"), here.get("magnetometer"), machine, here.get("barometer"), here.get("airspeed")
        )
        result.buses.append(report)
        result.findings.extend(report.findings)
    _examine_ports({each.port: each for each in config.receivers}, ublox, machine, result)
    result.findings.extend(judge_roles(config.receivers, result.ports))


def _examine_ports(
    ports: dict[str, ReceiverSettings | None], ublox: bool, machine: Machine, result: Examination
) -> None:
    async def together() -> list[PortReport]:
        return await asyncio.gather(*(examine_port(port, settings, machine, ublox) for port, settings in ports.items()))

    for report in asyncio.run(together()):
        result.ports.append(report)
        result.findings.extend(report.findings)


def _outputs(config: Config, machine: Machine) -> Iterator[Finding]:
    """An output's port is never opened: what listens there is unknown to us."""
    for port in (each.serial for each in config.outputs if each.serial):
        if not os.path.exists(port):
            yield Finding(port, "problem", "this output's port does not exist; plug it in, or correct `serial`")
        elif not os.access(port, os.W_OK):
            yield Finding(port, "problem", "this user may not write to this output; add the user to the group dialout")
        else:
            yield Finding(port, "ok", "this output's port is there, and may be written to")
            yield from (Finding(port, *remark) for remark in rivals(port, machine.users(port), machine))
    if radio := config.corrections and config.corrections.serial:
        if os.access(radio, os.R_OK | os.W_OK):
            yield Finding(radio, "ok", "the port for corrections is there, and may be opened")
            yield from (Finding(radio, *remark) for remark in rivals(radio, machine.users(radio), machine))
        else:
            fix = "plug it in, correct `serial`, or add this user to the group dialout"
            yield Finding(radio, "problem", f"the port for corrections cannot be opened; {fix}")
    if config.mqtt:
        yield asyncio.run(_broker(config.mqtt))


async def _broker(settings: MqttSettings) -> Finding:
    try:
        broker = Broker(settings)
    except InputError as error:
        return Finding("broker", "problem", str(error))
    with contextlib.closing(broker.connection(f"ahrsd-doctor-{os.getpid()}")) as connection:
        try:
            await connection.open()
        except (aiomqtt.MqttError, OSError) as error:
            absent = isinstance(error.__context__, ConnectionRefusedError)
            fix = "; start one (`sudo apt install mosquitto`), or correct or remove [mqtt]" if absent else ""
            return Finding("broker", "problem", broker.explain(error) + fix)
    return Finding("broker", "ok", f"the broker at {broker.address} lets us in")


def _calibration(config: Config, buses: list[BusReport]) -> Iterator[Finding]:
    imu = next((report.imu.name for report in buses if report.imu), None)
    magnetometer = next((report.magnetometer.name for report in buses if report.magnetometer), None)
    try:
        calibration = store.load(config.calibration_path)
        usable = calibration.for_chips(imu, magnetometer)
        pipeline_setup(config, usable)
    except InputError as error:
        yield Finding("calibration", "problem", str(error))
        return
    if config.imu.chip == "none":
        return
    health = calibration.health(imu, magnetometer)
    if health.state == "ok":
        yield Finding("calibration", "ok", f"{config.calibration_path} suits these chips")
    for text in filter(None, health.detail.split("; ")):
        yield Finding("calibration", "note" if health.state == "ok" else "warning", text)
    if config.imu.mounting is None and usable.mounting is None:
        yield Finding(
            "calibration",
            "problem",
            "no attitude is valid until the mounting is known: run `ahrsd calibrate level`, or set imu.mounting",
        )
