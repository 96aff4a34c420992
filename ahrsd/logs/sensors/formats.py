"""Tells logs apart by their content, and opens each with its own reader, which is imported only then."""

import contextlib
import functools
import gzip
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

from ahrsd.errors import InputError
from ahrsd.logs.sensors.source import Reading, Source
from ahrsd.logs.table.source import table_sources

_MARKS = {
    b"ULog\x01\x12\x35": "ulog",
    b"\xa3\x95\x80": "dataflash",
    b"FMT,": "dataflash",
    b"#ROSBAG V": "bag",
    b"SQLite format 3": "bag",
    b"\x89MCAP0\r\n": "bag",
}
_MOST_FILES = 300
_FOR_TABLES = ("columns", "rate", "time_unit", "speed_unit")


def format_of(path: Path) -> str:
    """ulog, dataflash, bag, folder or table. A recording of ahrsd's own must be told apart before."""
    if path.is_dir():
        return "bag" if (path / "metadata.yaml").is_file() else "folder"
    if not path.is_file():  # Looking into a pipe would eat its first bytes.
        return "table"
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"\x1f\x8b"):
        with contextlib.suppress(EOFError, zlib.error, gzip.BadGzipFile), gzip.open(path) as content:
            if content.read(16).startswith(tuple(_MARKS)):
                raise InputError(f"{path} is compressed, and only tables are read that way: unpack it with gunzip")
    if not start.startswith(b"FMT,") and start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").startswith(b"FMT,"):
        raise InputError(f"{path} is an ArduPilot log that an editor saved again: save it as ASCII, or give the .bin")
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), "table")


def files_in(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"there is no file {path}")
    if not path.is_dir():
        return [path]
    return sorted(each for each in path.iterdir() if each.is_file() and not each.name.startswith("."))


def open_sources(
    paths: Sequence[Path], reading: Reading, warn: Callable[[str], None], progress: Callable[[Path, float], None]
) -> tuple[list[Source], list[str]]:
    """The sources, and what was left out. Exports have files of other things, so not all need be readable."""
    files = [each for path in paths for each in ([path] if format_of(path) == "bag" else files_in(path))]
    if len(files) > _MOST_FILES:
        raise InputError(f"that is {len(files)} files, and one log has at most {_MOST_FILES}: name those of one log")
    sources: list[Source] = []
    left_out: list[str] = []
    bags, kinds, errors = [], set(), []
    for path in files:
        try:
            kinds.add(kind := format_of(path))
            if kind == "bag":
                bags.append(path)
            elif kind == "ulog":
                from ahrsd.logs.ulog import Ulog

                sources.append(Ulog(path, warn))
            elif kind == "dataflash":
                from ahrsd.logs.dataflash import DataFlash

                sources.append(DataFlash(path, warn))
            else:
                tables, tags = table_sources(path, reading, warn, functools.partial(progress, path))
                sources, left_out = sources + tables, left_out + tags
        except InputError as error:
            if len(files) == 1:
                raise
            if path in paths:
                warn(f"Not used: {error}")
            left_out.append(f"{path.name} (unreadable)")
            errors.append(error)
    if bags:
        from ahrsd.logs.rosbag.source import Bag

        sources.append(Bag(bags, reading.topics, warn, functools.partial(progress, bags[0])))
    if not sources:
        raise errors[0] if errors else InputError(f"there are no files in {paths[0]}")
    for kind, names in {"table": _FOR_TABLES, "bag": ("topics",)}.items():
        if kind not in kinds and (name := next((name for name in names if getattr(reading, name)), None)):
            raise InputError(f"--{name.replace('_', '-')} is for a {kind}, and {paths[0]} is {sources[0].kind}")
    return sources, left_out
