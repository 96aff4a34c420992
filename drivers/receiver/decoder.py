"""Receivers' bytes in, stamped samples out. It reads no clock and does no I/O, so a recording replays exactly."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec.structs import replace

from ahrsd import earth
from ahrsd.drivers.receiver import framer, nmea, ubx
from ahrsd.drivers.receiver.clock import ArrivalClock, LogClock
from ahrsd.drivers.receiver.framer import Frame, Framer
from ahrsd.samples import ReceiverBytes, ReceiverHeading, ReceiverSample

_SAME_EPOCH = 0.024
_DILUTION_LIFE = 2.5  # NAV-DOP comes once a second, and may follow the fix of its epoch
_RAW_EPOCHS_TO_WAIT_FOR_FIX = 3
_SENTENCES_IGNORED_AFTER_PVT = 20


class _Stream:
    """One receiver's messages."""

    def __init__(self, receiver: int, clock: ArrivalClock | LogClock) -> None:
        self._receiver = receiver
        self._stamp = functools.partial(clock.stamp, receiver)
        self._framer = Framer()
        self._nmea = nmea.NmeaReader(receiver, self._stamp)
        self._model = "u-blox"
        self._sentences_to_ignore = 0
        self._raw_tow = self._raw_arrival = self._fix_tow = self._next_fix_tow = math.nan
        self._tag_offset = 0.0
        self._dilution: tuple[float, float] | None = None
        self._raw_epochs_to_wait = _RAW_EPOCHS_TO_WAIT_FOR_FIX
        self._signals: int | None = None
        self._satellites: int | None = None
        self._readers = {
            framer.NAV_PVT: self._fix,
            framer.NAV_DOP: self._note_dilution,
            framer.NAV_RELPOSNED: self._relative_position,
            framer.RXM_RAWX: self._raw_epoch,
            framer.RXM_SFRBX: self._navigation_words,
            framer.MON_VER: self._version,
        }

    def feed(self, data: bytes, arrival: float) -> list[ReceiverSample]:
        samples: list[ReceiverSample] = []
        for frame in self._framer.feed(data, arrival):
            if frame.protocol == "UBX":
                reader = self._readers.get(frame.kind)
                if reader and (sample := reader(frame)):
                    samples.append(sample)
            elif frame.protocol == "NMEA":
                if frame.kind in nmea.FIX_SENTENCES and self._sentences_to_ignore:
                    self._sentences_to_ignore -= 1  # they repeat NAV-PVT, less well
                elif frame.kind in nmea.FIX_SENTENCES or frame.kind in nmea.HEADING_SENTENCES:
                    samples += self._nmea.read(frame)
        return samples

    def facts(self) -> dict[str, Any]:
        return {
            "frames": self._framer.frames,
            "damaged_frames": self._framer.damaged,
            "unreadable_sentences": self._nmea.unreadable,
            "signals": self._signals,
            "satellites": self._satellites,
        }

    def _version(self, frame: Frame) -> None:
        if version := ubx.version(frame.payload):
            self._model = version.model

    def _note_dilution(self, frame: Frame) -> None:
        self._dilution = ubx.horizontal_dilution(frame.payload)

    def _navigation_words(self, frame: Frame) -> ReceiverSample | None:
        return ubx.navigation_words(frame.payload, self._receiver)

    def _fix(self, frame: Frame) -> ReceiverSample | None:
        self._sentences_to_ignore, self._raw_epochs_to_wait = _SENTENCES_IGNORED_AFTER_PVT, _RAW_EPOCHS_TO_WAIT_FOR_FIX
        decoded = ubx.fix(frame.payload, self._receiver)
        if decoded is None:
            self._satellites = 0
            return None
        fix, gps_time = decoded
        self._fix_tow, self._next_fix_tow, self._satellites = fix.t, 2 * fix.t - self._fix_tow, fix.satellites
        epoch_arrival = self._raw_arrival if self._learn_tag_offset(fix.t) else frame.arrival
        time, span = (fix.t, earth.WEEK) if math.isnan(gps_time) else (gps_time, math.inf)
        t = self._stamp(time, span, epoch_arrival)
        hdop = self._dilution[1] if self._dilution and abs(fix.t - self._dilution[0]) < _DILUTION_LIFE else None
        return None if t is None else replace(fix, t=t, hdop=hdop)

    def _relative_position(self, frame: Frame) -> ReceiverSample | None:
        sample = ubx.relative_position(frame.payload, self._receiver)
        if sample is None:
            return None
        t = self._stamp(sample.t, earth.WEEK, frame.arrival)
        return None if t is None else replace(sample, t=t)

    def _raw_epoch(self, frame: Frame) -> ReceiverSample | None:
        payload = frame.payload
        tag = ubx.raw_time(payload)
        if tag is None:
            self._signals = 0
            return None
        (week, self._raw_tow), self._raw_arrival = tag, frame.arrival
        if not self._learn_tag_offset(self._fix_tow):
            self._learn_tag_offset(self._next_fix_tow)
        time = week * earth.WEEK + self._raw_tow - self._tag_offset
        # Only a fix vouches for the time. The tags have to do for a receiver that sends no NAV-PVT.
        t = self._stamp(time, math.inf, frame.arrival, exact=not self._raw_epochs_to_wait)
        self._raw_epochs_to_wait = max(self._raw_epochs_to_wait - 1, 0)
        if t is None:
            return None
        epoch = ubx.raw_epoch(payload, t, self._receiver, self._model)
        self._signals = len(epoch.system)
        return epoch

    def _learn_tag_offset(self, epoch_tow: float) -> bool:
        """Raw measurements are tagged by the receiver's clock, up to 13 ms from the GPS time of their epoch."""
        offset = (self._raw_tow - epoch_tow + earth.WEEK / 2) % earth.WEEK - earth.WEEK / 2
        same_epoch = abs(offset) < _SAME_EPOCH
        if same_epoch:
            self._tag_offset = offset
        return same_epoch


class ReceiverDecoder:
    """Decodes all the live receivers, whose stamps share one mapping from GPS time to the monotonic clock."""

    def __init__(self) -> None:
        self._clock = ArrivalClock()
        self._streams: dict[int, _Stream] = {}

    def feed(self, chunk: ReceiverBytes) -> list[ReceiverSample]:
        samples = self._stream(chunk.receiver).feed(chunk.data, chunk.t)
        # Of headings that arrive together only the last is fresh, and nothing in the others says how old they are.
        stale = [sample for sample in samples if type(sample) is ReceiverHeading][:-1]
        return [sample for sample in samples if not any(sample is old for old in stale)] if stale else samples

    def facts(self, receiver: int) -> dict[str, Any]:
        return self._stream(receiver).facts()

    def _stream(self, receiver: int) -> _Stream:
        if receiver not in self._streams:
            self._streams[receiver] = _Stream(receiver, self._clock)
        return self._streams[receiver]


def decode_log(chunks: Iterable[bytes], receiver: int = 0) -> Iterator[ReceiverSample]:
    """The samples in one receiver's log, with GPS time in seconds for `t`.

    A log that never states the date, such as one of NAV-RELPOSNED alone, counts from the start of its first week.
    """
    stream = _Stream(receiver, LogClock())
    for chunk in chunks:
        yield from stream.feed(chunk, 0.0)
