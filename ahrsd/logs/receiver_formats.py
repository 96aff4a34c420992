"""What a receiver's log is, going by its start, and how to convert one that ahrsd does not read."""

import binascii
import itertools
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ahrsd.drivers.receiver import framer
from ahrsd.drivers.receiver.framer import Framer

_FRAMED_CHUNKS, _SEARCHED_CHUNKS = 8, 1024
"""Of 16 kB: how far every message is looked at, and how far the wanted ones are looked for."""
_RXM_RAW = b"\x02\x10"
_WANTED = (framer.UBX_SYNC + framer.RXM_RAWX, framer.UBX_SYNC + framer.NAV_RELPOSNED)


class Start(NamedTuple):
    fault: str
    """Why it cannot be read, or empty"""
    may_have_reports: bool = False


def convbin(path: Path, kind: str, more: str = "") -> str:
    """RTKLIB's command that makes RINEX 3 of it."""
    name = path.name.partition(".")[0]
    outputs = f"-o {shlex.quote(f'{name}-v3.obs')} -n {shlex.quote(f'{name}-v3.nav')}"
    return f"convbin -r {kind} {more}-v 3.04 -od -os {outputs} {shlex.quote(str(path))}"


def look_at(path: Path, chunks: Iterator[bytes]) -> Start:
    first = b"".join(itertools.islice(chunks, _FRAMED_CHUNKS))
    searched = first + b"".join(itertools.islice(chunks, _SEARCHED_CHUNKS))
    if found := [mark for mark in _WANTED if _has_frame(searched, mark)]:
        return Start("", _WANTED[1] in found)
    frames = Framer().feed(first)
    convert = "which ahrsd does not read. Convert it with RTKLIB, and give the .obs file, and the .nav with --nav"
    if any(frame.protocol == "UBX" and frame.kind == _RXM_RAW for frame in frames):
        return Start(f"{path} has the RXM-RAW of u-blox 6 and older, {convert}: {convbin(path, 'ubx')}")
    if _has_sbf(first):
        return Start(f"{path} is Septentrio SBF, {convert}: {convbin(path, 'sbf')}")
    if sum(frame.protocol == "RTCM" for frame in frames) > 1:
        command = convbin(path, "rtcm3", "-tr YYYY/MM/DD hh:mm:ss ")
        return Start(f"{path} is RTCM 3, {convert}: {command} (with the time at which the log began)")
    if frames:
        return Start("")
    if first.startswith(b"\x1f\x9d"):
        return Start(f"{path} is packed with Unix compress; unpack it first: gzip -d {shlex.quote(str(path))}")
    what = "of no known format: it begins with no UBX, NMEA, RTCM 3, SBF or RINEX" if first else "empty"
    return Start(f"{path} is {what}. Give a u-blox log with RXM-RAWX or NAV-RELPOSNED, or RINEX 3 observations")


def _has_frame(content: bytes, mark: bytes) -> bool:
    for match in itertools.islice(re.finditer(re.escape(mark), content), 100):
        start = match.start()
        end = start + 6 + int.from_bytes(content[start + 4 : start + 6], "little")
        if end - start < 8200 and framer.ubx_frame(mark[2:], content[start + 6 : end]) == content[start : end + 2]:
            return True
    return False


def _has_sbf(content: bytes) -> bool:
    """A block is $@, a CRC, a number and a length."""
    for match in itertools.islice(re.finditer(rb"\$@(..)..(..)", content, re.DOTALL), 100):
        crc, length = (int.from_bytes(each, "little") for each in match.groups())
        block = content[match.start() + 4 : match.start() + length]
        if length >= 8 and length % 4 == 0 and binascii.crc_hqx(block, 0) == crc:
            return True
    return False


class Damage:
    """Counts the bytes of a log that belong to no message."""

    def __init__(self) -> None:
        self._framer, self._bytes = Framer(), 0

    def watch(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            frames = self._framer.feed(chunk)
            self._bytes += len(chunk) - sum(len(frame.data) + 2 * (frame.protocol == "NMEA") for frame in frames)
            yield chunk

    def describe(self) -> str:
        """Empty for a log that only begins or ends within a message."""
        places = self._framer.damaged
        where = "one place" if places == 1 else f"{places} places"
        return f"skipped about {max(self._bytes, places)} damaged bytes, in {where}" if places else ""
