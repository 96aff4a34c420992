"""The text of a table file, whatever it was packed and encoded with."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from ahrsd.errors import InputError

_READ_BYTES = 1 << 15
"""Small, because a damaged archive loses the read that it ends in."""
_BLOCK_BYTES = 1 << 20
_LONGEST_LINE = 1 << 20
_MOST_ZEROS = 8 << 20
_TERMINAL_CODE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")

_PACKERS: dict[bytes, Callable[[io.BufferedReader], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh9": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_NOT_TABLES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"MATLAB": "a binary MATLAB file: save it with -ascii",
    b"\x89MCAP": "a flight recording, not a table",
    b"\xb5\x62": "a u-blox receiver's log, which `ahrsd gnss` reads",
    b"\x93NUMPY": "a NumPy array: write it with numpy.savetxt",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def text_blocks(path: Path, warn: Callable[[str], None], progress: Callable[[float], None] | None) -> Iterator[str]:
    """Whole lines, about a megabyte at a time. Every line ends in a plain newline, and has no colour codes."""
    decoder, rest = None, ""
    for block in _byte_blocks(path, warn, progress):
        if decoder is None:
            characters = codecs.getincrementaldecoder(_encoding(path, block))(errors="replace")
            decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        # A power cut leaves runs of zero bytes in a file.
        lines, newline, rest = (rest + decoder.decode(block).replace("\0", "")).rpartition("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{path} is not a table: it has a line of over a million characters")
        if newline:
            yield _TERMINAL_CODE.sub("", lines) + newline
    if decoder and (rest := (rest + decoder.decode(b"", final=True)).rstrip("\n\x1a")):
        yield _TERMINAL_CODE.sub("", rest) + "\n"


def _byte_blocks(path: Path, warn: Callable[[str], None], progress: Callable[[float], None] | None) -> Iterator[bytes]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        start, size = file.peek(8), path.stat().st_size
        source = next((unpack(file) for mark, unpack in _PACKERS.items() if start.startswith(mark)), file)
        block, in_zeros = bytearray(), 0
        try:
            while piece := source.read1(_READ_BYTES):
                block += piece
                # Space that was set aside and never written. An archive would unpack it into endless repeats.
                in_zeros = in_zeros + len(piece) if size and file.peek(64).startswith(bytes(64)) else 0
                if in_zeros > _MOST_ZEROS:
                    raise EOFError
                if len(block) >= _BLOCK_BYTES:
                    yield bytes(block)
                    block.clear()
                    if progress and size:
                        progress(file.tell() / size)
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
            warn(f"{path} is cut short or damaged, so it was read only as far as it goes")
            del block[block.rfind(b"\n") + 1 :]
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        if block:
            yield bytes(block)
        if progress:
            progress(1.0)


def _encoding(path: Path, start: bytes) -> str:
    for mark, kind in _NOT_TABLES.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {kind}")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Line noise from a serial port, or a code page. Digits are the same in all, and this one has ° and µ.
        if not any(sign.encode() in start for sign in "°µμ²−\ufeff"):
            return "cp1252"
    return "utf-8-sig"
