"""Finds the speed of a receiver, and asks a u-blox what it is. Nothing here changes a receiver's settings."""

from collections.abc import Iterable
from typing import NamedTuple

from ahrsd.drivers.receiver import framer, ubx
from ahrsd.drivers.receiver.framer import Frame
from ahrsd.drivers.receiver.port import Port, ReceiverError

BAUDS = (460800, 38400, 9600, 115200, 230400, 921600, 57600, 19200, 4800)
"""Likeliest first: where we leave a receiver, then where the factories do."""

ANSWER_TIME = 1.1
"""u-blox promises an answer within a second"""
ATTEMPTS = 3

_USUAL_ANSWER_TIME = 0.15
_LONGEST_ANSWER = 300
_SLOWEST_EPOCH = 1.1
_GARBLED_BYTES = 600
_FIRST_PROTOCOL_WITH_ID = 18


class Silence(ReceiverError):
    """Not one byte came."""


class Identity(NamedTuple):
    version: ubx.Version
    unique_id: str | None
    announcement: bytes
    """Its MON-VER frame"""


def bauds(first: int | None) -> list[int]:
    return sorted(BAUDS, key=lambda baud: baud != first)


async def poll(
    port: Port, kind: bytes, seconds: float = ANSWER_TIME, attempts: int = ATTEMPTS, subject: bytes = b""
) -> Frame | None:
    """Ask for one message. None if the receiver refuses, or never answers."""

    def answers(frame: Frame) -> bool:
        return len(frame.data) > 8 if frame.kind == kind else frame.kind == framer.ACK_NAK and frame.payload == kind

    for _ in range(attempts):
        port.send(framer.ubx_frame(kind, subject))
        answer = await port.expect(answers, seconds)
        if not answer and port.framer.within_frame:
            answer = await port.expect(answers, port.seconds_for(_LONGEST_ANSWER))
        if answer:
            return answer if answer.kind == kind else None
    return None


async def identify(port: Port, seconds: float = ANSWER_TIME, attempts: int = ATTEMPTS) -> Identity | None:
    """Of the u-blox that answers at the port's present speed."""
    answer = await poll(port, framer.MON_VER, seconds, attempts)
    version = answer and ubx.version(answer.payload)
    if not answer or not version:
        return None
    stated = await poll(port, framer.SEC_UNIQID) if version.protocol >= _FIRST_PROTOCOL_WITH_ID else None
    return Identity(version, ubx.unique_id(stated.payload) if stated else None, answer.data)


async def find_ublox(port: Port, speeds: Iterable[int], patient: bool) -> Identity:
    """Ask at each speed. A search that is not `patient` waits long only where something readable is heard."""
    received = port.received
    for baud in speeds:
        if not await port.set_baud(baud):
            continue
        identity = await identify(port, ANSWER_TIME if patient else _USUAL_ANSWER_TIME, attempts=1)
        if identity := identity or (await identify(port) if port.framer.frames else None):
            return identity
        if port.framer.frames:
            heard = await port.expect(lambda frame: frame.protocol == "UBX", _SLOWEST_EPOCH)
            raise ReceiverError(
                f"{port.path} sends UBX at {baud} baud but does not answer; check the wire to the receiver's RX pin"
                if heard
                else f"{port.path} sends no UBX at {baud} baud and does not answer it. For an NMEA-only receiver set "
                'messages = "nmea"; for a u-blox, check the wire to its RX pin and that UBX is enabled on this port'
            )
    raise _nothing_found(port, port.received > received)


async def overhear(port: Port, speeds: Iterable[int]) -> Frame:
    """Leave the port at the speed at which frames come, having written nothing."""
    received = port.received
    for baud in speeds:
        if not await port.set_baud(baud):
            continue
        before = port.received
        for _ in range(10):
            if frame := await port.expect(lambda _: True, _SLOWEST_EPOCH / 10):
                return frame
            if port.received - before > _GARBLED_BYTES and not port.framer.within_frame:
                break
    raise _nothing_found(port, port.received > received)


def _nothing_found(port: Port, heard_bytes: bool) -> ReceiverError:
    if heard_bytes and port.refused:
        return ReceiverError(
            f"{port.path} sends neither UBX nor NMEA at any speed that it has, and lacks {min(port.refused)} baud; "
            "if the receiver was left that fast, power it off and on"
        )
    if heard_bytes:
        return ReceiverError(f"{port.path} sends neither UBX nor NMEA at any speed; is it the receiver's port?")
    return Silence(f"nothing is heard on {port.path}; check the receiver's power, and that its TX goes to our RX")
