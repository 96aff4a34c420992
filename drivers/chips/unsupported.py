"""Chips that have no driver but are often met, so that a message can name them."""

from collections.abc import Callable
from typing import NamedTuple

from ahrsd.drivers.chips.akm import OTHER_MODELS
from ahrsd.drivers.i2c import Device


class Family(NamedTuple):
    kind: str
    addresses: tuple[int, ...]
    identify: Callable[[Device], str | None]


def _by_register(register: int, names: dict[int, str]) -> Callable[[Device], str | None]:
    return lambda device: names.get(device.read(register)[0])


def _bosch(device: Device) -> str | None:
    # A real-time clock has its seconds there, and once a minute they read 0x24. Its register 3 is the weekday.
    name = {0xD1: "bmi160", 0x24: "bmi270"}.get(device.read(0x00)[0])
    return None if name == "bmi270" and device.read(0x03)[0] <= 7 else name


def _bno085(device: Device) -> str | None:
    """It has no registers. Each read begins with a packet's length, channel and number, all zero if it has none."""
    header = device.receive(4)
    length, channel = int.from_bytes(header[:2], "little") & 0x7FFF, header[2]
    repeats = header[:2] == header[2:]  # as a converter's or thermometer's 16-bit register does
    return "bno085" if not any(header) or (4 < length < 1024 and channel <= 5 and not repeats) else None


def _rm3100(device: Device) -> str | None:
    # A PCF8574 at these addresses would put a register's number on its output pins. It reads as one byte, repeated.
    return "rm3100" if len(set(device.receive(128))) > 3 and device.read(0x36) == b"\x22" else None


FAMILIES = (
    Family("imu", (0x68, 0x69), _by_register(0x75, {0x42: "icm42605", 0x44: "icm42686"})),
    Family("imu", (0x68, 0x69), _bosch),
    Family("imu", (0x68, 0x69), _by_register(0x72, {0xE9: "icm45686"})),
    Family("imu", (0x6A, 0x6B), _by_register(0x0F, {0x69: "lsm6ds33", 0x6A: "lsm6ds3"})),
    Family("imu", (0x6A, 0x6B), _by_register(0x00, {0x05: "qmi8658"})),
    Family("imu", (0x28, 0x29), _by_register(0x00, {0xA0: "bno055"})),
    Family("imu", (0x4A, 0x4B), _bno085),
    Family("magnetometer", (0x1E,), _by_register(0x4F, {0x40: "lis2mdl"})),
    Family("magnetometer", (0x20, 0x21, 0x22, 0x23), _rm3100),
    Family("magnetometer", (0x0C,), lambda device: OTHER_MODELS.get(device.read(0x00, 2))),
    Family("barometer", (0x76, 0x77), _by_register(0xD0, {0x55: "bmp180", 0x61: "bme680"})),
)


def identify(device: Device) -> str | None:
    """The model's name. Writes nothing."""
    names = (family.identify(device) for family in FAMILIES if device.address in family.addresses)
    return next(filter(None, names), None)
