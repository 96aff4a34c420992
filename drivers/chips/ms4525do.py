"""TE MS4525DO, the differential kind with output type A that airspeed kits use. It has no registers."""

from typing import ClassVar

from ahrsd.drivers.chips.base import BadData, PressureSensor, Waits
from ahrsd.drivers.i2c import Device

PASCALS_PER_PSI = 6894.757
FRESH, STALE, FAULTY = 0, 2, 3
TOP = 0x3FFF
MEASURE = b"\x00"
BNO055_IDENTITY = b"\xa0\xfb\x32\x0f"


def _fields(data: bytes) -> tuple[int, int, float]:
    """Status, pressure in counts, and °C."""
    return data[0] >> 6, int.from_bytes(data[:2]) & TOP, (int.from_bytes(data[2:]) >> 5) * 200 / 2047 - 50


class Ms4525do(PressureSensor):
    addresses = (0x28,)
    identities: ClassVar = {b"": "ms4525do"}
    age = 0.025
    """Between the usual kind, which measures all the time, and the low-power kind, asked at the last read"""

    def __init__(self, device: Device, name: str, psi: float) -> None:
        super().__init__(device, name)
        self._scale = 2 * psi * PASCALS_PER_PSI / (0.8 * TOP)  # the range lies between 10% and 90% of the counts

    @classmethod
    def identify(cls, device: Device) -> str | None:
        """By the form of two answers. A chip with registers would have moved on to others in the second."""
        answers = device.receive(4), device.receive(4)
        (status, counts, celsius), (_, again, warmth) = map(_fields, answers)
        steady = abs(counts - again) < 500 and abs(celsius - warmth) < 2 and len(set(answers[0])) > 1
        sound = status in (FRESH, STALE) and 0 < counts < TOP and -40 < celsius < 125
        return "ms4525do" if steady and sound and BNO055_IDENTITY not in answers else None

    def reset(self) -> Waits:
        self.configuration = {}
        self.device.send(MEASURE)
        yield 0.01

    def measure(self) -> float | None:
        status, counts, _ = _fields(self.device.receive(4))
        self.device.send(MEASURE)  # the low-power kind measures only when asked
        if status == FAULTY:
            raise BadData("reports a fault of its own: replace it")
        if status != FRESH:
            return None
        if counts in (0, TOP):
            raise BadData("is at the end of its range: it is too fast for this sensor, or a tube is pinched")
        return (counts - TOP / 2) * self._scale
