"""The `[mqtt]`, `[[output]]` and `[page]` tables of the configuration."""

import importlib
import ipaddress
import math
import re
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from ahrsd.errors import InputError
from ahrsd.outputs.encoder import Encoder, Traffic
from ahrsd.section import Section


class Protocol(NamedTuple):
    """The encoder is a class in the module that has the protocol's name, imported only if an output uses it."""

    encoder: str
    default_rate: float


PROTOCOLS = {
    "nmea": Protocol("NmeaEncoder", 20.0),
    "mavlink": Protocol("MavlinkEncoder", 20.0),
    "gdl90": Protocol("Gdl90Encoder", 5.0),
    "signalk": Protocol("SignalKEncoder", 10.0),
}
SENTENCES = ("HDT", "HDM", "HDG", "THS", "ROT", "XDR", "PASHR", "GGA", "RMC", "VTG", "PAOGI")
DEFAULT_SENTENCES = ("HDT", "THS", "ROT", "XDR", "PASHR")
_ANNOUNCEMENTS = "0.0.0.0:63093"
PASSWORD_CREDENTIAL = "mqtt-password"
_BITS_PER_BYTE = 10  # with the start and stop bits

_Rate = Annotated[float, Meta(ge=0.1, le=500)]


class MqttSettings(Section, frozen=True):
    host: Annotated[str, Meta(description="The broker's name or address")] = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65535, description="The broker's port, usually 8883 with TLS")] = 1883
    rate: Annotated[_Rate, Meta(description="Attitude messages a second")] = 50.0
    username: Annotated[str | None, Meta(description="Left out, ahrsd connects anonymously")] = None
    password_file: Annotated[
        str | None,
        Meta(
            description="A file whose first line is the password. Left out, the systemd credential "
            f"`{PASSWORD_CREDENTIAL}` is used if there is one"
        ),
    ] = None
    tls: Annotated[bool, Meta(description="Encrypt, and verify the broker's certificate and name")] = False
    ca_file: Annotated[
        str | None, Meta(description="For `tls`: the PEM certificate to trust in place of the system's authorities")
    ] = None
    inputs: Annotated[
        tuple[Literal["airspeed", "wheel_speed"], ...],
        Meta(description="The speeds to take from `ahrsd/<name>/in/…`. Whoever can publish there affects the attitude"),
    ] = ()

    def __post_init__(self) -> None:
        _check_host(self.host)
        if self.password_file is not None and not self.username:
            raise InputError("password_file needs a username beside it")
        if self.ca_file is not None and not self.tls:
            raise InputError("ca_file needs tls = true beside it")


