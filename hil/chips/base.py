"""What all virtual chips share: registers, a reset that takes time, an oscillator of their own, and faults.

They take no constant from the drivers, so a slip on one side shows against the other.
"""

import abc
import errno
import math
import operator
import os
from typing import ClassVar

import numpy as np

from ahrsd.drivers.i2c import Clock
from ahrsd.hil.chips.physics import Physics
from ahrsd.samples import Array

LOOK_AHEAD = 0.15
"""Seconds of motion worked out at a time, since the source costs the same for one sample as for fifty"""


class VirtualChip(abc.ABC):
    """Faults: set `absent`, `frozen` or `ignored_registers`, call `reset`, or change `registers` directly."""

    address: int
    defaults: ClassVar[dict[int, int]]
    """Registers that are not zero after a reset. A bank is the high byte of the number."""
    reset_time: ClassVar[float]
    """Seconds for which the chip ignores writes after a reset"""
    reset_bit: ClassVar[tuple[int, int]] = (-1, 0)
    """The register and mask of the bit that resets it, and that reads as set until that is done"""
    backlog: ClassVar[int] = 1
    """The most samples that can matter after a long silence"""

    def __init__(self, name: str, physics: Physics, clock: Clock, clock_error: float) -> None:
        self.name = name
        self.physics = physics
        self.clock = clock
        self.clock_error = clock_error
        """By how much its oscillator runs fast: 0.01 is 1 %"""
        self.magnetometer: VirtualMagnetometer | None = None
        """The one in the same package"""
        self.host: VirtualChip | None = None
        """The IMU in the same package, if this chip was made by its own name and cannot be had without one"""
        self.frozen = False
        """Every sample repeats the last one, through any reset"""
        self.ignored_registers: set[int] = set()
        self.registers = bytearray(0x500)
        self.hung = False
        """It answers nothing until it has been without power"""
        self._absent = False
        self._pointer = 0
        self._period: float | None = None
        self._next_sample = 0.0
        self._ahead: list[list[float]] = []
        self._last: list[float] | None = None
        self.reset()
        self._ready = -math.inf

    @property
    def absent(self) -> bool:
        """Unplugged. It comes back as from power-on."""
        return self._absent

    @absent.setter
    def absent(self, absent: bool) -> None:
        if self._absent and not absent:
            self.reset()
            for chip in self, self.magnetometer or self:
                chip.hung = False
        self._absent = absent

    def reset(self) -> None:
        self.registers[:] = bytes(len(self.registers))
        for register, value in self.defaults.items():
            self.registers[register] = value
        self._ready = self.clock() + self.reset_time
        self._period = None

    def reset_by_command(self) -> None:
        self.reset()

    def answers(self) -> bool:
        return not (self._absent or self.hung)

    def exchange(self, written: bytes, wanted: int) -> bytes:
        self.catch_up()
        if written:
            self._pointer = self.point(written[0])
            for value in written[1:]:
                self._write(self.banked(self._pointer), value)
                self._pointer = self.following(self._pointer)
            if len(written) > 1:
                self.catch_up()
        return self._read(wanted)

    def _read(self, wanted: int) -> bytes:
        data, resetting = bytearray(), self.reset_bit[0] if self.clock() < self._ready else None
        for _ in range(wanted):
            register = self.banked(self._pointer)
            data.append(self.load(register) | self.reset_bit[1] if register == resetting else self.load(register))
            self._pointer = self.following(self._pointer)
        return bytes(data)

    def _write(self, register: int, value: int) -> None:
        if register in self.ignored_registers or self.clock() < self._ready:
            return
        if register == self.reset_bit[0] and value & self.reset_bit[1]:
            self.reset_by_command()
        else:
            self.store(register, value)

    def catch_up(self) -> None:
        """Make the samples that have come due."""
        now, rate = self.clock(), self.rate()
        period = 1 / (rate * (1 + self.clock_error)) if rate else None
        if period != self._period:
            self._period, self._ahead = period, []
            self._next_sample = now + (period or 0.0)
        if period is None or now < self._next_sample:
            return
        if (skipped := int((now - self._next_sample) / period) - self.backlog) > 0:
            self._next_sample += skipped * period
            del self._ahead[:skipped]
        while self._next_sample <= now:
            if not self._ahead:
                count = math.ceil((now + LOOK_AHEAD - self._next_sample) / period)
                self._ahead = self.sense(self._next_sample + period * np.arange(count), period).tolist()
            self.sample(self._ahead.pop(0))
            self._next_sample += period

    def sample(self, values: list[float]) -> None:
        if not (self.frozen and self._last):
            self._last = list(map(operator.add, values, self.biases()))
        self.publish(self._last)

    def measure_once(self, finished: float) -> None:
        self.sample(self.sense(np.array([finished]), 0.0)[0].tolist())

    def put(self, register: int, data: bytes) -> None:
        self.registers[register : register + len(data)] = data

    def point(self, byte: int) -> int:
        return byte

    def following(self, register: int) -> int:
        return (register + 1) & 0xFF

    def banked(self, register: int) -> int:
        return register

    def load(self, register: int) -> int:
        return self.registers[register]

    def store(self, register: int, value: int) -> None:
        self.registers[register] = value

    @abc.abstractmethod
    def rate(self) -> float | None:
        """Nominal samples a second, as the registers now stand."""

    @abc.abstractmethod
    def sense(self, t: Array, period: float) -> Array: ...

    @abc.abstractmethod
    def biases(self) -> list[float]: ...

    @abc.abstractmethod
    def publish(self, values: list[float]) -> None:
        """Put a sample, in SI units and µT, into the registers."""


