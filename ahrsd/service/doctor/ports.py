"""Judges a serial port and the receiver on it."""

import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ahrsd.drivers.receiver import framer, nmea
from ahrsd.drivers.receiver.port import Hung, ReceiverError
from ahrsd.drivers.receiver.roles import Roles
from ahrsd.drivers.receiver.search import Silence
from ahrsd.drivers.receiver.settings import DEFAULT_BAUD, ReceiverSettings
from ahrsd.drivers.receiver.watch import (
    LOSING_BYTES,
    base_rate,
    moving_base_too_fast,
    needed_baud,
    no_raw_output,
    slow_link,
)
from ahrsd.errors import InputError
from ahrsd.service.doctor.findings import Finding, Remark
from ahrsd.service.doctor.listening import Heard, listen
from ahrsd.service.doctor.machine import Machine

_STRONG = 35
_ENOUGH_STRONG = 6
_OPEN_SKY = 40
_NAVIGATION_BYTES_PER_SECOND = 1000
_STOP_GPSD = "`sudo systemctl disable --now gpsd.socket gpsd`"
_IF_UBLOX = "If it is a u-blox, run this again with --ublox, and it will be asked"


class PortReport(NamedTuple):
    port: str
    heard: Heard | None
    findings: list[Finding]


async def examine_port(port: str, settings: ReceiverSettings | None, machine: Machine, ublox: bool) -> PortReport:
    users = machine.users(port)
    heard, remarks = None, list(rivals(port, users, machine))
    if others := [name for name in users if name not in ("gpsd", "agetty")]:
        remarks.append(("problem", f"this port is in use by {', '.join(others)}; stop that first"))
    # Even listening changes a port's speed, which would garble it for whoever is using it.
    if all(level != "problem" for level, _ in remarks):
        ublox = (ublox and not (settings and settings.messages == "nmea")) or machine.is_ublox_usb(port)
        try:
            heard = await listen(port, settings.baud if settings else None, ublox)
        except ReceiverError as error:
            hint = f". {_IF_UBLOX}" if isinstance(error, Silence) and not ublox else ""
            hung = isinstance(error, Silence) and machine.is_ublox_usb(port)  # its own USB port has no wires to check
            remarks.append(("problem", f"{Hung(port) if hung else error}{hint}"))
        else:
            remarks = [*_device(heard, settings), *_signals(heard), *_link(heard, settings), *remarks]
    return PortReport(port, heard, [Finding(port, *remark) for remark in remarks])


def rivals(port: str, users: list[str], machine: Machine) -> Iterator[Remark]:
    """What Linux does with a port unless it is told not to."""
    if machine.has_console(port) or "agetty" in users:
        yield "problem", "a login console is on this port; run `sudo raspi-config nonint do_serial_cons 1` and reboot"
    if "gpsd" in users:
        yield "problem", f"gpsd has this port; stop it with {_STOP_GPSD}"
    elif machine.gpsd_will_take(port):
        yield "warning", f"gpsd is set to take this port; change /etc/default/gpsd, or run {_STOP_GPSD}"
    if machine.modem_manager_will_probe(port):
        yield (
            "warning",
            "ModemManager takes this port at each plugging; run `sudo systemctl disable --now ModemManager`",
        )
    if machine.is_mini_uart(port):
        yield "warning", "this is the Pi's mini UART, which loses bytes; add dtoverlay=disable-bt to config.txt"


def _device(heard: Heard, settings: ReceiverSettings | None) -> Iterator[Remark]:
    speed = f"at {heard.baud} baud" if heard.baud else "on USB"
    wanted = settings.messages if settings else None
    if heard.identity is None:
        yield from _unnamed_device(heard, wanted, speed)
        return
    version = heard.identity.version
    name = f', unique_id = "{heard.identity.unique_id}"' if heard.identity.unique_id else ", which has no unique id"
    yield "ok", f"{version.model} {speed}, firmware {version.firmware}{name}"
    if wanted == "nmea":
        if not heard.sends(*nmea.FIX_SENTENCES):
            yield "problem", 'it sends no GGA or RMC, which messages = "nmea" needs; remove that line'
    elif version.too_old:
        yield "problem" if wanted else "note", 'it is older than generation 8; set messages = "nmea"'
    elif wanted == "relposned":
        if not version.firmware.startswith(("HPG", "HDG", "HPS")) and not heard.sends(framer.NAV_RELPOSNED):
            yield "problem", "it is no RTK rover, so it cannot send NAV-RELPOSNED"
        elif settings and (too_fast := moving_base_too_fast(version.model, settings)):
            yield "warning", too_fast
    elif wanted != "position" and not heard.has_raw:
        yield "problem" if wanted else "note", no_raw_output(version.model)


