"""From a running chip to samples that can be trusted.

I2C has no checksum, and noise or a brown-out can change a chip's range or shift its FIFO. Reading everything back
at each poll would cost more than the data. So a reading is passed on unchecked only while it stays near the last one
that was checked, and for a short time; otherwise the chip is checked first. Damage that moves a reading gets caught
before that reading leaves, and damage that does not has done no harm yet.
"""

import abc
import array
import itertools
import math
from typing import Any

import numpy as np

from ahrsd.drivers.chips.base import (
    FULL_SCALE,
    LONGEST_TRANSFER,
    BadData,
    Chip,
    ChipFault,
    Frame,
    Imu,
    Magnetometer,
    PressureSensor,
    misaligned,
)
from ahrsd.drivers.freeze_guard import FALSE_ALARM, FreezeGuard, chance_of_repeat
from ahrsd.drivers.sample_clock import ClockSlip, SampleClock
from ahrsd.samples import ChipSample, ImuBatch, MagSample, PitotPressure, StaticPressure, Vector

CHECK_INTERVAL = 0.25
UNCHECKED_RATE = math.radians(5.0)
UNCHECKED_ACCELERATION = 2.5
"""m/s². Halving gravity changes at least one axis by more."""
UNCHECKED_FIELD = 4.0
FIELD_PATIENCE = 0.35
TEMPERATURE_INTERVAL = 1.0
PRESSURE_INTERVAL = 0.05


class Stream(abc.ABC):
    patience: float
    """Seconds without a sample after which the chip is restarted"""

    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        self._others = itertools.cycle([register for register in chip.configuration if register not in chip.critical])
        self._check_due = -math.inf

    @abc.abstractmethod
    def read(self, now: float) -> ChipSample | None: ...

    @abc.abstractmethod
    def facts(self) -> dict[str, Any]: ...

    def interrupt(self) -> None:  # noqa: B027 (only a FIFO has anything to lose)
        """Something was lost or spoiled."""

    def _check(self, now: float) -> None:
        self.chip.verify(self.chip.critical)
        if now >= self._check_due:
            self.chip.verify(itertools.islice(self._others, 1))
            self._check_due = now + CHECK_INTERVAL


class ImuStream(Stream):
    patience = 0.15

    def __init__(self, chip: Imu) -> None:
        super().__init__(chip)
        self._imu = chip
        self._clock = chip.device.wire.clock
        self._sample_clock = SampleClock(chip.period, chip.delay + chip.left_behind * chip.period)
        self._accel_leeway = int(UNCHECKED_ACCELERATION / chip.accel_scale)
        self._gyro_leeway = int(UNCHECKED_RATE / chip.gyro_scale)
        self._checked: Frame = (0,) * 6
        self._freeze_guard = FreezeGuard(chip)
        self._stamps: list[float] = []
        self._frames: list[Frame] = []
        self._temperature: float | None = None
        self._temperature_due = -math.inf
        self._clipped = 0
        self._flush_wanted = True

    def interrupt(self) -> None:
        self._flush_wanted = True

    def facts(self) -> dict[str, Any]:
        return {
            "rate": round(1 / self._sample_clock.period, 2),
            "temperature": None if self._temperature is None else round(self._temperature, 1),
            "clipped": self._clipped,
        }

    def read(self, now: float) -> ImuBatch | None:
        if self._flush_wanted:
            self._flush()
            return None
        before = self._clock()
        size = self._imu.waiting()
        after = self._clock()
        frames = self._imu.take(size) if size else None
        if not frames:
            return None
        try:
            self._stamps += self._sample_clock.stamps(len(frames), before, after)
        except ClockSlip:
            self._imu.verify(self._imu.configuration)
            raise BadData("did not keep its sample rate, so there is a gap in the samples") from None
        self._frames += frames  # they wait here for the next poll if the chip misses a transfer of the check
        if now >= self._check_due or self._strays(self._frames):
            self._check_frames(self._frames, now)
        stamps, frames, self._stamps, self._frames = self._stamps, self._frames, [], []
        return self._batch(*self._freeze_guard.release(stamps, frames))

    def _flush(self) -> None:
        self._imu.flush()
        self._sample_clock.lose_count()
        self._freeze_guard.discard_held()
        self._stamps, self._frames = [], []
        self._check_due = -math.inf
        self._flush_wanted = False

    def _strays(self, frames: list[Frame]) -> bool:
        a, b, c, p, q, r = self._checked
        accel, gyro = self._accel_leeway, self._gyro_leeway
        for x, y, z, u, v, w in frames:
            if not (-accel <= x - a <= accel and -accel <= y - b <= accel and -accel <= z - c <= accel):
                return True
            if not (-gyro <= u - p <= gyro and -gyro <= v - q <= gyro and -gyro <= w - r <= gyro):
                return True
        return False

    def _check_frames(self, frames: list[Frame], now: float) -> None:
        self._check(now)
        self._imu.check_alignment()
        if any(set(frame) == {0} for frame in frames):
            raise ChipFault("is frozen, and reads zero on every axis")
        if any(set(frame) == {-1} for frame in frames):  # what a bus reads when nothing drives it
            raise misaligned()
        self._checked = frames[-1]
        if now >= self._temperature_due:
            self._temperature, self._temperature_due = self._imu.temperature(), now + TEMPERATURE_INTERVAL

    def _batch(self, stamps: list[float], frames: list[Frame]) -> ImuBatch | None:
        if not frames:
            return None
        count, gyro_scale, accel_scale = len(frames), self._imu.gyro_scale, self._imu.accel_scale
        counts: list[int] = []
        gyro: list[float] = []
        accel: list[float] = []
        for x, y, z, u, v, w in frames:
            counts += x, y, z, u, v, w
            gyro += u * gyro_scale, v * gyro_scale, w * gyro_scale
            accel += x * accel_scale, y * accel_scale, z * accel_scale
        clipped = None
        if max(counts) >= FULL_SCALE or min(counts) <= -FULL_SCALE:
            clipped = np.abs(frames).reshape(-1, 2, 3)[:, ::-1].max(axis=2) >= FULL_SCALE
            self._clipped += int(clipped.any(axis=1).sum())
        # Just after a wake-up each kind of NumPy call costs ten times its usual, and this kind is the plainest.
        values = array.array("d", stamps + gyro + accel)
        return ImuBatch(
            np.ndarray(count, float, values),
            np.ndarray((count, 3), float, values, count * values.itemsize),
            np.ndarray((count, 3), float, values, 4 * count * values.itemsize),
            self._temperature,
            clipped,
        )