class VirtualImu(VirtualChip):
    fifo_size: int
    fifo_register: ClassVar[int | None] = None
    """The one that gives the FIFO's bytes for as long as a read goes on"""
    gyro_density: ClassVar[float]
    """°/s/√Hz"""
    accel_density: ClassVar[float]
    """g/√Hz"""
    backlog = 600
    _bytes_before_drop = -1

    def reset(self) -> None:
        super().reset()
        self.empty_fifo()

    def empty_fifo(self) -> None:
        self.fifo = bytearray()
        self.overflowed = False

    def drop_byte(self, after: int = 0) -> None:
        """Lose a byte of the FIFO while it is being read, as a glitch on the clock line does."""
        self._bytes_before_drop = after

    def _read(self, wanted: int) -> bytes:
        if self.banked(self._pointer) != self.fifo_register:
            return super()._read(wanted)
        if self._bytes_before_drop >= 0:
            return bytes(self.pop() for _ in range(wanted))
        data, self.fifo = self.fifo[:wanted], self.fifo[wanted:]
        return bytes(data).ljust(wanted, b"\xff")

    def pop(self) -> int:
        if self._bytes_before_drop == 0:
            del self.fifo[:1]
        self._bytes_before_drop -= 1
        return self.fifo.pop(0) if self.fifo else 0xFF

    def push(self, record: bytes) -> None:
        """A full FIFO loses its oldest bytes."""
        self.fifo += record
        if len(self.fifo) > self.fifo_size:
            del self.fifo[: -self.fifo_size]
            self.overflowed = True

    def sense(self, t: Array, period: float) -> Array:
        bandwidth, delay = self.low_pass()
        gyro_noise = math.radians(self.gyro_density) * math.sqrt(bandwidth)
        accel_noise = 9.80665 * self.accel_density * math.sqrt(bandwidth)
        return self.physics.inertial(t - delay - period / 2, t - delay + period / 2, gyro_noise, accel_noise)

    def biases(self) -> list[float]:
        return [*self.physics.accel_bias.tolist(), *self.physics.gyro_bias.tolist()]

    def publish(self, values: list[float]) -> None:
        per_g, per_degree = self.sensitivity()
        per_force, per_rate = per_g / 9.80665, math.degrees(per_degree)
        ax, ay, az, gx, gy, gz = values
        accel = [quantised(ax * per_force), quantised(ay * per_force), quantised(az * per_force)]
        gyro = [quantised(gx * per_rate), quantised(gy * per_rate), quantised(gz * per_rate)]
        self.record(accel, gyro, self.physics.celsius(self._next_sample))

    @abc.abstractmethod
    def low_pass(self) -> tuple[float, float]:
        """Bandwidth in Hz and group delay in seconds."""

    @abc.abstractmethod
    def sensitivity(self) -> tuple[float, float]:
        """Counts for 1 g and for 1°/s."""

    @abc.abstractmethod
    def record(self, accel: list[int], gyro: list[int], celsius: float) -> None: ...


class VirtualMagnetometer(VirtualChip):
    noise: ClassVar[float]
    """µT"""
    measuring_time: ClassVar[float]

    def sense(self, t: Array, period: float) -> Array:
        return self.physics.field(t - self.measuring_time / 2, self.noise / math.sqrt(self.averaged()))

    def averaged(self) -> int:
        """How many measurements, each with `noise`, make one sample."""
        return 1

    def biases(self) -> list[float]:
        biases: list[float] = self.physics.hard_iron.tolist()
        return biases


def not_acknowledged() -> OSError:
    return OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))


def quantised(counts: float, limit: int = 32767) -> int:
    return limit if counts > limit else round(counts) if counts > -limit - 1 else -limit - 1


def second_order(bandwidth: float) -> tuple[float, float]:
    return bandwidth, 0.225 / bandwidth
