"""What the rig can break, how, and where the daemon's status should name it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from ahrsd.errors import InputError
from ahrsd.hil.chips import BUILT_IN
from ahrsd.section import Section

if TYPE_CHECKING:
    from ahrsd.hil.rig.scenario import Sensors
    from ahrsd.hil.rig.stage import Stage

_SIX_YEARS = 6 * 365.25 * 86400


class Fault(Section, frozen=True):
    kind: Annotated[str, Meta(description="From the table of faults")]
    at: Annotated[float, Meta(ge=0, description="Seconds from the start")]
    seconds: Annotated[float, Meta(ge=0, description="How long it lasts")] = 0.0
    receiver: Annotated[int, Meta(ge=0, le=3, description="Which one, for a receiver's fault")] = 0
    amount: Annotated[float | None, Meta(description="Its size, where the table of faults gives one")] = None

    def __post_init__(self) -> None:
        if self.kind not in FAULTS:
            raise InputError(f"kind cannot be {self.kind!r}; it must be one of {', '.join(FAULTS)}")

    @property
    def end(self) -> float:
        return self.at + self.seconds

    @property
    def size(self) -> float:
        return FAULTS[self.kind].amount if self.amount is None else self.amount

    @property
    def part(self) -> str:
        return FAULTS[self.kind].part.format(self.receiver)


Injection = Callable[["Stage", Fault], contextlib.AbstractAsyncContextManager[Any]]


class Kind(NamedTuple):
    inject: Injection
    part: str
    """The part of the status that must name it"""
    about: str
    amount: float = 0.0
    blinds: bool = False
    """While it lasts the IMU's attitude cannot be trusted"""

    def check(self, fault: Fault, sensors: "Sensors") -> None:
        key, receivers = self.part.replace(" ", "_"), len(sensors.antennas)
        no_compass = key == "magnetometer" and sensors.magnetometer == "auto" and sensors.imu not in BUILT_IN
        if no_compass or getattr(sensors, key, None) == "none":
            raise InputError(f"{fault.kind} needs a virtual {self.part}: set sensors.{key}")
        needed = max(fault.receiver + 1, 2 if fault.kind == "receivers-swapped" else 1)
        if self.part.startswith("receiver") and receivers < needed:
            raise InputError(f"{fault.kind} on receiver {fault.receiver} needs {needed} antennas")


def _setting(targets: Callable[["Stage", Fault], list[Any]], name: str, value: Callable[[Fault], Any]) -> Injection:
    @contextlib.asynccontextmanager
    async def inject(stage: "Stage", fault: Fault) -> AsyncIterator[None]:
        before = [(target, getattr(target, name)) for target in targets(stage, fault)]
        for target, _ in before:
            setattr(target, name, value(fault))
        yield
        for target, earlier in before:
            setattr(target, name, earlier)

    return inject


def _once(action: Callable[["Stage", Fault], object]) -> Injection:
    return lambda stage, fault: contextlib.nullcontext(action(stage, fault))


@contextlib.asynccontextmanager
async def _unplugged(stage: "Stage", fault: Fault) -> AsyncIterator[None]:
    receiver = stage.hardware.receivers[fault.receiver]
    receiver.unplug()
    yield
    receiver.plug()


@contextlib.asynccontextmanager
async def _swapped(stage: "Stage", fault: Fault) -> AsyncIterator[None]:
    receivers = stage.hardware.receivers
    one, other = receivers[fault.receiver], receivers[(fault.receiver + 1) % len(receivers)]
    links = other.link, one.link
    one.unplug()
    other.unplug()
    yield
    one.plug(links[0])
    other.plug(links[1])


@contextlib.asynccontextmanager
async def _paused(stage: "Stage", fault: Fault) -> AsyncIterator[None]:
    """Between two ticks: a message that is already being written cannot know that it will be late."""
    heard, began = stage.observer.sentences, stage.hardware.now()
    while not (heard and heard[-1].arrival > began) and stage.hardware.now() < began + 0.1:
        await asyncio.sleep(0.001)
    async with stage.daemon.paused(max(0.0, fault.end - stage.hardware.now())):
        yield


def _bus(stage: "Stage", fault: Fault) -> list[Any]:
    return [stage.hardware.bus]


