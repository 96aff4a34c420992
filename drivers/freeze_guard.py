"""Tells a frozen IMU from a quiet one: a living sensor's noise keeps changing its last digit."""

import math

from ahrsd.drivers.chips.base import ChipFault, Frame, Imu
from ahrsd.earth import STANDARD_GRAVITY

FALSE_ALARM = 1e-12
FEWEST_REPEATS = 16


def chance_of_repeat(sigma: float) -> float:
    """At most, for three axes with noise of `sigma` counts."""
    return math.erf(0.5 / (sigma * math.sqrt(2))) ** 3


def _beyond_chance(chance: float) -> float:
    # Twice as many, because the low-pass filter makes neighbouring samples alike.
    return max(FEWEST_REPEATS, 2 * math.log(FALSE_ALARM) / math.log(chance))


class FreezeGuard:
    """Holds back a frame that equals the one before, until a different one shows that the chip is alive.

    A quiet gyro or accelerometer often repeats by itself, so such frames pass until there are too many for chance.
    """

    def __init__(self, imu: Imu) -> None:
        root_bandwidth = math.sqrt(0.15 / imu.period)  # less than any of our filters lets through
        accel = chance_of_repeat(imu.noise[0] * 1e-6 * STANDARD_GRAVITY * root_bandwidth / imu.accel_scale)
        gyro = chance_of_repeat(math.radians(imu.noise[1] / 1000) * root_bandwidth / imu.gyro_scale)
        self._most_accels, self._most_gyros = _beyond_chance(accel), _beyond_chance(gyro)
        self._previous: Frame = ()
        self._accels = self._gyros = self._frames_seen = 0
        self._held: list[float] = []

    def discard_held(self) -> None:
        self._held.clear()

    def release(self, stamps: list[float], frames: list[Frame]) -> tuple[list[float], list[Frame]]:
        kept_stamps: list[float] = []
        kept_frames: list[Frame] = []
        for stamp, frame in zip(stamps, frames, strict=True):
            previous, self._previous = self._previous or frame, frame
            self._frames_seen += 1
            self._accels = self._accels + 1 if frame[:3] == previous[:3] else 0
            self._gyros = self._gyros + 1 if frame[3:] == previous[3:] else 0
            if self._frames_seen in (self._accels, self._gyros):
                continue  # it has not changed since the start, and may have been frozen before
            if frame == previous:
                self._held.append(stamp)
                continue
            if self._held:
                kept_stamps += self._held
                kept_frames += [previous] * len(self._held)
                self._held.clear()
            kept_stamps.append(stamp)
            kept_frames.append(frame)
        if self._accels > self._most_accels or self._gyros > self._most_gyros:
            raise ChipFault("is frozen, and repeats one sample")
        return kept_stamps, kept_frames