class MagnetometerStream(Stream):
    patience = FIELD_PATIENCE

    def __init__(self, chip: Magnetometer, rate: float) -> None:
        super().__init__(chip)
        self._magnetometer = chip
        self._interval = 1 / rate
        self._due = -math.inf
        self._checked: Vector = (0.0, 0.0, 0.0)
        self._previous: Vector | None = None
        self._repeats = 0
        self._most_repeats = math.log(FALSE_ALARM) / math.log(chance_of_repeat(chip.noise))
        self._changed = 0.0

    def facts(self) -> dict[str, Any]:
        return {"field": round(math.hypot(*self._previous), 1) if self._previous else None}

    def read(self, now: float) -> MagSample | None:
        if now < self._due:
            return None
        # Due a little early, so that jitter does not put a reading off by a whole poll.
        self._due = max(self._due + self._interval, now + 0.8 * self._interval)
        field = self._magnetometer.measure()
        if field is None or self.chip.device.wire.clock() - now > LONGEST_TRANSFER:
            return None
        self._repeats = self._repeats + 1 if field == self._previous else 0
        if not self._repeats:
            self._changed = now
        self.patience = FIELD_PATIENCE + now - self._changed  # repeats are held back, but are not silence
        if self._repeats >= self._most_repeats or not any(field):
            raise ChipFault("is frozen, and repeats one sample")
        previous, self._previous = self._previous, field
        if self._repeats or previous is None:  # the first may be what a frozen chip has read all along
            return None
        if now >= self._check_due or math.dist(field, self._checked) > UNCHECKED_FIELD:
            self._check(now)
            self._checked = field
        return MagSample(now - self._magnetometer.age, field)


class PressureStream(Stream):
    """Only a pressure that differs from the last is passed on, so a frozen chip is a silent one."""

    patience = 2.0

    def __init__(self, chip: PressureSensor, kind: type[StaticPressure | PitotPressure]) -> None:
        super().__init__(chip)
        self._sensor, self._kind = chip, kind
        self._due = -math.inf
        self._previous: float | None = None

    def facts(self) -> dict[str, Any]:
        return {"pressure": None if self._previous is None else round(self._previous, 1)}

    def read(self, now: float) -> StaticPressure | PitotPressure | None:
        if now < self._due:
            return None
        self._due = max(self._due + PRESSURE_INTERVAL, now + 0.8 * PRESSURE_INTERVAL)
        pressure = self._sensor.measure()
        if now >= self._check_due:
            self._check(now)
        if pressure is None or self.chip.device.wire.clock() - now > LONGEST_TRANSFER:
            return None
        previous, self._previous = self._previous, pressure
        return None if previous in (None, pressure) else self._kind(now - self._sensor.age, pressure)
