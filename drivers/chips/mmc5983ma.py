"""MEMSIC MMC5983MA.

Its bridge has a large offset that moves with temperature. A coil pulse reverses the response to the field but not the
offset, so a reversed measurement between two ordinary ones gives the offset, even while the vehicle turns.
"""

import collections
import math
import struct
from typing import ClassVar, NamedTuple

from ahrsd.drivers.chips.base import MICROTESLA_PER_GAUSS, ChipFault, Magnetometer, Waits, saturated
from ahrsd.samples import Vector

DATA, CONTROL_0, CONTROL_1 = 0x00, 0x09, 0x0A
MEASURE, SET, RESET = 0x01, 0x08, 0x10
DONE = 0x01
MEASURING_TIME = 0.008
OFFSET_INTERVAL = 5.0
LONGEST_REVERSAL = 0.5
"""Over more seconds than this, a turn is too far from a straight line"""
HIGHEST = 2**18 - 1
SCALE = MICROTESLA_PER_GAUSS / 16384


class _Reading(NamedTuple):
    t: float
    polarity: int
    counts: list[int]


class Mmc5983ma(Magnetometer):
    addresses = (0x30,)
    identity_register = 0x2F
    identities: ClassVar = {b"\x30": "mmc5983ma"}

    def reset(self) -> Waits:
        self.configuration = {}  # its control registers cannot be read, so each measurement is asked for singly
        self._asked: float | None = None
        self._polarity = 1
        self._offset: list[float] | None = None
        self._offset_due = -math.inf
        self._recent: collections.deque[_Reading] = collections.deque(maxlen=3)
        self.write(CONTROL_1, 0x80)
        yield 0.02
        self.write(CONTROL_0, SET)

    def start(self) -> Waits:
        yield from self.reset()
        for _ in range(20):
            yield 1.25 * MEASURING_TIME
            if self.measure():
                self._asked = None
                return
        raise ChipFault("did not accept the command to measure: it may be faulty or a counterfeit")

    def measure(self) -> Vector | None:
        now, asked, polarity = self.device.wire.clock(), self._asked, self._polarity
        self._asked = None
        counts = None if asked is None else self._counts()
        if asked is None or counts is None:
            self._ask()
            return None
        self._recent.append(_Reading(asked, polarity, counts))
        if polarity < 0 or now >= self._offset_due:
            self._reverse(now)
        else:
            self._ask()
        if min(counts) == 0 or max(counts) == HIGHEST:
            self._recent.clear()
            raise saturated()
        if [reading.polarity for reading in self._recent] == [1, -1, 1]:
            self._learn_offset(*self._recent)
        if self._offset is None:
            return None
        self.age = now - asked - MEASURING_TIME / 2
        x, y, z = (polarity * SCALE * (count - offset) for count, offset in zip(counts, self._offset, strict=True))
        return x, y, -z  # its own axes are left-handed

    def _learn_offset(self, first: _Reading, reverse: _Reading, last: _Reading) -> None:
        if 0 < last.t - first.t < LONGEST_REVERSAL:
            share = (reverse.t - first.t) / (last.t - first.t)
            axes = zip(first.counts, reverse.counts, last.counts, strict=True)
            self._offset = [(a + share * (c - a) + b) / 2 for a, b, c in axes]
        else:
            self._offset_due = -math.inf

    def _ask(self) -> None:
        self._asked = self.timed_write(CONTROL_0, MEASURE)

    def _reverse(self, now: float) -> None:
        """The pulse needs a millisecond to settle, so the next measurement waits for the next call."""
        self.write(CONTROL_0, RESET if self._polarity > 0 else SET)
        self._polarity, self._offset_due = -self._polarity, now + OFFSET_INTERVAL

    def _counts(self) -> list[int] | None:
        x, y, z, low_bits, status = struct.unpack(">3HBxB", self.read(DATA, 9))
        if not status & DONE:
            return None
        return [x << 2 | low_bits >> 6, y << 2 | low_bits >> 4 & 3, z << 2 | low_bits >> 2 & 3]
