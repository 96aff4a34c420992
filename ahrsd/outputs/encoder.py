"""What a protocol provides."""

import abc
import math
from typing import TYPE_CHECKING, NamedTuple

from ahrsd.solution import Solution

if TYPE_CHECKING:
    from ahrsd.outputs.settings import StreamSettings


class Traffic(NamedTuple):
    """One kind of message, for sizing a serial link."""

    name: str
    most_bytes: int
    rate: float


class Every:
    """Picks the first frame of each period. The margin keeps jitter from moving it to the next frame."""

    def __init__(self, period: float) -> None:
        self._period, self._count = period, -math.inf

    def due(self, elapsed: float) -> bool:
        previous, self._count = self._count, math.floor((elapsed + 0.015) / self._period)
        return self._count > previous


class Encoder(abc.ABC):
    """Turns solutions into messages. It does no I/O and reads no clock."""

    def __init__(self, name: str, settings: "StreamSettings") -> None:
        self._name, self._settings = name, settings
        self._each_second = Every(1.0)

    @staticmethod
    @abc.abstractmethod
    def traffic(settings: "StreamSettings") -> list[Traffic]:
        """What a serial port must be able to carry."""

    @abc.abstractmethod
    def encode(self, solution: Solution, elapsed: float) -> list[bytes]:
        """`elapsed` is seconds since the stream's first message."""
