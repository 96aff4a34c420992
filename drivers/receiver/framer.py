"""Cuts a stream that mixes UBX, NMEA and RTCM 3 into checked frames, whatever was lost or damaged on the way."""

import functools
import itertools
import operator
import re
from typing import Literal, NamedTuple

import numpy as np

Protocol = Literal["UBX", "NMEA", "RTCM"]

UBX_SYNC = b"\xb5\x62"
NAV_DOP = b"\x01\x04"
NAV_PVT = b"\x01\x07"
NAV_SAT = b"\x01\x35"
NAV_RELPOSNED = b"\x01\x3c"
RXM_SFRBX = b"\x02\x13"
RXM_RAWX = b"\x02\x15"
INF_ERROR = b"\x04\x00"
ACK_NAK = b"\x05\x00"
ACK_ACK = b"\x05\x01"
CFG_PRT = b"\x06\x00"
CFG_MSG = b"\x06\x01"
CFG_INF = b"\x06\x02"
CFG_VALGET = b"\x06\x8b"
MON_VER = b"\x0a\x04"
MON_COMMS = b"\x0a\x36"
SEC_UNIQID = b"\x27\x03"

_LONGEST_UBX = 8 + 16 + 32 * 255
_LONGEST_NMEA = 400  # the standard says 82, and makers ignore it
_START = re.compile(rb"\xb5(?:\x62|\Z)|\$(?:[A-Z]{2}|[A-Z]?\Z)|\xd3(?:[\x00-\x03]|\Z)")
_TEXT = rb"[^$*\x00-\x1f\x7f-\xff]{0,%d}" % _LONGEST_NMEA
_SENTENCE = re.compile(rb"\$(%s)\*([0-9A-Fa-f]{2})" % _TEXT)
_SENTENCE_SO_FAR = re.compile(rb"\$%s(?:\*[0-9A-Fa-f]?)?\Z" % _TEXT)
_PROTOCOLS: dict[int, Protocol] = {0xB5: "UBX", 0x24: "NMEA", 0xD3: "RTCM"}
_COUNTDOWN = np.arange(_LONGEST_UBX, 0, -1).astype(np.uint8)
_UNFINISHED, _DAMAGED = 0, -1


class Frame(NamedTuple):
    protocol: Protocol
    data: bytes
    """The whole frame, less a sentence's line ending"""
    arrival: float
    """When the read that held its first byte returned. Unlike the last byte's, it does not depend on the length"""

    @property
    def kind(self) -> bytes:
        """UBX class and id, or the three letters after an NMEA talker."""
        return self.data[3:6] if self.protocol == "NMEA" else self.data[2:4]

    @property
    def payload(self) -> bytes:
        """Of a UBX frame."""
        return self.data[6:-2]


@functools.lru_cache(maxsize=32)  # the port and the decoder each check the same frames
def ubx_checksum(body: bytes) -> bytes:
    if len(body) < 128:
        return bytes((sum(body) & 255, sum(itertools.accumulate(body)) & 255))
    values = np.frombuffer(body, np.uint8)  # eight-bit arithmetic wraps just as the checksum does
    return bytes((values.sum(dtype=np.uint8), values.dot(_COUNTDOWN[-len(body) :])))


def ubx_frame(kind: bytes, payload: bytes = b"") -> bytes:
    body = kind + len(payload).to_bytes(2, "little") + payload
    return UBX_SYNC + body + ubx_checksum(body)


@functools.cache
def _crc24q_table() -> list[int]:
    table = [0]
    power = 0x864CFB
    for _ in range(8):  # the CRC is linear, so each further bit doubles the table
        table += [entry ^ power for entry in table]
        power = power << 1 ^ (0x1864CFB if power & 0x800000 else 0)
    return table


def _ubx_end(buffer: bytes, start: int) -> int:
    if len(buffer) - start < 8:
        return _UNFINISHED
    end = start + 8 + buffer[start + 4] + 256 * buffer[start + 5]
    if end - start > _LONGEST_UBX:
        return _DAMAGED
    if end > len(buffer):
        return _UNFINISHED
    return end if ubx_checksum(buffer[start + 2 : end - 2]) == buffer[end - 2 : end] else _DAMAGED


def _nmea_end(buffer: bytes, start: int) -> int:
    if sentence := _SENTENCE.match(buffer, start):
        return sentence.end() if functools.reduce(operator.xor, sentence[1], 0) == int(sentence[2], 16) else _DAMAGED
    return _UNFINISHED if _SENTENCE_SO_FAR.match(buffer, start) else _DAMAGED


def _rtcm_end(buffer: bytes, start: int) -> int:
    if len(buffer) - start < 6 or (end := start + 6 + 256 * buffer[start + 1] + buffer[start + 2]) > len(buffer):
        return _UNFINISHED
    table, crc = _crc24q_table(), 0
    for byte in buffer[start:end]:
        crc = (crc & 0xFFFF) << 8 ^ table[crc >> 16 ^ byte]
    return _DAMAGED if crc else end


_ENDS = {"UBX": _ubx_end, "NMEA": _nmea_end, "RTCM": _rtcm_end}


def _next_whole_frame(buffer: bytes, position: int) -> int | None:
    for match in _START.finditer(buffer, position):
        if _ENDS[_PROTOCOLS[buffer[match.start()]]](buffer, match.start()) > 0:
            return match.start()
    return None


class Framer:
    def __init__(self) -> None:
        self.frames = 0
        self.damaged = 0
        """Stretches of bytes, after the first good frame, that were no frame"""
        self._in_step = False
        self._held = b""
        self._held_since = 0.0

    @property
    def within_frame(self) -> bool:
        return bool(self._held)

    def feed(self, data: bytes, arrival: float = 0.0) -> list[Frame]:
        buffer, frames, position = self._held + data, [], 0
        first_arrival = self._held_since if self._held else arrival
        while True:
            match = _START.search(buffer, position)
            start = match.start() if match else len(buffer)
            if start > position and buffer[position:start].strip(b"\r\n"):
                self._lose_step()
            if not match:
                break
            protocol = _PROTOCOLS[buffer[start]]
            end = _ENDS[protocol](buffer, start)
            if end > 0:
                frames.append(Frame(protocol, buffer[start:end], arrival if start else first_arrival))
                self._in_step, position = True, end
                continue
            # A damaged length must not hold up the good frames that lie within its reach.
            resume = start + 1 if end == _DAMAGED else _next_whole_frame(buffer, start + 1)
            if resume is None:
                break
            self._lose_step()
            position = resume
        self._held, self._held_since = buffer[start:], arrival if start else first_arrival
        self.frames += len(frames)
        return frames

    def _lose_step(self) -> None:
        self.damaged += self._in_step
        self._in_step = False
