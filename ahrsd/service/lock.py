"""Keeps two programs off the same sensors.

A claim is a name in Linux's abstract socket namespace. It needs no writable folder, holds across users, works
before the device exists, and ends with its process however that ends.
"""

import contextlib
import hashlib
import os
import socket
from collections.abc import Iterator

from ahrsd.drivers.bus_names import device_path
from ahrsd.errors import InputError
from ahrsd.service.config import Config


def abstract_address(purpose: str, path: str) -> str:
    return f"\0ahrsd/{purpose}/{hashlib.sha256(os.fsencode(path)).hexdigest()[:32]}"


@contextlib.contextmanager
def hold_sensors(config: Config) -> Iterator[None]:
    buses = [bus for kind, bus in config.chip_buses.items() if getattr(config, kind).bus is not None]
    devices = [device_path(bus) or str(bus) for bus in buses] + [
        os.path.abspath(each.port) for each in config.receivers
    ]
    with contextlib.ExitStack() as claims:
        for device in dict.fromkeys(devices):
            claim = claims.enter_context(socket.socket(socket.AF_UNIX))
            try:
                claim.bind(abstract_address("device", device))
            except OSError:
                raise InputError(
                    f"another ahrsd is using {device}. If it is the service, stop it with `sudo systemctl stop ahrsd` "
                    "and start it again afterwards; `ahrsd status` shows what it is doing"
                ) from None
        yield