def _chip(stage: "Stage", fault: Fault) -> list[Any]:
    return [stage.hardware.chips[fault.part]]


def _publisher(stage: "Stage", fault: Fault) -> list[Any]:
    return [stage.publisher]


def _receiver(stage: "Stage", fault: Fault) -> list[Any]:
    return [stage.hardware.receivers[fault.receiver]]


def _on(fault: Fault) -> bool:
    return True


def _size(fault: Fault) -> float:
    return fault.size


FAULTS = {
    "nack-storm": Kind(_setting(_bus, "nack_share", _size), "imu", "This share of I2C transfers fails", 0.7),
    "bus-hang": Kind(
        _setting(_bus, "hang", _size), "imu", "Every transfer times out after these seconds", 1.0, blinds=True
    ),
    "chip-reset": Kind(_once(lambda stage, _: stage.hardware.imu.reset()), "imu", "The IMU forgets its settings"),
    "chip-freeze": Kind(_setting(_chip, "frozen", _on), "imu", "The IMU repeats one sample", blinds=True),
    "chip-absent": Kind(_setting(_chip, "absent", _on), "imu", "The IMU does not answer", blinds=True),
    "fifo-overflow": Kind(
        _setting(_bus, "held_until", lambda fault: fault.end),
        "imu",
        "The bus is held up while the FIFO fills",
        blinds=True,
    ),
    "dropped-byte": Kind(_once(lambda stage, _: stage.hardware.imu.drop_byte()), "imu", "The FIFO loses one byte"),
    "gyro-saturation": Kind(
        _setting(lambda stage, _: [stage.hardware.imu.physics], "gyro_bias", lambda _: np.array([50.0, 0.0, 0.0])),
        "imu",
        "A shock holds the gyro at the end of its range",
        blinds=True,
    ),
    "magnetometer-lost": Kind(_setting(_chip, "absent", _on), "magnetometer", "The magnetometer does not answer"),
    "barometer-freeze": Kind(_setting(_chip, "frozen", _on), "barometer", "The barometer repeats one pressure"),
    "airspeed-lost": Kind(_setting(_chip, "absent", _on), "airspeed", "The pitot sensor does not answer"),
    "speed-silent": Kind(_setting(_publisher, "silent", _on), "mqtt speed", "The speed is no longer published"),
    "speed-garbled": Kind(
        _setting(_publisher, "garbled", _on), "mqtt speed", "Malformed, absurd and stale speeds are published"
    ),
    "corrections-lost": Kind(
        _setting(lambda stage, _: [stage.base_station], "silent", _on), "corrections", "The base station is silent"
    ),
    "receiver-unplugged": Kind(_unplugged, "receiver {}", "The port vanishes, and returns with factory settings"),
    "receivers-swapped": Kind(_swapped, "receiver {}", "It and the next are unplugged, and trade ports"),
    "receiver-hung": Kind(_setting(_receiver, "silent", _on), "receiver {}", "The port stays, but answers nothing"),
    "receiver-overload": Kind(
        _setting(_receiver, "steady_rate", _size), "receiver {}", "It manages only this many epochs a second", 3.0
    ),
    "byte-loss": Kind(
        _setting(_receiver, "byte_loss", _size),
        "receiver {}",
        "This share of its bytes is lost",
        0.004,
    ),
    "jamming": Kind(
        _setting(lambda stage, _: [each.simulated for each in stage.hardware.receivers], "jamming", _size),
        "receiver {}",
        "Every signal at every receiver loses this many dB",
        30.0,
    ),
    "pause": Kind(_paused, "loop", "The daemon is stopped by a signal"),
    "wall-clock-step": Kind(
        lambda stage, fault: stage.daemon.wall_clock_stepped(fault.size),
        "clock",
        "The daemon's wall clock jumps by these seconds",
        _SIX_YEARS,
    ),
    "broker-restart": Kind(lambda stage, _: stage.broker.stopped(), "mqtt", "The broker stops, and starts again"),
    "broker-freeze": Kind(lambda stage, _: stage.broker.frozen(), "mqtt", "The broker takes bytes but never answers"),
    "serial-stall": Kind(lambda stage, _: stage.observer.not_reading(), "output 0", "The serial reader stops reading"),
}
