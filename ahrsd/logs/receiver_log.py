"""The logs of several receivers, UBX or RINEX, as one stream in order of time."""

import datetime
import gzip
import heapq
import itertools
import logging
import math
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from ahrsd.drivers.receiver.decoder import decode_log
from ahrsd.earth import GPS_EPOCH_UTC, WEEK
from ahrsd.errors import InputError
from ahrsd.gnss.interferometer import Interferometer
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.gnss.outcome import Outcome
from ahrsd.gnss.signals import band
from ahrsd.logs import rinex
from ahrsd.logs.receiver_formats import Damage, Start, look_at
from ahrsd.samples import GnssFix, NavigationWords, RawEpoch, ReceiverSample, RelativePosition, Vector

log = logging.getLogger(__name__)

Timed = RawEpoch | RelativePosition | GnssFix
Progress = Callable[[float], None]
_MOST_LOGS = 4
_CHUNK = 1 << 14
_MOST_UNDATED_WORDS = 2000


class Contents(msgspec.Struct):
    """What one log holds."""

    path: Path
    raw_epochs: int = 0
    reports: int = 0
    moving_base: bool = False
    first: float = math.inf
    last: float = -math.inf
    """GPS times of the raw epochs, or of the reports if there are none"""
    damage: str = ""


class Selection(NamedTuple):
    """None stands for all."""

    systems: list[int] | None = None
    bands: list[int] | None = None

    def of(self, epoch: RawEpoch) -> RawEpoch:
        """The other signals lose only their phase, so that they still help to find the position."""
        chosen = np.isin(epoch.system, self.systems or epoch.system.tolist())
        if self.bands:
            chosen &= np.isin(band(epoch.system, epoch.signal), self.bands)
        return replace(epoch, phase=np.where(chosen, epoch.phase, np.nan))


def _ignore(share: float) -> None:
    pass


def read_receiver_log(path: Path, receiver: int = 0, damage: Damage | None = None) -> Iterator[ReceiverSample]:
    """A receiver's own bytes or RINEX observations, plain or gzip."""
    if rinex.is_rinex(path):
        return rinex.read_observations(path, receiver)
    return decode_log(damage.watch(_chunks(path)) if damage else _chunks(path), receiver)


