"""What PX4's and ArduPilot's logs share: their libraries read a whole file at once, and print what they meet."""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ahrsd.errors import InputError
from ahrsd.logs.sensors.source import Channel, Rows, Source
from ahrsd.samples import Array

LARGEST_LOG = 1_000_000_000
_MOST_FILLER = 20_000_000
"""Bytes. The libraries search what is not a message one byte at a time."""
_PROBES, _PROBE_BYTES = 200, 4096
_ROWS_AT_A_TIME = 20_000


class AutopilotLog(Source):
    def __init__(self, path: Path, kind: str, mark: bytes) -> None:
        """Any few kilobytes of the format hold `mark`."""
        super().__init__(path, kind)
        self._blocks: list[Rows] = []
        size = path.stat().st_size
        if size > LARGEST_LOG:
            raise InputError(f"{path} has {size / 1e6:.0f} MB, and {kind} may have at most {LARGEST_LOG / 1e6:.0f}")
        with path.open("rb") as file:
            probes = (os.pread(file.fileno(), _PROBE_BYTES, size * each // _PROBES) for each in range(_PROBES))
            filler = sum(mark not in probe for probe in probes) / _PROBES * size
        if filler > _MOST_FILLER:
            raise InputError(f"{path} begins as {kind}, but about {filler / 1e6:.0f} MB of it hold no messages")

    def add(self, origin: str, t: Array, units: dict[str, float] | None = None, **channels: Array) -> None:
        """Samples that are out of order have damaged stamps, and are dropped."""
        sound = (t > 0) & (t <= np.r_[t[1:], np.inf] + 1) & (t >= np.r_[-np.inf, t[:-1]] - 1)
        if sound.any():
            self._blocks.append({"t": t[sound]} | {name: values[sound] for name, values in channels.items()})
            for name in channels:
                self.channels[name] = Channel(origin, (units or {}).get(name), self._blocks[-1][name][:1000])

    def blocks(self) -> Iterator[Rows]:
        for block in sorted(self._blocks, key=lambda block: "gyro" in block):
            length = _ROWS_AT_A_TIME if "gyro" in block else len(block["t"])
            for start in range(0, len(block["t"]), length):
                yield {name: values[start : start + length] for name, values in block.items()}


class _Nowhere(io.StringIO):
    def write(self, text: str) -> int:
        return len(text)


@contextlib.contextmanager
def quietly(path: Path, kind: str) -> Iterator[None]:
    """Standard output may be where the attitudes go. The libraries have no one exception for damage."""
    kept = os.dup(2)
    try:
        with (
            open(os.devnull, "wb") as nowhere,
            contextlib.redirect_stdout(_Nowhere()),
            contextlib.redirect_stderr(_Nowhere()),
        ):
            os.dup2(nowhere.fileno(), 2)  # pymavlink's indexer is C.
            yield
    except (OSError, InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} begins as {kind}, but is too damaged to read: {str(error)[:100]}") from None
    finally:
        os.dup2(kept, 2)
        os.close(kept)
