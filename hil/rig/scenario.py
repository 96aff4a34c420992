"""The scenario file: a trajectory, sensors, timed faults and limits."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from ahrsd.drivers.settings import AirspeedName, BarometerName, ImuName, MagnetometerName
from ahrsd.errors import InputError
from ahrsd.hil import scenarios
from ahrsd.hil.receivers.firmware import MODELS
from ahrsd.hil.rig.faults import FAULTS, Fault
from ahrsd.hil.world import manoeuvres
from ahrsd.hil.world.manoeuvres import TRAJECTORIES, Leg
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.samples import Vector
from ahrsd.section import Section, Vehicle
from ahrsd.service import toml_file

VERSION = 1
_LONGEST_PATH = 4 * 3600.0
_Positive = Annotated[float, Meta(gt=0)]


class Sensors(Section, frozen=True):
    imu: Annotated[ImuName, Meta(description="The virtual IMU")] = "icm20948"
    magnetometer: Annotated[MagnetometerName, Meta(description="`auto` is the one inside the IMU, if any")] = "auto"
    barometer: Annotated[BarometerName, Meta(description="The virtual barometer")] = "none"
    airspeed: Annotated[AirspeedName, Meta(description="The virtual pitot sensor")] = "none"
    mqtt_speed: Annotated[
        Literal["none", "airspeed", "wheel_speed"], Meta(description="A speed that the rig publishes to the broker")
    ] = "none"
    corrections: Annotated[
        Literal["none", "udp", "tcp", "serial"], Meta(description="How a virtual base station reaches the daemon")
    ] = "none"
    mounting: Annotated[Vector, Meta(description="How the IMU really sits, in degrees")] = (180.0, 0.0, 0.0)
    configured_mounting: Annotated[Vector | None, Meta(description="What the daemon is told, if not the truth")] = None
    antennas: Annotated[
        tuple[Vector, ...], Meta(max_length=4, description="Where each antenna really is, in metres from the IMU")
    ] = ((-0.3, 0.0, -0.4), (0.7, 0.0, -0.4), (0.2, 0.9, -0.4))
    configured_antennas: Annotated[
        tuple[Vector, ...] | None, Meta(description="What the daemon is told, if not the truth")
    ] = None
    receiver: Annotated[str, Meta(description=f"One of {', '.join(MODELS)}")] = "ZED-F9P"
    systems: Annotated[str, Meta(pattern="^[GRECJ]+$", description="Constellations, as letters of GRECJ")] = "GEC"
    bands: Annotated[tuple[Literal[1, 2, 5], ...], Meta(min_length=1, description="Frequency bands")] = (1, 2)
    cached_orbits: Annotated[bool, Meta(description="False is a cold start, which waits for the broadcasts")] = True

    def __post_init__(self) -> None:
        for key in "imu", "barometer":
            if getattr(self, key) == "auto":
                raise InputError(f'{key} must name a chip, or be "none"')
        if self.corrections != "none" and not self.antennas:
            raise InputError("corrections need an antenna")
        if self.receiver not in MODELS:
            raise InputError(f"receiver cannot be {self.receiver!r}; it must be one of {', '.join(MODELS)}")
        if self.configured_antennas is not None and len(self.configured_antennas) != len(self.antennas):
            raise InputError("configured_antennas must have as many positions as antennas")


class Limits(Section, frozen=True):
    settle: Annotated[_Positive, Meta(description="Seconds from the start until the attitude must be valid")] = 10.0
    tilt: Annotated[_Positive, Meta(description="The largest error in degrees, once settled and clear of faults")] = 1.0
    heading: Annotated[_Positive, Meta(description="The same for heading")] = 1.0
    heading_source: Annotated[
        Literal["gnss", "any", "none"], Meta(description="What must give the heading; `none` asks for no heading")
    ] = "gnss"
    wrong: Annotated[_Positive, Meta(description="No attitude marked valid may be more degrees off than this")] = 5.0
    flag: Annotated[_Positive, Meta(description="Seconds from a sensor fault until the flags must show it")] = 0.5
    notice: Annotated[_Positive, Meta(description="Seconds from a fault until the status must name it")] = 15.0
    recover: Annotated[_Positive, Meta(description="Seconds from the end of a fault until all must be back")] = 5.0


class Scenario(Section, frozen=True):
    version: Annotated[Literal[1], Meta(description="Of this file's format")] = 1
    about: Annotated[str, Meta(description="A line for the report")] = ""
    seconds: Annotated[float, Meta(ge=1, le=3600, description="How long it runs")] = 22.0
    seed: Annotated[int, Meta(ge=0, description="Decides the sensors' errors")] = 0
    vehicle: Annotated[Vehicle, Meta(description="The daemon's profile, and how legs are travelled")] = "aircraft"
    filter: Annotated[str, Meta(description="The filter that the daemon runs")] = "mekf"
    trajectory: Annotated[
        str | None, Meta(description=f"One of {', '.join(TRAJECTORIES)}. Left out with no legs: `weave`")
    ] = None
    legs: Annotated[tuple[Leg, ...], Meta(description="A trajectory of your own")] = field(default=(), name="leg")
    sensors: Sensors = Sensors()
    faults: tuple[Fault, ...] = field(default=(), name="fault")
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if self.trajectory is not None and (self.legs or self.trajectory not in TRAJECTORIES):
            raise InputError(f"give [[leg]] tables or a trajectory, which must be one of {', '.join(TRAJECTORIES)}")
        if sum(leg.seconds for leg in self.legs) > _LONGEST_PATH:
            raise InputError(f"the legs must last {_LONGEST_PATH:g} s or less in all")
        if self.limits.settle >= self.seconds:
            raise InputError(f"seconds must be more than limits.settle, {self.limits.settle:g}")
        for fault in self.faults:
            if fault.end + self.limits.recover + 1 > self.seconds:
                raise InputError(
                    f"seconds must be at least {fault.end + self.limits.recover + 1:g} to judge the recovery "
                    f"from {fault.kind}"
                )
            FAULTS[fault.kind].check(fault, self.sensors)

    def path(self) -> Trajectory:
        if not self.legs:
            return TRAJECTORIES[self.trajectory or "weave"]()
        if self.vehicle == "handheld":
            return manoeuvres.hold(self.legs)
        return manoeuvres.fly(self.legs) if self.vehicle in ("aircraft", "multirotor") else manoeuvres.drive(self.legs)


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(scenarios.__file__).parent.glob("*.toml"))}


def load_scenario(name: str) -> Scenario:
    """A shipped scenario by its name, or any other by its path."""
    path = shipped().get(name, Path(name))
    if not path.exists():
        raise InputError(f"there is no scenario or file {name!r}; the shipped ones are {', '.join(shipped())}")
    return toml_file.parse(toml_file.read_text(path), Scenario, str(path), VERSION)
