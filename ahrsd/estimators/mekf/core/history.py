"""The last few seconds of the gyro frame's integrals, so that late measurements meet the state of their own time."""

from ahrsd import vectors
from ahrsd.samples import Vector
from ahrsd.vectors import Quaternion

LAST_SLOT = 1023
SPACING = 0.003
"""At least this far apart, the slots span three seconds or more at any sample rate."""
LOOK_AHEAD = 0.15


class History:
    def __init__(self) -> None:
        self.count = 0
        self._head = 0
        self._t = [0.0] * 1024
        self._attitude = [vectors.IDENTITY] * 1024
        self._delta_velocity = [vectors.ZERO] * 1024
        self._bias_removed = [vectors.ZERO] * 1024
        """The integral of the gyro bias that was taken off the samples"""

    def append(self, t: float, attitude: Quaternion, delta_velocity: Vector, gyro_bias: Vector) -> None:
        removed = vectors.ZERO
        if self.count:
            removed = vectors.add_scaled(self._bias_removed[self._head], gyro_bias, t - self._t[self._head])
        if self.count < 2 or self._t[self._head] - self._t[(self._head - 1) & LAST_SLOT] >= SPACING:
            self._head = (self._head + 1) & LAST_SLOT
            self.count = min(self.count + 1, LAST_SLOT)
        self._t[self._head] = t
        self._attitude[self._head] = attitude
        self._delta_velocity[self._head] = delta_velocity
        self._bias_removed[self._head] = removed

    def oldest(self) -> float:
        return self._t[(self._head - self.count + 1) & LAST_SLOT]

    def newest(self) -> float:
        return self._t[self._head]

    def covers(self, t: float) -> bool:
        return self.count >= 2 and self.oldest() <= t <= self.newest() + LOOK_AHEAD

    def attitude(self, t: float) -> Quaternion:
        before, after, share = self._around(t)
        a, b = self._attitude[before], self._attitude[after]
        rest = 1 - share
        return vectors.normalised(
            (
                a[0] * rest + b[0] * share,
                a[1] * rest + b[1] * share,
                a[2] * rest + b[2] * share,
                a[3] * rest + b[3] * share,
            )
        )

    def delta_velocity(self, t: float) -> Vector:
        before, after, share = self._around(t)
        return vectors.towards(self._delta_velocity[before], self._delta_velocity[after], share)

    def overturn(self, t: float, gyro_bias: Vector) -> Vector:
        """By how much the frame has turned too far since `t`, about the body axes, if `gyro_bias` held all along."""
        if self.count < 2 or t >= self.newest():
            return vectors.ZERO
        start = max(t, self.oldest())
        before, after, share = self._around(start)
        then = vectors.towards(self._bias_removed[before], self._bias_removed[after], share)
        return vectors.add_scaled(
            vectors.subtract(then, self._bias_removed[self._head]), gyro_bias, self.newest() - start
        )

    def force(self, t: float, reach: float) -> Vector:
        """The mean specific force within `reach` seconds of `t`."""
        start, end = self._window(t, reach)
        return vectors.scaled(vectors.subtract(self.delta_velocity(end), self.delta_velocity(start)), 1 / (end - start))

    def rate(self, t: float, reach: float) -> Vector:
        start, end = self._window(t, reach)
        turn = vectors.to_rotation_vector(vectors.multiply(self.attitude(end), vectors.conjugate(self.attitude(start))))
        return vectors.scaled(turn, 1 / (end - start))

    def _window(self, t: float, reach: float) -> tuple[float, float]:
        middle = vectors.clamped(t, self.oldest(), self.newest())
        return max(middle - reach, self.oldest()), min(middle + reach, self.newest())

    def _around(self, t: float) -> tuple[int, int, float]:
        back = 1
        while back < self.count - 1 and self._t[(self._head - back) & LAST_SLOT] > t:
            back += 1
        before, after = (self._head - back) & LAST_SLOT, (self._head - back + 1) & LAST_SLOT
        return before, after, (t - self._t[before]) / (self._t[after] - self._t[before])
