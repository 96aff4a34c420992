"""The configuration file."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field
from msgspec.structs import replace

from ahrsd.drivers.bus_names import BusName
from ahrsd.drivers.receiver.settings import Baud, ReceiverSettings
from ahrsd.drivers.settings import AirspeedSettings, BarometerSettings, ImuSettings, MagnetometerSettings
from ahrsd.errors import InputError
from ahrsd.estimators.registry import FILTERS
from ahrsd.logs.recording.recorder import RecorderSettings
from ahrsd.outputs.settings import MqttSettings, PageSettings, StreamSettings, split_address
from ahrsd.section import Section, Vehicle
from ahrsd.service import toml_file

VERSION = 1
SYSTEM_CONFIG = Path("/etc/ahrsd/ahrsd.toml")
SYSTEM_STATE = Path("/var/lib/ahrsd")
MOST_RECEIVERS = 4
BASELINE_RANGE = (0.2, 10.0)

_Latitude = Annotated[float, Meta(ge=-90, le=90)]
_Longitude = Annotated[float, Meta(ge=-180, le=180)]


class FilterSection(Section, frozen=True):
    name: Annotated[str, Meta(description=f"One of {', '.join(FILTERS)}")] = "mekf"
    gnss_delay: Annotated[
        Annotated[float, Meta(ge=0, le=1)] | None,
        Meta(description="Seconds from a GNSS epoch to the first byte of it. Left out, `mekf` learns it"),
    ] = None
    home: Annotated[
        tuple[_Latitude, _Longitude] | None,
        Meta(description="Latitude and longitude in degrees, for true heading from the magnetometer before a fix"),
    ] = None
    options: Annotated[dict[str, Any], Meta(description="Choices that belong to one of the papers' filters")] = field(
        default_factory=dict
    )

    def __post_init__(self) -> None:
        if self.name.lower() not in FILTERS:
            raise InputError(f"name cannot be {self.name!r}; it must be one of {', '.join(FILTERS)}")


class CorrectionsSection(Section, frozen=True):
    udp: Annotated[
        str | None, Meta(description="Where to listen, as `HOST:PORT`. Host `0.0.0.0` takes them from anybody")
    ] = None
    tcp: Annotated[str | None, Meta(description="The server to connect to, as `HOST:PORT`")] = None
    serial: Annotated[str | None, Meta(description="The port of a radio or a base station. It is only read")] = None
    baud: Annotated[Baud, Meta(description="For `serial`")] = 57600

    def __post_init__(self) -> None:
        if sum(map(bool, (self.udp, self.tcp, self.serial))) != 1:
            raise InputError('give one of udp = "HOST:PORT", tcp = "HOST:PORT" and serial = "/dev/…"')
        for key, address in ("udp", self.udp), ("tcp", self.tcp):
            if address and ("@" in address or "://" in address):  # not echoed: it may hold a password
                raise InputError(f"{key} must be a bare HOST:PORT; for NTRIP, run str2str as docs/receivers.md shows")
            if address:
                split_address(address, key)


class ServiceSection(Section, frozen=True):
    rate: Annotated[float, Meta(ge=10, le=500, description="Ticks a second")] = 100.0
    state_folder: Annotated[
        str | None,
        Meta(
            description=f"Holds the calibration, learned state and recordings. Left out, it is {SYSTEM_STATE} for "
            f"{SYSTEM_CONFIG}, and `ahrsd-state` beside any other file"
        ),
    ] = None
    calibration: Annotated[str | None, Meta(description="The calibration file, if not in the state folder")] = None


class Config(Section, frozen=True):
    version: Annotated[Literal[1], Meta(description="Of this file's format")] = 1
    name: Annotated[str, Meta(description="Keeps vehicles apart in MQTT topics: no `/`, `+` or `#`")] = "vehicle"
    vehicle: Annotated[Vehicle, Meta(description="What the filter may assume about motion")] = "aircraft"
    imu: ImuSettings = field(default_factory=ImuSettings)
    magnetometer: MagnetometerSettings = field(default_factory=MagnetometerSettings)
    barometer: Annotated[BarometerSettings | None, Meta(description="Without this table none is looked for")] = None
    airspeed: Annotated[AirspeedSettings | None, Meta(description="Without this table none is looked for")] = None
    receivers: Annotated[
        tuple[ReceiverSettings, ...], Meta(description="One for each GNSS receiver; the first has the primary antenna")
    ] = field(default=(), name="receiver")
    corrections: Annotated[CorrectionsSection | None, Meta(description="RTCM 3 for the first receiver")] = None
    filter: FilterSection = FilterSection()
    mqtt: Annotated[MqttSettings | None, Meta(description="Without this table nothing goes to a broker")] = None
    outputs: Annotated[tuple[StreamSettings, ...], Meta(description="One for each stream")] = field(
        default=(), name="output"
    )
    page: Annotated[PageSettings | None, Meta(description="Without this table there is no live page")] = None
    recorder: Annotated[RecorderSettings | None, Meta(description="Without this table nothing is recorded")] = None
    service: ServiceSection = ServiceSection()

    def __post_init__(self) -> None:
        if not (0 < len(self.name) <= 64 and self.name.isprintable()) or set(self.name) & set("/+#"):
            raise InputError(f"name cannot be {self.name!r}; it must be 1 to 64 printable characters without / + or #")
        if len(self.receivers) > MOST_RECEIVERS:
            raise InputError(f"there are {len(self.receivers)} receivers; at most {MOST_RECEIVERS} are allowed")
        self._check_antennas()
        self._check_inputs()
        ports = self.serial_ports
        if twice := next((port for port in ports if ports.count(port) > 1), None):
            raise InputError(f"the port {twice} is named twice; each receiver and output needs its own")
        links = [("mqtt", self.mqtt), *((f"output[{index}]", each) for index, each in enumerate(self.outputs))]
        for name, link in links:
            if link is not None and link.rate is not None and link.rate > self.service.rate:
                raise InputError(f"{name}.rate cannot be {link.rate:g}; at most service.rate, {self.service.rate:g}")

    def _check_inputs(self) -> None:
        if self.corrections and not self.receivers:
            raise InputError("[corrections] needs a [[receiver]] to pass them to")
        if self.corrections and self.receivers[0].messages == "relposned":
            raise InputError("[corrections] go to the first receiver, so that must be the moving base, not its rover")
        if "airspeed" in self.chip_buses and self.mqtt and "airspeed" in self.mqtt.inputs:
            raise InputError("airspeed cannot come from both [airspeed] and mqtt.inputs; remove one")

    def _check_antennas(self) -> None:
        if len(self.receivers) > 1 and any(each.second_antenna for each in self.receivers):
            raise InputError("second_antenna is for a lone receiver; with several, each names its own antenna")
        for (one, first), (other, second) in itertools.combinations(enumerate(self.receivers), 2):
            apart = math.dist(first.antenna, second.antenna)
            if not BASELINE_RANGE[0] <= round(apart, 6) <= BASELINE_RANGE[1] * (1 if one == 0 else 2):
                raise InputError(
                    f"receiver[{one}].antenna and receiver[{other}].antenna are {apart:.2f} m apart; "
                    f"it must be from {BASELINE_RANGE[0]:g} to {BASELINE_RANGE[1]:g} m (positions are in metres)"
                )

    @property
    def serial_ports(self) -> list[str]:
        others = (each.serial for each in (*self.outputs, self.corrections) if each)
        return [*(each.port for each in self.receivers), *filter(None, others)]

    @property
    def chip_buses(self) -> dict[str, BusName]:
        """The bus of each I2C sensor in use, by the name of its table."""
        tables = {kind: getattr(self, kind) for kind in ("imu", "magnetometer", "barometer", "airspeed")}
        used = {kind: table for kind, table in tables.items() if table and table.chip != "none"}
        return {kind: self.imu.bus if table.bus is None else table.bus for kind, table in used.items()}

    @property
    def state_folder(self) -> Path:
        return Path(self.service.state_folder or SYSTEM_STATE)

    @property
    def calibration_path(self) -> Path:
        return Path(self.service.calibration) if self.service.calibration else self.state_folder / "calibration.json"


def load_config(path: Path | None) -> Config:
    return load_config_and_text(path)[0]


def load_config_and_text(path: Path | None) -> tuple[Config, str]:
    if path is None and not SYSTEM_CONFIG.exists():
        raise InputError(f"there is no {SYSTEM_CONFIG}: name a file with --config, or write one with `ahrsd init`")
    path = (path or SYSTEM_CONFIG).absolute()
    text = toml_file.read_text(path)
    config = toml_file.parse(text, Config, str(path), VERSION)

    def located(name: str | None) -> str | None:
        return None if name is None else str(path.parent / Path(name).expanduser())

    beside = None if path.resolve() == SYSTEM_CONFIG.resolve() else "ahrsd-state"
    service = replace(
        config.service,
        state_folder=located(config.service.state_folder or beside),
        calibration=located(config.service.calibration),
    )
    mqtt, recorder = config.mqtt, config.recorder
    mqtt = mqtt and replace(mqtt, password_file=located(mqtt.password_file), ca_file=located(mqtt.ca_file))
    recorder = recorder and replace(recorder, folder=located(recorder.folder), file=located(recorder.file))
    return replace(config, service=service, mqtt=mqtt, recorder=recorder), text
