"""The second I2C bus of the MPUs and the ICM-20948, on which a built-in magnetometer sits."""

import math
from typing import ClassVar

from ahrsd.hil.chips.base import VirtualImu

LAST_TRANSFER = 0.005
"""Seconds for which the master may still use that bus after it was turned off"""


class ImuWithAuxiliaryBus(VirtualImu):
    master_register: ClassVar[int]
    bypass_register: ClassVar[int]
    _master_busy_until = -math.inf

    def bypassed(self) -> bool:
        """Whether that bus is connected to the main one."""
        return self.answers() and bool(self.registers[self.bypass_register] & 0x02) and not self._master_busy()

    def reset_by_command(self) -> None:
        if self.magnetometer and self._master_busy():
            self.magnetometer.hung = True  # cut off within a transfer
        super().reset_by_command()

    def store(self, register: int, value: int) -> None:
        if register == self.master_register and self.registers[register] & ~value & 0x20:
            self._master_busy_until = self.clock() + LAST_TRANSFER
        super().store(register, value)

    def _master_busy(self) -> bool:
        return bool(self.registers[self.master_register] & 0x20) or self.clock() < self._master_busy_until
