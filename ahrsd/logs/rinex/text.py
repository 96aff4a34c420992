"""What both kinds of RINEX file have in common: the text, the header and dates."""

import codecs
import datetime
import gzip
import io
import logging
import shlex
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

from ahrsd.earth import GPS_EPOCH_UTC
from ahrsd.errors import InputError
from ahrsd.logs.receiver_formats import convbin

log = logging.getLogger(__name__)

_LONGEST_LINE = 4096
_LINES_BEFORE_HEADER = 20
_MOST_BLANK_LINES = 10_000
_LONGEST_HEADER = 5000
_KINDS = {"O": "observation", "N": "navigation"}


def text_lines(path: Path) -> Generator[str, None, None]:
    """The lines that are not blank. A compressed file that was cut short gives what it has."""
    with open(path, "rb") as file:
        content = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            wide = content.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            with io.TextIOWrapper(content, "utf-16" if wide else "utf-8-sig", errors="replace") as text:
                blanks = 0
                while blanks < _MOST_BLANK_LINES and (line := text.readline(_LONGEST_LINE)):
                    blanks = 0 if (line := line.rstrip()) else blanks + 1
                    if line:
                        yield line
        except (EOFError, zlib.error, gzip.BadGzipFile):
            log.warning("%s is cut short or damaged; reading stops there", path)


def _first_line(lines: Iterator[str]) -> str | None:
    return next((line for line in islice(lines, _LINES_BEFORE_HEADER) if "RINEX VERS" in line[50:].upper()), None)


def is_rinex(path: Path) -> bool:
    with closing(text_lines(path)) as lines:
        return _first_line(lines) is not None


def read_header(path: Path, lines: Iterator[str], kind: str) -> list[tuple[str, str]]:
    """Each header line's label and content. `kind` is O or N."""
    first = _first_line(lines)
    if first is None:
        raise InputError(f"{path} is not a RINEX file: it does not begin with a RINEX VERSION / TYPE line")
    if "COMPACT" in first.upper():
        raise InputError(f"{path} is Hatanaka-compressed RINEX; expand it first: {_crx2rnx(path)}")
    version, found = first[:9].strip(), first[20:21].upper()
    if version[:2] not in ("3.", "4."):
        raise InputError(f"{path} is RINEX version {version}; convert it with RTKLIB: {convbin(path, 'rinex')}")
    if found != kind:
        raise InputError(f"{path} holds RINEX {_KINDS.get(found, 'other')} data, where {_KINDS[kind]} data is needed")
    header: list[tuple[str, str]] = []
    for line in islice(lines, _LONGEST_HEADER):
        if "END OF HEADER" in line.upper():
            return header
        header.append(header_entry(line))
    raise InputError(f"{path} has no END OF HEADER line; it is cut short or damaged")


def _crx2rnx(path: Path) -> str:
    source, target = shlex.quote(str(path)), shlex.quote(f"{path.name.partition('.')[0]}-expanded.rnx")
    return f"gzip -dcf {source} | crx2rnx > {target}"


def header_entry(line: str) -> tuple[str, str]:
    return line[60:].strip().upper(), line[:60]


def start_of_minute(fields: list[str]) -> float:
    """Seconds from the start of GPS time to a year, month, day, hour and minute, with no leap seconds."""
    year, month, day, hour, minute = map(int, fields)
    return datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.UTC).timestamp() - GPS_EPOCH_UTC


def leap_seconds(header: list[tuple[str, str]], default: int) -> int:
    for label, content in header:
        if label == "LEAP SECONDS" and content[:6].strip().isdecimal() and "BDS" not in content:
            return int(content[:6])
    return default


def warn_of_damage(path: Path, count: int) -> None:
    if count:
        log.warning("%s: skipped %d damaged record%s", path, count, "s" * (count > 1))
