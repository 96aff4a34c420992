"""The two real pairs of receivers, cut to some of their satellites and epochs, and RTKLIB on the same."""

import datetime
import functools
import gzip
import itertools
import resource
import subprocess
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ahrsd import earth
from ahrsd.drivers.receiver.framer import Framer
from ahrsd.gnss.interferometer import Interferometer
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.gnss.outcome import Outcome
from ahrsd.logs.baseline_csv import row_of
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.samples import Array, RawEpoch, System, Vector

WRONG = 0.05
_RTKLIB_SYSTEMS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}


class Recording(NamedTuple):
    folder: str
    pattern: str
    length: float
    reference: Vector
    """By RTKLIB in static mode"""
    satellites: tuple[int, ...]
    """Of GPS, those that are in view for most of it"""

    def antennas(self, off: float = 0.0) -> tuple[Vector, Vector]:
        return (0.0, 0.0, 0.0), (self.length + off, 0.0, 0.0)

    def count(self, table: Array) -> tuple[int, int]:
        """The right fixes and the wrong."""
        errors = np.linalg.norm(table[table[:, 0] == 1, 1:] - self.reference, axis=1)
        return int((errors <= WRONG).sum()), int((errors > WRONG).sum())

    def files(self, data: Path) -> list[Path]:
        return sorted((data / "gnss" / self.folder).glob(self.pattern))

    def navigation(self, data: Path) -> Path | None:
        return next((data / "gnss" / self.folder).glob("*.nav"), None)


M8P = Recording("m8p-static-33cm", "*.ubx.gz", 0.33, (0.2279, -0.2383, -0.0034), (1, 3, 6, 11, 14, 17, 18, 19, 22, 23))
MOSAIC = Recording("mosaic-static-1m", "*.obs", 0.99, (-0.9647, -0.2235, -0.0099), (5, 11, 13, 15, 18, 20, 24, 29, 30))


Pair = tuple[RawEpoch, RawEpoch]


@functools.cache
def read_pairs(data: Path, recording: Recording) -> tuple[list[Pair], Orbits]:
    """The epochs that both receivers have."""
    navigation = recording.navigation(data)
    logs = ReceiverLogs(recording.files(data), [navigation] if navigation else [])
    epochs = [each for each in logs.samples() if isinstance(each, RawEpoch)]
    first, second = ({round(each.t): each for each in epochs if each.receiver == index} for index in (0, 1))
    return [(first[t], second[t]) for t in first if t in second], logs.orbits


def spaced(pairs: Sequence[Pair], interval: float) -> list[Pair]:
    kept = [pairs[0]]
    for pair in pairs:
        if pair[0].t > kept[-1][0].t + interval - 0.5:
            kept.append(pair)
    return kept


def only_gps_l1(epoch: RawEpoch, satellites: Collection[int]) -> RawEpoch:
    rows = (epoch.system == System.GPS) & (epoch.signal == 0) & np.isin(epoch.satellite, list(satellites))
    arrays = {name: value for name in epoch.__struct_fields__ if isinstance(value := getattr(epoch, name), np.ndarray)}
    return replace(epoch, **{name: value[rows] for name, value in arrays.items()})  # type: ignore[arg-type]


def solve_cut(
    pairs: Iterable[Pair], orbits: Orbits, antennas: Sequence[Vector], satellites: Collection[int], single: bool = False
) -> list[Outcome]:
    interferometer = Interferometer(antennas, orbits, single_epoch=single)
    return [each for pair in pairs for epoch in pair for each in interferometer.solve(only_gps_l1(epoch, satellites))]


def table_of(outcomes: Iterable[Outcome], antennas: Sequence[Vector]) -> Array:
    """A row for each epoch: whether it is fixed, north, east and down."""
    return np.array([row_of(each, antennas)[2:6] for each in outcomes], dtype=float)


class Rtklib:
    """With its default ratio test."""

    def __init__(self, data: Path, folder: Path) -> None:
        self._folder = folder
        self.inputs = {MOSAIC: [*MOSAIC.files(data)[::-1], *(data / "gnss" / MOSAIC.folder).glob("*.nav")]}
        for name, path in zip(("base", "rover"), M8P.files(data), strict=True):
            # convbin loses good frames after damaged ones, so it is given only the good.
            frames = Framer().feed(gzip.decompress(path.read_bytes()))
            (folder / f"{name}.ubx").write_bytes(b"".join(frame.data for frame in frames))
            subprocess.run(
                ["convbin", "-v", "3.04", "-od", "-os", f"{name}.ubx"], cwd=folder, check=True, capture_output=True
            )
        self.inputs[M8P] = [folder / "rover.obs", folder / "base.obs", *folder.glob("*.nav")]

    def cut(self, recording: Recording, pairs: Iterable[Pair], satellites: Iterable[int]) -> list[Path]:
        """The recording's files with only these epochs and GPS satellites."""
        times, names = {round(pair[0].t) for pair in pairs}, tuple(f"G{each:02}" for each in satellites)
        cuts = [self._folder / "cut-rover.obs", self._folder / "cut-base.obs"]
        for source, path in zip(self.inputs[recording], cuts, strict=False):
            header, *epochs = source.read_text().split("\n>")
            lines = [header]
            for first, *rest in map(str.splitlines, epochs):
                year, month, day, hour, minute = map(int, first.split()[:5])
                utc = datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.UTC).timestamp()
                if round(utc + float(first.split()[5]) - earth.GPS_EPOCH_UTC) in times:
                    kept = [line for line in rest if line[:3].replace(" ", "0") in names]
                    lines += [f">{first[:31]}{len(kept):3}", *kept]
            path.write_text("\n".join(lines) + "\n")
        return cuts + self.inputs[recording][2:]

    def settings(self, recording: Recording, inputs: list[Path], systems: str, bands: str, single: bool) -> list[Array]:
        """With and without the length, kinematic and moving-base, at two elevation masks."""
        return [
            self.run(inputs, systems, bands, single, length, "-p", mode, "-m", mask)[0]
            for length, mode, mask in itertools.product((0.0, recording.length), ("2", "4"), ("10", "15"))
        ]

    def best(self, recording: Recording, systems: str, bands: str, single: bool) -> Array:
        tables = self.settings(recording, self.inputs[recording], systems, bands, single)
        return max(tables, key=lambda table: merit(recording.count(table)))

    def run(
        self, inputs: list[Path], systems: str, bands: str, single: bool, length: float, *options: str
    ) -> tuple[Array, float]:
        """Rows like ours, and the CPU seconds."""
        settings = {
            "pos1-posmode": "movingbase",
            "pos1-navsys": sum(_RTKLIB_SYSTEMS[each] for each in systems),
            "pos2-armode": "instantaneous" if single else "continuous",
            "pos2-gloarmode": "on",
            "pos2-aroutcnt": 100,
            "ant2-postype": "single",
            "pos2-baselen": length,
            "pos2-basesig": 0.01,
            "out-solformat": "enu",
        }
        config = self._folder / "rtklib.conf"
        config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        command = ["rnx2rtkp", "-k", config, "-f", str(len(bands)), *options, *inputs]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        if all(line.startswith("%") for line in lines):
            return np.zeros((0, 4)), seconds
        east, north, up, quality, age = np.loadtxt(lines, comments="%", usecols=(2, 3, 4, 5, 13), ndmin=2).T
        return np.column_stack([quality == 1, north, east, -up])[(quality < 5) & (np.abs(age) < 0.1)], seconds


def merit(counts: Sequence[int]) -> int:
    """A wrong fix costs ten right ones."""
    return counts[0] - 10 * counts[1]