class ReceiverLogs:
    """Reads the orbits in all the files first, so that the earliest epochs can use those heard later."""

    def __init__(
        self,
        paths: Sequence[Path],
        navigation: Sequence[Path] = (),
        selection: Selection | None = None,
        progress: Progress = _ignore,
    ) -> None:
        if len(paths) > _MOST_LOGS:
            raise InputError(f"give the logs of at most {_MOST_LOGS} antennas, not {len(paths)}")
        for first, second in itertools.combinations(paths, 2):
            if first.samefile(second):
                raise InputError(f"{second} is given twice; each antenna needs a log of its own")
        starts = [_look_at(path) for path in paths]
        self._faults = {path: start.fault for path, start in zip(paths, starts, strict=True) if start.fault}
        # A moving base's own log is not needed, so it may be anything.
        if self._faults and not any(start.may_have_reports for start in starts):
            raise InputError(next(iter(self._faults.values())))
        self._selection = selection
        self.orbits = Orbits((each for path in navigation for each in rinex.read_navigation(path)), keep_all=True)
        self.contents = []
        for index, path in enumerate(paths):
            progress(index / len(paths))
            self.contents.append(Contents(path) if path in self._faults else self._take_stock(path))
        self.raw = len(paths) > 1 and all(each.raw_epochs for each in self.contents)
        """Whether carrier phase is used, or else the receivers' own NAV-RELPOSNED"""
        # One log of a rover stands for two antennas, with its moving base as the first.
        self._lone_rover = len(paths) == 1 and self.contents[0].moving_base
        self._check()

    def samples(self, progress: Progress = _ignore) -> Iterator[Timed]:
        total = max(sum(each.raw_epochs if self.raw else each.reports for each in self.contents), 1)
        streams = [self._stream(each.path, index + self._lone_rover) for index, each in enumerate(self.contents)]
        done = 0
        for sample in heapq.merge(*streams, key=lambda sample: sample.t):
            done += not isinstance(sample, GnssFix)
            progress(done / total)
            yield self._selection.of(sample) if self._selection and isinstance(sample, RawEpoch) else sample

    def solve(
        self, antennas_body: Sequence[Vector], single_epoch: bool = False, progress: Progress = _ignore
    ) -> Iterator[Outcome]:
        self.interferometer = interferometer = Interferometer(antennas_body, self.orbits, single_epoch=single_epoch)
        for sample in self.samples(progress):
            yield from interferometer.solve(sample)
        yield from interferometer.finish()

    def check_solvable(self, reasons: Collection[str]) -> None:
        """Given the reasons of all the outcomes, refuse logs in which no epoch could have been fixed."""
        if not reasons:
            spans = "; ".join(f"{each.path.name} covers {_span(each)}" for each in self.contents)
            raise InputError(f"the logs have no epochs in common: {spans}")
        if set(reasons) == {"no orbits"}:
            raise InputError(
                f"there are too few ephemerides for {_span(self.contents[0])}: give a RINEX navigation file of "
                "that time with --nav, or log RXM-SFRBX for a minute or more"
            )
        if self.raw and set(reasons) <= {"no orbits", "few satellites"}:
            raise InputError(
                "the logs share too few satellites with carrier phase and an ephemeris, of the systems and bands chosen"
            )

    def _stream(self, path: Path, receiver: int) -> Iterator[Timed]:
        samples = () if path in self._faults else read_receiver_log(path, receiver)
        if self.raw:
            return _without_strays(each for each in samples if isinstance(each, RawEpoch | GnssFix))
        # Some logs of NAV-RELPOSNED have no date, so all are brought into the week of one that has.
        start = max(each.first for each in self.contents if each.reports)
        reports = (each for each in samples if isinstance(each, RelativePosition))
        return _without_strays(replace(each, t=each.t + WEEK * round((start - each.t) / WEEK)) for each in reports)

    def _take_stock(self, path: Path) -> Contents:
        raw, reported = Contents(path), Contents(path)
        undated: list[NavigationWords] = []
        time: tuple[int, float] | None = None
        damage = Damage()
        for sample in read_receiver_log(path, damage=damage):
            if isinstance(sample, RawEpoch):
                raw.raw_epochs += 1
                raw.first, raw.last = min(raw.first, sample.t), max(raw.last, sample.t)
                time = sample.week, sample.tow
            elif isinstance(sample, RelativePosition):
                reported.reports += 1
                reported.moving_base |= sample.moving_base
                reported.first, reported.last = min(reported.first, sample.t), max(reported.last, sample.t)
            elif isinstance(sample, NavigationWords) and len(undated) < _MOST_UNDATED_WORDS:
                undated.append(sample)
            if time:
                for words in undated:
                    self.orbits.add_words(words, *time)
                undated.clear()
        raw.damage = reported.damage = damage.describe()
        return replace(raw, reports=reported.reports, moving_base=reported.moving_base) if raw.raw_epochs else reported

    def _check(self) -> None:
        if self.raw:
            if not self.orbits.ephemerides:
                raise InputError(
                    "there are no ephemerides: give a RINEX navigation file with --nav, "
                    "or log RXM-SFRBX for a minute or more"
                )
        elif (
            len(self.contents) == 1
            and not self._lone_rover
            and (self.contents[0].raw_epochs or self.contents[0].reports)
        ):
            raise InputError(
                "one log gives a baseline only if it has moving-base NAV-RELPOSNED; give one for each antenna"
            )
        elif not any(each.moving_base for each in self.contents) and not all(each.reports for each in self.contents):
            lacking = min(self.contents, key=lambda each: (each.raw_epochs, each.reports))
            raise InputError(
                self._faults.get(lacking.path)
                or f"{lacking.path} has no carrier phase: no RXM-RAWX and no RINEX observations. "
                "Log RXM-RAWX, or NAV-RELPOSNED from every receiver"
            )


def _span(contents: Contents) -> str:
    if contents.first > contents.last:
        return "nothing"
    if contents.first < 100 * WEEK:
        return f"seconds {contents.first:.0f} to {contents.last:.0f} of the week"
    first, last = (
        datetime.datetime.fromtimestamp(GPS_EPOCH_UTC + t, datetime.UTC) for t in (contents.first, contents.last)
    )
    return f"{first:%Y-%m-%d %H:%M:%S} to {last:%H:%M:%S} GPS time"


def _look_at(path: Path) -> Start:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file; receiver logs are read twice, so save the stream first")
    return Start("") if rinex.is_rinex(path) else look_at(path, _chunks(path))


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        content = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while chunk := content.read1(_CHUNK):
                yield chunk
        except (EOFError, zlib.error, gzip.BadGzipFile):
            log.warning("%s is cut short or damaged; reading stops there", path)


def _without_strays(samples: Iterable[Timed]) -> Iterator[Timed]:
    """One sample dated far in the future would hold back the rest of its log."""
    for sample, following in itertools.pairwise(itertools.chain(samples, [None])):
        if sample and (following is None or sample.t < following.t + 1):
            yield sample
