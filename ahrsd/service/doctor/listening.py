"""Finds out what is on a serial port. It listens first, and asks only a device that has shown itself to be a u-blox.

The questions are polls, which change no setting.
"""

import re
from collections.abc import Iterator

import msgspec
import pynmea2

from ahrsd.drivers.receiver import framer, nmea, search
from ahrsd.drivers.receiver.framer import Frame
from ahrsd.drivers.receiver.port import Port, ReceiverError
from ahrsd.drivers.receiver.search import Identity
from ahrsd.drivers.receiver.settings import Messages
from ahrsd.drivers.receiver.ublox import current_interface

_TWO_EPOCHS = 2.2
_FACTORY_SENTENCES = re.compile(rb"RMC VTG GGA (GSA )+(GSV )*GLL ")
"""What a u-blox sends, and in which order, until it is told otherwise"""
_FIRMWARE_WITH_RAW = ("HPG", "HPS", "TIM", "ADR")
_SATELLITE_BYTES = 12


class Heard(msgspec.Struct, frozen=True):
    baud: int | None
    """None on a receiver's own USB port"""
    frames: list[Frame]
    damaged: int
    strengths: list[int] | None
    """Of each tracked satellite, dB-Hz; None if the receiver does not say"""
    identity: Identity | None
    seems_ublox: bool

    def sends(self, *kinds: bytes) -> bool:
        return any(frame.kind in kinds for frame in self.frames)

    @property
    def has_raw(self) -> bool:
        version = self.identity and self.identity.version
        built_in = version and (version.firmware.startswith(_FIRMWARE_WITH_RAW) or version.model.endswith("M8T"))
        return bool(built_in) or self.sends(framer.RXM_RAWX)

    @property
    def best_messages(self) -> Messages | None:
        if self.identity and not self.identity.version.too_old:
            if self.has_raw:
                return "raw"
            return "relposned" if self.identity.version.firmware.startswith("HDG") else "position"
        return "nmea" if self.sends(*nmea.FIX_SENTENCES, *nmea.HEADING_SENTENCES) else None


async def listen(path: str, first_baud: int | None, known_ublox: bool) -> Heard:
    """Raises ReceiverError if the port cannot be opened or nothing on it can be read."""
    speeds = search.bauds(first_baud)
    async with Port(path) as port:
        if known_ublox:
            await _find_speed(port, speeds)
        else:
            await search.overhear(port, speeds)
        frames: list[Frame] = []
        port.listener = lambda _arrival, _data, more: frames.extend(more)
        await port.pause(_TWO_EPOCHS)
        port.listener = None
        seems_ublox = known_ublox or _sounds_like_ublox(frames)
        identity = await search.identify(port) if seems_ublox else None
        baud, strengths = port.baud, _strengths_in_gsv(frames)
        if identity is None or identity.version.too_old:
            return Heard(baud, frames, port.framer.damaged, strengths, identity, seems_ublox)
        interface, _ = await current_interface(port)
        if satellites := await search.poll(port, framer.NAV_SAT):
            strengths = _strengths_in_nav_sat(satellites.payload)
        return Heard(None if interface == "USB" else baud, frames, port.framer.damaged, strengths, identity, True)


async def _find_speed(port: Port, speeds: list[int]) -> None:
    """Asking also finds a u-blox that has been told to say nothing."""
    try:
        await search.find_ublox(port, speeds, patient=True)
    except ReceiverError:
        if not port.framer.frames:
            raise


def _sounds_like_ublox(frames: list[Frame]) -> bool:
    sentences = [frame for frame in frames if frame.protocol == "NMEA"]
    return (
        any(frame.protocol == "UBX" for frame in frames)
        or any(frame.data.startswith(b"$PUBX") or b"u-blox" in frame.data for frame in sentences)
        or bool(_FACTORY_SENTENCES.search(b"".join(frame.kind + b" " for frame in sentences)))
    )


def _strengths_in_nav_sat(payload: bytes) -> list[int]:
    rows = [payload[at : at + 3] for at in range(8, len(payload) - 2, _SATELLITE_BYTES)]
    return list({(system, number): strength for system, number, strength in rows if strength}.values())


def _strengths_in_gsv(frames: list[Frame]) -> list[int] | None:
    views = [frame for frame in frames if frame.kind == b"GSV"]
    strongest: dict[tuple[str, str], int] = {}
    for satellite, strength in (each for frame in views for each in _satellites(frame)):
        strongest[satellite] = max(strength, strongest.get(satellite, 0))
    return [strength for strength in strongest.values() if strength] if views else None


def _satellites(frame: Frame) -> Iterator[tuple[tuple[str, str], int]]:
    try:
        sentence = pynmea2.parse(frame.data.decode())
    except pynmea2.ParseError:
        return
    for number, strength in zip(sentence.data[3::4], sentence.data[6::4], strict=False):
        if strength.isdigit():
            yield (sentence.talker, number), int(strength)