class StreamSettings(Section, frozen=True):
    protocol: Annotated[str, Meta(description=f"One of {', '.join(PROTOCOLS)}")] = "nmea"
    serial: Annotated[str | None, Meta(description="The serial port to write to. Not together with `udp`")] = None
    udp: Annotated[str | None, Meta(description="Where to send datagrams, as `HOST:PORT` or `[IPv6]:PORT`")] = None
    baud: Annotated[int, Meta(ge=300, le=4_000_000, description="For `serial`: 8 bits, no parity, 1 stop")] = 115200
    rate: Annotated[
        _Rate | None,
        Meta(
            description="Attitudes a second. Left out: "
            + ", ".join(f"{each.default_rate:g} for {name}" for name, each in PROTOCOLS.items())
        ),
    ] = None
    sentences: Annotated[
        tuple[str, ...] | None,
        Meta(
            description=f"For `nmea`: any of {', '.join(SENTENCES)}. Left out: {', '.join(DEFAULT_SENTENCES)}, "
            "and HDG while the heading is only magnetic"
        ),
    ] = None
    tcp: Annotated[
        str | None,
        Meta(
            description="Where to listen for clients, as `HOST:PORT`. Host `0.0.0.0` serves the network, with no login"
        ),
    ] = None
    role: Annotated[
        Literal["sensor", "vehicle"],
        Meta(
            description="For `mavlink`: a ground station shows only a `vehicle`; a `sensor` may sit beside an autopilot"
        ),
    ] = "sensor"
    discover: Annotated[
        bool, Meta(description="For `gdl90`: send to every tablet on a local network that announces ForeFlight")
    ] = False
    discover_on: Annotated[
        str,
        Meta(description="For `discover`: where to listen. One network's broadcast address keeps it to that network"),
    ] = _ANNOUNCEMENTS

    def __post_init__(self) -> None:
        if self.protocol.lower() not in PROTOCOLS:
            raise InputError(f"protocol cannot be {self.protocol!r}; it must be one of {', '.join(PROTOCOLS)}")
        for key, given, protocol in (
            ("sentences", self.sentences is not None, "nmea"),
            ("role", self.role != "sensor", "mavlink"),
            ("discover", self.discover, "gdl90"),
        ):
            if given and self.protocol.lower() != protocol:
                raise InputError(f'{key} belongs to protocol = "{protocol}", not to {self.protocol}')
        if self.discover_on != _ANNOUNCEMENTS and not self.discover:
            raise InputError("discover_on needs discover = true beside it")
        if self.serial and self.udp:
            raise InputError("give either serial or udp; for both, write two [[output]] tables")
        if not (self.serial or self.udp or self.tcp or self.discover):
            raise InputError('give either serial = "/dev/…", udp = "HOST:PORT" or tcp = "HOST:PORT"')
        for key, address in ("udp", self.udp or None), ("tcp", self.tcp), ("discover_on", self.discover_on):
            if address is not None:
                split_address(address, key)
        if self.sentences is not None:
            self._check_sentences()
        if self.serial:
            self._check_baud()

    @property
    def encoder(self) -> type[Encoder]:
        name = self.protocol.lower()
        encoder: type[Encoder] = getattr(importlib.import_module(f"ahrsd.outputs.{name}"), PROTOCOLS[name].encoder)
        return encoder

    @property
    def chosen_rate(self) -> float:
        return self.rate or PROTOCOLS[self.protocol.lower()].default_rate

    @property
    def chosen_sentences(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.upper() for name in self.sentences or DEFAULT_SENTENCES))

    @property
    def destination(self) -> str:
        places = self.serial, self.udp, self.tcp and f"clients of {self.tcp}", self.discover and "discovered tablets"
        return " and ".join(place for place in places if isinstance(place, str) and place)

    def carries(self, traffic: list[Traffic]) -> bool:
        return not self.serial or _bytes_a_second(traffic) * _BITS_PER_BYTE <= self.baud

    def _check_sentences(self) -> None:
        if not self.sentences:
            raise InputError(f"sentences cannot be empty; choose from {', '.join(SENTENCES)}")
        for name in self.sentences:
            if name.upper() not in SENTENCES:
                raise InputError(f"sentences cannot hold {name!r}; choose from {', '.join(SENTENCES)}")

    def _check_baud(self) -> None:
        traffic = self.encoder.traffic(self)
        if not self.carries(traffic):
            per_second = _bytes_a_second(traffic)
            terms = " + ".join(f"{each.name} {each.most_bytes} bytes × {each.rate:g} Hz" for each in traffic)
            raise InputError(
                f"baud = {self.baud} is too slow: {terms} = {per_second} bytes a second, which at {_BITS_PER_BYTE} "
                f"bits a byte needs {per_second * _BITS_PER_BYTE} baud. Raise baud, lower rate"
                + (" or choose fewer sentences" if self.protocol.lower() == "nmea" else "")
            )


class PageSettings(Section, frozen=True):
    host: Annotated[
        str, Meta(description="The address to listen on. `0.0.0.0` shows the page to all on the network, with no login")
    ] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535, description="0 picks a free one, which `ahrsd status` shows")] = 8080

    def __post_init__(self) -> None:
        _check_host(self.host)


def split_address(text: str, key: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):([0-9]{1,5})", text.strip())
    if not match or not _is_host(match[1] or match[2]) or not 0 < int(match[3]) < 2**16:
        raise InputError(f'{key} cannot be {text!r}; it must be HOST:PORT, like "127.0.0.1:4000", with a port to 65535')
    return match[1] or match[2], int(match[3])


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _bytes_a_second(traffic: list[Traffic]) -> int:
    return math.ceil(sum(each.most_bytes * each.rate for each in traffic))


def _check_host(host: str) -> None:
    if not _is_host(host):  # not echoed: a URL pasted here may hold a password
        raise InputError('host must be a bare name or address, like "127.0.0.1", with no scheme, login or port')


def _is_host(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return len(text) < 254 and bool(re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", text, re.ASCII))
    return True
