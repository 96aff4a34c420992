"""Writes a first configuration from what the doctor found."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ahrsd.drivers.bus_names import device_path
from ahrsd.drivers.probe import Found
from ahrsd.drivers.receiver.nmea import HEADING_SENTENCES
from ahrsd.errors import InputError
from ahrsd.samples import Vector
from ahrsd.section import VEHICLES
from ahrsd.service import toml_file
from ahrsd.service.config import MOST_RECEIVERS, VERSION, Config
from ahrsd.service.doctor.buses import BusReport, setting_for
from ahrsd.service.doctor.examination import Examination
from ahrsd.service.doctor.listening import Heard
from ahrsd.service.doctor.machine import Machine

_OUTPUTS = """
# Attitude and status go to ahrsd/<name>/... on this broker. Without this table nothing does.
[mqtt]
host = "127.0.0.1"
port = 1883

# A stream of "nmea", "mavlink", "gdl90" or "signalk", over serial, udp or tcp. There may be several.
# [[output]]
# protocol = "nmea"
# serial = "/dev/ttyAMA2"
# baud = 115200

# For a ground station. Beside a real autopilot, leave `role` out.
# [[output]]
# protocol = "mavlink"
# role = "vehicle"
# udp = "127.0.0.1:14550"

# RTCM corrections for the first receiver, from a TCP server such as str2str. Or `udp`, or `serial`.
# [corrections]
# tcp = "127.0.0.1:2102"

# The live page.
# [page]
# port = 8080

# The flight recorder.
# [recorder]
"""


def receivers_found(examination: Examination) -> list[tuple[str, Heard]]:
    return [(port, heard) for port, heard, _ in examination.ports if heard and heard.best_messages]


def heading(name: str, vehicle: str) -> str:
    return _checked(
        "# Written by `ahrsd init`. Check any change with `ahrsd doctor`.\n"
        f"version = {VERSION}\n"
        f"name = {_quoted(name)}  # keeps vehicles apart in MQTT topics\n"
        f"vehicle = {_quoted(vehicle)}  # {', '.join(map(_quoted, VEHICLES))}"
    )


def compose(top: str, examination: Examination, antennas: Sequence[Vector], machine: Machine) -> str:
    receivers = receivers_found(examination)
    with_imu = next((report for report in examination.buses if report.imu), None)
    if not with_imu and not receivers:
        raise InputError("no IMU and no receiver was found, so nothing was written")
    if antennas and len(antennas) != len(receivers):
        raise InputError(
            f"--antenna must be given once for each receiver found ({len(receivers)}); nothing was written"
        )
    lines = [
        top,
        *_imu(with_imu, examination.buses),
        *_magnetometer(with_imu, examination.buses),
        *_air_data(with_imu, examination.buses),
    ]
    ids = [heard.identity and heard.identity.unique_id for _, heard in receivers]
    for number, (port, heard) in enumerate(receivers):
        antenna = antennas[number] if antennas else None
        unique_id = ids[number] if ids.count(ids[number]) == 1 else None  # clones share one
        table = list(_receiver(machine.stable_name(port), heard, unique_id, antenna))
        lines += ["", f"# {heard.identity.version.model if heard.identity else 'An NMEA receiver'}"]
        if number >= MOST_RECEIVERS or (number and not antenna):
            # A guessed position would give a confident, wrong heading.
            lines += ["# Measure where its antenna is, fill that in, and remove the # from these lines."]
            table = [f"# {line}" for line in table]
        lines += table
    return _checked("\n".join([*lines, _OUTPUTS]))


def _checked(text: str) -> str:
    toml_file.parse(text, Config, "nothing was written", VERSION)
    return text


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _bus(report: BusReport) -> str:
    return f"bus = {_quoted(device_path(report.bus) or str(report.bus))}"


def _chip(chip: Found) -> Iterator[str]:
    yield f'chip = "{setting_for(chip)}"' + (f"  # {chip.note}" if chip.note else "")
    yield f"address = 0x{chip.address:02X}"


def _imu(report: BusReport | None, buses: list[BusReport]) -> Iterator[str]:
    yield "\n[imu]"
    if report and report.imu:
        yield from (_bus(report), *_chip(report.imu))
    else:
        yield from map(_bus, buses[:1])
        yield 'chip = "auto"  # none was found: the daemon will take the first that answers'
    yield "# No attitude is valid until ahrsd knows how the chip lies in the vehicle."
    yield "# `ahrsd calibrate level` measures that. Or give the chip's roll, pitch and heading:"
    yield "# mounting = [180, 0, 0]  # face up, with its x arrow forward"


def _magnetometer(with_imu: BusReport | None, buses: list[BusReport]) -> Iterator[str]:
    yield "\n[magnetometer]"
    # One on a bus of its own was put there to be away from the electronics.
    report = next((each for each in sorted(buses, key=lambda each: each is with_imu) if each.magnetometer), None)
    if report and report.magnetometer:
        if report is not with_imu:
            yield _bus(report)
        yield from _chip(report.magnetometer)
    else:
        yield 'chip = "auto"  # none was found'


def _air_data(with_imu: BusReport | None, buses: list[BusReport]) -> Iterator[str]:
    for kind in "barometer", "airspeed":
        if report := next((each for each in buses if getattr(each, kind)), None):
            yield f"\n[{kind}]"
            if report is not with_imu:
                yield _bus(report)
            yield from _chip(getattr(report, kind))


def _receiver(port: str, heard: Heard, unique_id: str | None, antenna: Vector | None) -> Iterator[str]:
    yield "[[receiver]]"
    yield f"port = {_quoted(port)}"
    yield f'messages = "{heard.best_messages}"  # "raw", "relposned", "position" or "nmea"'
    if heard.best_messages == "nmea":
        yield f"baud = {heard.baud}"
    elif unique_id:
        yield f'unique_id = "{unique_id}"  # its antenna follows this receiver, whichever port it is on'
    yield f"antenna = {list(antenna or (0.0, 0.0, 0.0))}  # metres forward, right and down from the IMU"
    if heard.best_messages == "relposned" or heard.sends(*HEADING_SENTENCES):
        yield "# second_antenna = [0.0, 0.0, 0.0]  # for a lone receiver: the other end of its baseline"


def refuse_to_overwrite(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is left as it is; name a new file with --config")


def create(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8")
    except OSError as error:
        refuse_to_overwrite(path)
        hint = "; use sudo, or name another file with --config" if isinstance(error, PermissionError) else ""
        raise InputError(f"cannot write {path}: {error.strerror}{hint}") from None
    try:
        with file:
            file.write(text)
    except OSError as error:
        path.unlink()  # half a file would stand in the way of the next try
        raise InputError(f"cannot write {path}: {error.strerror}") from None
