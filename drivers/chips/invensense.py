"""The FIFO that InvenSense's chips share: a stream of bytes, which one lost byte puts out of step.

Afterwards the count shows that it is out of step, but only if the FIFO was not emptied. So the end of the newest
record always stays behind: its padding where it has some that can be read apart, otherwise all of it.
"""

import struct
from typing import ClassVar

from ahrsd.drivers.chips.base import Frame, Imu, Waits, misaligned, overflow

GYRO_CODES = {250: 0, 500: 1, 1000: 2, 2000: 3}
ACCEL_CODES = {2: 0, 4: 1, 8: 2, 16: 3}
BYPASS = 0x02
AUXILIARY_MASTER = 0x20
FIFO_ON = 0x40
SLEEP = 0x40


class InvenSenseImu(Imu):
    addresses = (0x68, 0x69)
    count_register: ClassVar[int]
    data_register: ClassVar[int]
    record: ClassVar = struct.Struct(">6h")
    padding = 0
    left_behind = 1
    fifo_size = 512
    _padding_left = 0

    def waiting(self) -> int:
        return max(self._count() // self.record.size - self.left_behind, 0) * self.record.size

    def take(self, size: int) -> list[Frame]:
        data = self.read(self.data_register, self._padding_left + size - self.padding)[self._padding_left :]
        self._padding_left = self.padding
        return list(self.record.iter_unpack(data.ljust(size)))

    def check_alignment(self) -> None:
        # The count can be caught while the chip is writing a record, but not twice running.
        if self._count() % self.record.size and self._count() % self.record.size:
            raise misaligned()

    def _count(self) -> int:
        count = int.from_bytes(self.read(self.count_register, 2))
        # A full FIFO drops part of a record, which shifts every axis. Leave room for those made while we read.
        if count > self.fifo_size - 3 * self.record.size:
            raise overflow()
        return count - self._padding_left

    def reset_and_wake(self, user_ctrl: int, pwr_mgmt_1: int) -> Waits:
        """For the chips that have an auxiliary bus."""
        if self.read(user_ctrl)[0] & AUXILIARY_MASTER:
            # A reset within one of the master's transfers can hang the magnetometer until the power is cut.
            self.write(user_ctrl, 0x00)
            yield 0.01
        self.write(pwr_mgmt_1, 0x80)
        yield 0.1
        self.write(pwr_mgmt_1, 0x01)
        yield 0.015  # until it is awake, it may ignore other writes
