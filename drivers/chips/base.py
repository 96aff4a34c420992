"""What a chip's file must say. Timing, checking and recovery are done for it."""

import abc
import math
from collections.abc import Iterable, Iterator
from typing import ClassVar

from ahrsd.drivers.i2c import Device
from ahrsd.drivers.settings import ImuSettings
from ahrsd.earth import STANDARD_GRAVITY
from ahrsd.samples import Vector

Frame = tuple[int, ...]
"""Counts of the accelerometer's x, y and z, then the gyro's, in right-handed axes"""
Waits = Iterator[float]
"""Work that yields the seconds for which it must pause, since nothing here may sleep"""

MICROTESLA_PER_GAUSS = 100.0
LONGEST_TRANSFER = 0.05
"""One that took more seconds was held up, and the time of its measurement is not known"""
FULL_SCALE = 32700
"""Counts. Some chips stop a little short of 32767."""


class ChipFault(Exception):
    """The chip needs a restart. The message goes on from the chip's name."""


class BadData(Exception):
    """What was read is useless, but the chip can carry on. The message goes on from the chip's name."""


class Chip(abc.ABC):
    addresses: ClassVar[tuple[int, ...]]
    identity_register: ClassVar[int]
    identities: ClassVar[dict[bytes, str]]
    """The name of the model that gives each answer"""
    critical: ClassVar[tuple[int, ...]] = ()
    """The registers that decide what the numbers mean"""

    configuration: dict[int, int]
    """Values by register, written in this order and read back for as long as the chip runs"""

    def __init__(self, device: Device, name: str) -> None:
        self.device = device
        self.name = name

    @classmethod
    def identify(cls, device: Device) -> str | None:
        """The model's name. Writes nothing."""
        return cls.identities.get(device.read(cls.identity_register, len(next(iter(cls.identities)))))

    @classmethod
    def uncover(cls, device: Device) -> None:
        """Undo a state, left by an earlier program, in which the identity cannot be read."""
        return

    @abc.abstractmethod
    def reset(self) -> Waits: ...

    def start(self) -> Waits:
        yield from self.reset()
        for register, value in self.configuration.items():
            self.write(register, value)
        yield 0.1  # a gyro takes most of this to spin up
        self.verify(self.configuration, running=False)

    def read(self, register: int, length: int = 1) -> bytes:
        return self.device.read(register, length)

    def write(self, register: int, value: int) -> None:
        self.device.write(register, value)

    def verify(self, registers: Iterable[int], running: bool = True) -> None:
        for register in registers:
            found, wanted = self.read(register)[0], self.configuration[register]
            if found != wanted:
                what = f"its configuration (register 0x{register & 0xFF:02X} reads 0x{found:02X}, not 0x{wanted:02X})"
                raise ChipFault(
                    f"lost {what}: its supply dipped, or noise or another program changed it"
                    if running
                    else f"did not accept {what}: another program uses it, or it is faulty or a counterfeit"
                )


class Imu(Chip):
    period: float
    """Nominal seconds between samples"""
    delay: float
    """Group delay of the gyro's low-pass filter"""
    gyro_scale: float
    """rad/s for one count"""
    accel_scale: float
    """m/s² for one count"""
    left_behind = 0
    """How many of the newest samples `waiting` does not count"""
    bypass: ClassVar[dict[int, tuple[int, bool]]] = {}
    """By register, the bit and its state that connect a built-in magnetometer to the bus, in the order to set them"""
    noise: ClassVar[tuple[float, float]]
    """Typical densities of the accelerometer and the gyro, in µg/√Hz and m°/s/√Hz"""

    def __init__(self, device: Device, name: str, settings: ImuSettings) -> None:
        super().__init__(device, name)
        self.gyro_scale = math.radians(settings.gyro_range) / 32768
        self.accel_scale = STANDARD_GRAVITY * settings.accel_range / 32768
        self.plan(settings)

    @abc.abstractmethod
    def plan(self, settings: ImuSettings) -> None:
        """Set `configuration`, `period` and `delay`, and the scales if the range does not span 16 bits exactly."""

    @abc.abstractmethod
    def waiting(self) -> int:
        """How many bytes of whole records the FIFO holds. Raises `overflow()` when samples were lost."""

    @abc.abstractmethod
    def take(self, size: int) -> list[Frame]: ...

    @abc.abstractmethod
    def flush(self) -> None: ...

    @abc.abstractmethod
    def temperature(self) -> float: ...

    def check_alignment(self) -> None:
        """For a FIFO whose records carry no mark: raise `misaligned()` if the last read ended inside one."""


class Magnetometer(Chip):
    built_in: ClassVar[bool] = False
    """Inside an IMU, and so cut off from the bus while that starts"""
    age: float
    """How old, on average, the newest measurement is"""
    noise: ClassVar[float] = 1.3
    """The least standard deviation of an axis, in counts"""

    @abc.abstractmethod
    def measure(self) -> Vector | None:
        """The field in µT, or None when there is nothing new. Raises `saturated()` beyond the range."""

    def timed_write(self, register: int, value: int) -> float | None:
        """When the write took effect, or None if it was held up for too long to tell."""
        before = self.device.wire.clock()
        self.write(register, value)
        after = self.device.wire.clock()
        return after if after - before < LONGEST_TRANSFER else None


class PressureSensor(Chip):
    age: float
    """How old, on average, the newest measurement is"""

    @abc.abstractmethod
    def measure(self) -> float | None:
        """The newest pressure in Pa, even if it was read before, or None when there is none."""


class Barometer(PressureSensor):
    addresses = (0x76, 0x77)


def overflow() -> BadData:
    return BadData("overflowed its FIFO, so there is a gap in the samples: the daemon was held up or the bus is slow")


def misaligned() -> BadData:
    return BadData("gave FIFO data that was out of step, so there is a gap in the samples: the bus lost a byte")


def saturated() -> BadData:
    return BadData("is saturated: move it away from magnets, motors and power cables")


def estimated_delay(bandwidth: float) -> float:
    """The group delay of a second-order Butterworth filter, for chips whose maker states none."""
    return math.sqrt(2) / (math.tau * bandwidth)
