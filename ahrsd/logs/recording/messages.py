"""What a recording holds: JSON messages by topic, and the samples and solutions they stand for.

Every sample, solution and start of the pipeline takes the next sequence number of its run, whether or not it reaches
the disk. So a reader sees every loss, whatever caused it.
"""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from ahrsd.logs.recording.foxglove import LocationFix, PoseInFrame, View, in_degrees
from ahrsd.outputs.reading import bearing, degrees, rounded, rounded_vector
from ahrsd.samples import (
    Airspeed,
    Corrections,
    ImuBatch,
    MagSample,
    PitotPressure,
    ReceiverBytes,
    Sample,
    StaticPressure,
    Step,
    WheelSpeed,
)
from ahrsd.solution import Solution

VERSION = 2
"""Version 1 had only the first five topics, fewer fields in a solution, and no UTC."""
MAGIC = b"\x89MCAP0\r\n"
METADATA_NAME = "ahrsd"
SEQUENCE_MASK = 0xFFFFFFFF

Number = float | None
"""JSON writes what is not finite as null."""
Triple = Annotated[list[Number], Meta(min_length=3, max_length=3)]


class SetupMessage(msgspec.Struct):
    """The pipeline starts with this setup. Each later file of the run repeats it under the same sequence number."""

    setup: str
    """JSON within JSON, so that a viewer does not offer each number of each orbit as a curve"""
    config: str


class ImuMessage(msgspec.Struct, omit_defaults=True):
    """A raw sample in the chip's axes: rad/s, m/s² and °C. The last of each batch read has no `more`."""

    t: Number
    gyro: Triple
    accel: Triple
    temperature: Number = None
    clipped: Annotated[list[bool], Meta(min_length=2, max_length=2)] | None = None
    more: bool = False


class MagMessage(msgspec.Struct):
    """A raw sample in microtesla."""

    t: Number
    field: Triple


class ReceiverMessage(msgspec.Struct):
    """What one read of a receiver's port gave."""

    t: float
    receiver: Annotated[int, Meta(ge=0, le=255)]
    data: bytes


class SolutionMessage(msgspec.Struct):
    """The attitude at `t`, as given out at the tick `now`. Angles and sigmas are degrees, and the rest SI."""

    now: float
    t: Number
    utc: Number
    q: Annotated[list[Number], Meta(min_length=4, max_length=4)] | None
    roll: Number
    pitch: Number
    heading: Number
    sigma: Triple | None
    tilt_valid: bool
    heading_valid: bool
    heading_source: str
    filter: str
    acceleration: Triple | None = None
    slip: Number = None
    load_factor: Number = None
    velocity: Triple | None = None
    position: Triple | None = None
    pressure_altitude: Number = None
    vertical_speed: Number = None
    airspeed: Number = None


PlainSample = StaticPressure | PitotPressure | Airspeed | WheelSpeed | Corrections | Step
"""Those that are their own messages"""
SampleMessage = ImuMessage | MagMessage | ReceiverMessage | PlainSample
Message = SetupMessage | SampleMessage | SolutionMessage | View
TOPICS: dict[type[Message], str] = {
    SetupMessage: "/setup",
    ImuMessage: "/imu",
    MagMessage: "/magnetometer",
    ReceiverMessage: "/receiver",
    SolutionMessage: "/solution",
    StaticPressure: "/barometer",
    PitotPressure: "/pitot",
    Airspeed: "/airspeed",
    WheelSpeed: "/wheel_speed",
    Corrections: "/corrections",
    PoseInFrame: "/pose",
    LocationFix: "/location",
    Step: "/step",
}

encode = msgspec.json.Encoder(enc_hook=lambda from_numpy: from_numpy.tolist()).encode


@functools.cache
def program() -> str:
    """The version of ahrsd. Another one may compute other numbers from the same samples."""
    from importlib.metadata import version

    return version("ahrsd")


def schema_name(kind: type[Message]) -> str:
    return f"{'foxglove' if issubclass(kind, View) else 'ahrsd'}.{kind.__name__}"


def schema_of(kind: type[Message]) -> bytes:
    """Written out, with one type for each field: Foxglove follows neither references nor alternatives."""

    def plain(field: dict[str, Any]) -> dict[str, Any]:
        field = next((each for each in field.get("anyOf", ()) if each["type"] != "null"), field)
        field = dict(parts[field["$ref"]] if "$ref" in field else field)
        field.pop("default", None)
        if "items" in field:
            field["items"] = plain(field["items"])
        if "properties" in field:
            field["properties"] = {name: plain(each) for name, each in field["properties"].items()}
        return field | {"title": "time"} if field.get("title") == "Time" else field  # as Foxglove knows it

    (whole,), parts = msgspec.json.schema_components([kind], ref_template="{name}")
    return encode(plain(whole))


def sample_messages(sample: Sample) -> Iterator[SampleMessage]:
    """The daemon's drivers give no other kinds."""
    if isinstance(sample, ImuBatch):
        last = len(sample.t) - 1
        rows = zip(sample.t.tolist(), sample.gyro.tolist(), sample.accel.tolist(), strict=True)
        for row, (t, gyro, accel) in enumerate(rows):
            clipped = None if sample.clipped is None else sample.clipped[row].tolist()
            yield ImuMessage(t, gyro, accel, sample.temperature, clipped, row < last)
    elif isinstance(sample, MagSample):
        yield MagMessage(sample.t, list(sample.field))
    elif isinstance(sample, ReceiverBytes):
        yield ReceiverMessage(sample.t, sample.receiver, sample.data)
    elif isinstance(sample, PlainSample):
        yield sample


def solution_message(now: float, solution: Solution) -> SolutionMessage:
    roll, pitch, heading = map(math.degrees, solution.euler or (math.nan,) * 3)
    return SolutionMessage(
        now=now,
        t=solution.t,
        utc=solution.utc,
        q=None if solution.quaternion is None else list(solution.quaternion),
        roll=rounded(roll, 3),
        pitch=rounded(pitch, 3),
        heading=bearing(heading, 3),
        sigma=rounded_vector(solution.sigma and map(math.degrees, solution.sigma), 3),
        tilt_valid=solution.tilt_valid,
        heading_valid=solution.heading_valid,
        heading_source=solution.heading_source,
        filter=solution.filter,
        acceleration=rounded_vector(solution.specific_force, 3),
        slip=rounded(degrees(solution.slip), 3),
        load_factor=rounded(solution.load_factor, 3),
        velocity=rounded_vector(solution.velocity_ned, 3),
        position=list(in_degrees(solution.position)) if solution.position else None,
        pressure_altitude=rounded(solution.pressure_altitude, 3),
        vertical_speed=rounded(solution.vertical_speed, 3),
        airspeed=rounded(solution.airspeed, 3),
    )


def imu_batch(rows: list[ImuMessage]) -> ImuBatch:
    return ImuBatch(
        np.array([row.t for row in rows], dtype=float),
        np.array([row.gyro for row in rows], dtype=float),
        np.array([row.accel for row in rows], dtype=float),
        rows[0].temperature,
        None if rows[0].clipped is None else np.array([row.clipped or [False, False] for row in rows]),
    )


def mag_sample(message: MagMessage) -> MagSample:
    t, x, y, z = (math.nan if value is None else value for value in (message.t, *message.field))
    return MagSample(t, (x, y, z))
