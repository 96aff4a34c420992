"""The `[[receiver]]` table of the configuration."""

import math
import re
from typing import Annotated, Literal

from msgspec import Meta

from ahrsd.errors import InputError
from ahrsd.section import Section

Baud = Literal[4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600]
Messages = Literal["raw", "relposned", "position", "nmea"]

DEFAULT_BAUD = 460800
_RATES = (1, 2, 4, 5, 8, 10, 20)  # at any other, two receivers need not measure at the same moments
_SPACING = (0.2, 10.0)
_FARTHEST_ANTENNA = 100.0


class ReceiverSettings(Section, frozen=True):
    port: Annotated[
        str,
        Meta(
            min_length=1,
            description="The serial port. With several receivers on USB, name the socket (`/dev/serial/by-path/…`) "
            "or set `unique_id`, because ttyACM and ttyUSB numbers change.",
        ),
    ]
    antenna: Annotated[
        tuple[float, float, float],
        Meta(description="Where this receiver's antenna is: metres forward, right and down from the IMU."),
    ] = (0.0, 0.0, 0.0)
    unique_id: Annotated[
        str | None,
        Meta(
            description="The u-blox chip's id in hexadecimal, as `ahrsd doctor` prints it. The antenna then follows "
            "this receiver to any of the configured ports, and no other receiver is taken for it."
        ),
    ] = None
    messages: Annotated[
        Messages,
        Meta(
            description="What to ask of the receiver: `raw` carrier phase; `relposned`, the baseline from a u-blox "
            "rover that is already set up with a base; `position` and velocity alone; or `nmea`, to listen to HDT, "
            "THS, GGA and RMC from any make, and write nothing to it but `[corrections]`."
        ),
    ] = "raw"
    baud: Annotated[
        Baud | None,
        Meta(
            description="The speed to which a u-blox UART is switched, 460800 unless set; its present speed is found "
            "by search. For `nmea`, the speed to try first. It means nothing on a receiver's own USB port."
        ),
    ] = None
    rate: Annotated[
        float, Meta(ge=1, le=20, description="Measurements a second: 1, 2, 4, 5, 8, 10 or 20, the same for all.")
    ] = 5.0
    second_antenna: Annotated[
        tuple[float, float, float] | None,
        Meta(
            description="For a lone `relposned` or `nmea` receiver: where its moving base's antenna, or its own "
            "second antenna, is. Measured like `antenna`."
        ),
    ] = None

    silence_other_ports: Annotated[
        bool,
        Meta(
            description="Turn NMEA off, until power-off, on those of a u-blox's other ports that cannot carry it at "
            "`rate`. They share a transmit buffer with ours, so with `false` the raw measurements may stop."
        ),
    ] = True

    def __post_init__(self) -> None:
        if not math.hypot(*self.antenna) <= _FARTHEST_ANTENNA:
            raise InputError(f"antenna must lie within {_FARTHEST_ANTENNA:.0f} m of the IMU; it is given in metres")
        if self.second_antenna is not None:
            if self.messages not in ("relposned", "nmea"):
                raise InputError('second_antenna belongs to messages = "relposned" or "nmea"')
            if not _SPACING[0] <= round(math.dist(self.antenna, self.second_antenna), 6) <= _SPACING[1]:
                raise InputError(f"second_antenna must be {_SPACING[0]:g} to {_SPACING[1]:g} m from antenna")
        if self.rate not in _RATES:
            raise InputError(f"rate cannot be {self.rate:g}; it must be one of {', '.join(map(str, _RATES))}")
        if self.unique_id is not None and not re.fullmatch("([0-9a-fA-F]{2}){5,6}", self.unique_id):
            raise InputError("unique_id must be 10 or 12 hexadecimal digits, as `ahrsd doctor` prints it")
        if self.unique_id is not None and self.messages == "nmea":
            raise InputError('unique_id cannot be asked of a receiver with messages = "nmea"; use a by-path port')