def _unnamed_device(heard: Heard, wanted: str | None, speed: str) -> Iterator[Remark]:
    sentences = ", ".join(sorted({frame.kind.decode() for frame in heard.frames if frame.protocol == "NMEA"}))
    usable = heard.best_messages == "nmea"
    if usable and wanted == "nmea":
        yield "ok", f"an NMEA receiver {speed}, sending {sentences}"
    elif heard.seems_ublox:
        fix = "check the wire to its RX pin" + ('. If it is another make, set messages = "nmea"' if usable else "")
        yield "problem", f"what seems to be a u-blox is heard {speed}, but it does not answer; {fix}"
    elif usable:
        gives = "heading, position and speed" if heard.sends(*nmea.HEADING_SENTENCES) else "position and speed"
        text = f'an NMEA-only receiver {speed}, sending {sentences}. With messages = "nmea" it gives {gives}'
        yield "problem" if wanted else "note", f"{text}, but no carrier phase. {_IF_UBLOX}"
    else:
        sent = ", ".join(filter(None, [sentences, *{frame.protocol for frame in heard.frames} - {"NMEA"}]))
        text = f"the device sends {sent} {speed}" if sent else f"the device sent one message {speed}, then no more"
        yield "problem", f"{text}, and no GGA, RMC, HDT or THS. {_IF_UBLOX}"


def _signals(heard: Heard) -> Iterator[Remark]:
    if heard.strengths is None:
        stating = [frame for frame in heard.frames if frame.kind in nmea.FIX_SENTENCES]
        if stating and not any(map(nmea.states_measurement, stating)):
            yield "warning", "it has no fix; the antenna needs a clear view of the sky"
    elif not heard.strengths:
        yield "problem", "no satellite is heard; check the antenna and its cable, go outdoors, and wait a minute"
    else:
        strong = sum(strength >= _STRONG for strength in heard.strengths)
        best = statistics.mean(sorted(heard.strengths)[-4:])
        text = f"{len(heard.strengths)} satellites, {strong} of them at {_STRONG} dB-Hz or more, the best at {best:.0f}"
        if best < _OPEN_SKY:
            fix = "give the antenna a ground plane, and move it away from USB 3, cameras and radios"
            yield "warning", f"weak signals: {text}; {fix}"
        elif strong < _ENOUGH_STRONG:
            yield "warning", f"too few for carrier phase: {text}; the antenna needs a wider view of the sky"
        else:
            yield "ok", text


def _link(heard: Heard, settings: ReceiverSettings | None) -> Iterator[Remark]:
    if heard.damaged:
        yield "warning", LOSING_BYTES
    if settings and settings.messages == "raw" and heard.baud and heard.identity and heard.has_raw:
        bands = 2 if heard.identity.version.protocol >= 27 else 1
        epoch_bytes = 124 + 32 * bands * len(heard.strengths or ())
        needed = needed_baud(settings.rate, epoch_bytes, _NAVIGATION_BYTES_PER_SECOND)
        if slow := slow_link(settings.baud or DEFAULT_BAUD, needed):
            yield "problem", slow


def judge_roles(receivers: Sequence[ReceiverSettings], reports: Sequence[PortReport]) -> Iterator[Finding]:
    """Deal out the antennas as the daemon would. The reports are those of the receivers' ports, in order."""
    try:
        roles = Roles(receivers)
    except InputError as error:
        yield Finding("receivers", "problem", str(error))
        return
    if len(receivers) == 1 and receivers[0].messages == "relposned" and not receivers[0].second_antenna:
        yield Finding(receivers[0].port, "warning", "set second_antenna to where the moving base's antenna is")
    for rover in (each for each in receivers if each.messages == "relposned"):
        others = [each.rate for each in receivers if each.messages in ("raw", "position")]
        if rover.rate not in others:
            unwired = "ahrsd sets the rate only of a base that it is wired to"
            yield Finding(rover.port, "warning", f"{base_rate(rover)}; {'give both one `rate`' if others else unwired}")
    for number, (port, heard, _) in enumerate(reports):
        if not heard or not heard.identity:
            continue
        try:
            role = roles.claim(number, heard.identity.unique_id)
        except ReceiverError as error:
            yield Finding(port, "problem", str(error))
            continue
        if role != number:
            yield Finding(port, "note", f"this is receiver {role}, not {number}; its antenna follows it by its id")
        elif len(receivers) > 1 and heard.identity.unique_id and not receivers[role].unique_id:
            yield Finding(port, "note", "set its unique_id, or two plugs swapped by mistake will reverse the heading")
