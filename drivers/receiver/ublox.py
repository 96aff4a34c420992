"""Sets a u-blox receiver up, in RAM only: a power cycle gives it back as its owner left it."""

from typing import NamedTuple

from pyubx2 import UBX_MSGIDS

from ahrsd.drivers.receiver import dialects, framer, search, ubx
from ahrsd.drivers.receiver.framer import Frame
from ahrsd.drivers.receiver.port import Port, ReceiverError
from ahrsd.drivers.receiver.settings import DEFAULT_BAUD, Messages, ReceiverSettings
from ahrsd.drivers.receiver.ubx import Version
from ahrsd.drivers.receiver.watch import needed_baud, slow_link
from ahrsd.section import Vehicle

_DYNAMIC_MODELS: dict[Vehicle, int] = {
    "aircraft": 8,  # airborne 4 g
    "multirotor": 8,
    "rover": 4,  # automotive
    "boat": 0,  # portable: the sea model holds the height at sea level, which is wrong on a lake
    "handheld": 0,
}
_OUTPUTS: dict[Messages, tuple[str, ...]] = {
    "raw": ("RXM_RAWX", "RXM_SFRBX"),
    "relposned": ("NAV_RELPOSNED",),
    "position": (),
}
_SERIAL_PORTS = dict(enumerate(dialects.PORTS[1:4], start=1))
_FIRST_PROTOCOL_WITH_KEYS = 27
_SWITCHING_TIME = 0.1

_Dialect = dialects.Messages | dialects.Keys


class Outcome(NamedTuple):
    """What a receiver agreed to."""

    interface: str
    rate: bool
    dynamic_model: bool
    messages: bool
    silenced: list[str]
    """Its other ports on which NMEA was turned off"""


async def _accepted(port: Port, request: bytes, needed: bool = True) -> bool:
    """Where the setting is not `needed`, silence counts as a refusal."""

    def acknowledges(frame: Frame) -> bool:
        return frame.kind in (framer.ACK_ACK, framer.ACK_NAK) and frame.payload == request[2:4]

    for _ in range(search.ATTEMPTS if needed else 1):
        port.send(request)
        if answer := await port.expect(acknowledges, search.ANSWER_TIME):
            return answer.kind == framer.ACK_ACK
    if not needed:
        return False
    raise ReceiverError(
        f"the receiver on {port.path} answered at first, but does not acknowledge {UBX_MSGIDS[request[2:4]]}; "
        "power it off and on"
    )


async def current_interface(port: Port) -> tuple[str | None, bytes | None]:
    """Which of the receiver's ports we are on, if it will tell, and the CFG-PRT payload where it has such."""
    answer = await search.poll(port, framer.CFG_PRT, attempts=2)
    if answer and len(answer.payload) == 20:
        return _SERIAL_PORTS.get(answer.payload[0]), answer.payload
    # CFG-PRT is gone from the newest. MON-COMMS may name the asking port, and otherwise counts our polls on it.
    before: dict[str, int] = {}
    for _ in range(search.ATTEMPTS + 1):
        answer = await search.poll(port, framer.MON_COMMS)
        if not answer:
            break
        asking, counts = ubx.port_traffic(answer.payload)
        risen = [name for name, count in counts.items() if count != before.get(name, count)]
        if asking or len(risen) == 1:
            return asking or risen[0], None
        before = counts
    return None, None


async def _dialect(port: Port, version: Version) -> tuple[str, _Dialect]:
    interface, settings = await current_interface(port)
    if interface and version.protocol >= _FIRST_PROTOCOL_WITH_KEYS:
        return interface, dialects.Keys(port, interface)
    if interface and settings:
        return interface, dialects.Messages(port, settings)
    raise ReceiverError(
        f"the {version.model} on {port.path} does not say which of its ports this is, so it cannot be set up; "
        'power it off and on, or set messages = "nmea"'
    )


async def _switch_baud(port: Port, dialect: _Dialect, wanted: int) -> None:
    """To the highest speed up to `wanted` that our side has.

    The acknowledgement may come at either speed or be cut in two, so the proof is an answer at the new one.
    """
    old = baud = port.baud
    for speed in sorted(search.BAUDS, reverse=True):
        if speed <= wanted and await port.set_baud(speed):
            baud = speed
            break
    if baud == old:
        return
    await port.set_baud(old)
    port.send(request := dialect.baud(baud))
    await port.pause(_SWITCHING_TIME + port.seconds_for(len(request)))
    for speed in (baud, old):
        await port.set_baud(speed)
        if await search.poll(port, framer.MON_VER, search.ANSWER_TIME / search.ATTEMPTS):
            return
    raise ReceiverError(
        f"the receiver on {port.path} was lost at {baud} baud; set a lower `baud` and power it off and on"
    )


async def _silence_slow_ports(port: Port, dialect: _Dialect, own: str, rate: float) -> list[str]:
    """The rate holds for all ports, and they share one transmit buffer: one that backs up starves ours.

    I2C and SPI carry only what somebody fetches, so they count as too slow. USB queues nothing without a host.
    """
    silenced = []
    for name in dialect.other_ports:
        output = await dialect.nmea_output(name) if name != own else None
        too_slow = output and slow_link(output.baud, needed_baud(rate, output.epoch_bytes, 0))
        if too_slow and await _accepted(port, dialect.no_nmea(name)):
            silenced.append(name)
    return silenced


async def configure(port: Port, version: Version, settings: ReceiverSettings, vehicle: Vehicle) -> Outcome:
    if version.too_old:
        raise ReceiverError(f'the {version.model} on {port.path} is older than generation 8; set messages = "nmea"')
    interface, dialect = await _dialect(port, version)
    await _accepted(port, dialect.no_nmea(interface))  # a refusal costs only room on the link, which is watched
    if interface != "USB" and port.baud != (baud := settings.baud or DEFAULT_BAUD):
        await _switch_baud(port, dialect, baud)
    may_silence = settings.rate > 1 and settings.silence_other_ports
    silenced = await _silence_slow_ports(port, dialect, interface, settings.rate) if may_silence else []
    await _accepted(port, await dialect.error_messages(), needed=False)
    await _accepted(port, dialect.no_time_mode(version.firmware), needed=False)  # most models have no such mode
    dynamic_model = await _accepted(port, dialect.dynamic_model(_DYNAMIC_MODELS[vehicle]))
    rate = await _accepted(port, dialect.rate(round(1000 / settings.rate)))
    if not await _accepted(port, dialect.output("NAV_PVT")):
        raise ReceiverError(f"the {version.model} on {port.path} refuses to send NAV-PVT")
    messages = True
    for name in _OUTPUTS[settings.messages]:
        messages = messages and await _accepted(port, dialect.output(name))
    await _accepted(port, dialect.output("NAV_DOP", every=round(settings.rate) if rate else 1), needed=False)
    return Outcome(interface, rate, dynamic_model, messages, silenced)
