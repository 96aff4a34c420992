"""Virtual AK09916 and AK8963, the magnetometers inside InvenSense packages, and the AK09918."""

import struct
from collections.abc import Callable
from typing import ClassVar

from ahrsd.hil.chips.base import VirtualMagnetometer, quantised


class Akm(VirtualMagnetometer):
    address = 0x0C
    reset_time = 0.0001
    measuring_time = 0.0072
    first_status: ClassVar[int]
    second_status: ClassVar[int]
    mode_register: ClassVar[int]
    rates: ClassVar[dict[int, float]]
    reachable: Callable[[], bool] | None = None
    """Whether the IMU around it has connected it to the bus"""

    def answers(self) -> bool:
        return super().answers() and (self.reachable is None or self.reachable())

    def reset(self) -> None:
        super().reset()
        self._being_read = False

    def rate(self) -> float | None:
        return self.rates.get(self.registers[self.mode_register] & 0x0F)

    def load(self, register: int) -> int:
        value = self.registers[register]
        if self.first_status < register <= self.second_status:
            self.registers[self.first_status] = 0
            self._being_read = register != self.second_status
        return value

    def store(self, register: int, value: int) -> None:
        if register == self.mode_register:
            single = value & 0x0F == 1
            self.registers[register] = value & 0xF0 if single else value
            if single:
                self.measure_once(self.clock())

    def latch(self, counts: list[float], overflowed: bool, flags: int = 0) -> None:
        if not self._being_read:  # the data is protected until the second status register has been read
            self.put(self.first_status, struct.pack("<B3h", 1, *(quantised(count, 32751) for count in counts)))
            self.registers[self.second_status] = flags | overflowed << 3


class Ak09916(Akm):
    defaults: ClassVar = {0x00: 0x48, 0x01: 0x09}
    noise = 0.6
    first_status, second_status, mode_register = 0x10, 0x18, 0x31
    reset_bit = 0x32, 0x01
    rates: ClassVar = {2: 10, 4: 20, 6: 50, 8: 100}

    def publish(self, values: list[float]) -> None:
        x, y, z = values
        self.latch([x / 0.15, -y / 0.15, -z / 0.15], sum(map(abs, values)) >= 4912)


class Ak09918(Ak09916):
    defaults: ClassVar = {0x00: 0x48, 0x01: 0x0C}

    def publish(self, values: list[float]) -> None:
        self.latch([value / 0.15 for value in values], sum(map(abs, values)) >= 4912)


class Ak8963(Akm):
    defaults: ClassVar = {0x00: 0x48, 0x01: 0x9A}
    noise = 0.4
    first_status, second_status, mode_register = 0x02, 0x09, 0x0A
    reset_bit = 0x0B, 0x01
    rates: ClassVar = {2: 8, 6: 100}
    adjustment = (176, 178, 166)
    """The factory's sensitivity figures, which can be read only in fuse mode"""

    def load(self, register: int) -> int:
        if 0x10 <= register <= 0x12 and self.registers[0x0A] & 0x0F == 0x0F:
            return self.adjustment[register - 0x10]
        return super().load(register)

    def publish(self, values: list[float]) -> None:
        x, y, z = values
        sixteen_bits = self.registers[0x0A] & 0x10
        step = 0.15 if sixteen_bits else 0.6
        counts = [
            field / step / (0.5 + figure / 256) for field, figure in zip((y, x, -z), self.adjustment, strict=True)
        ]
        self.latch(counts, sum(map(abs, values)) >= 4912, sixteen_bits)
