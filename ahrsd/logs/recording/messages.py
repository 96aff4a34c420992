"""What a recording holds: JSON messages on five topics, and the samples and solutions they stand for.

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

from ahrsd.samples import ImuBatch, MagSample, ReceiverBytes, Sample
from ahrsd.solution import Solution

VERSION = 1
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
    """The attitude at `t`, as given out at the tick `now`. Angles and sigmas are degrees."""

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


Message = SetupMessage | ImuMessage | MagMessage | ReceiverMessage | SolutionMessage
TOPICS: dict[type[Message], str] = {
    SetupMessage: "/setup",
    ImuMessage: "/imu",
    MagMessage: "/magnetometer",
    ReceiverMessage: "/receiver",
    SolutionMessage: "/solution",
}

encode = msgspec.json.Encoder(enc_hook=lambda from_numpy: from_numpy.tolist()).encode


@functools.cache
def program() -> str:
    """The version of ahrsd. Another one may compute other numbers from the same samples."""
    from importlib.metadata import version

    return version("ahrsd")


def schema_of(kind: type[Message]) -> bytes:
    """Flat, with one type for each field: Foxglove follows neither references nor alternatives."""

    def plain(field: dict[str, Any]) -> dict[str, Any]:
        field = next((each for each in field.get("anyOf", ()) if each["type"] != "null"), field)
        return field | {"items": plain(field["items"])} if "items" in field else field

    schema = msgspec.json.schema_components([kind])[1][kind.__name__]
    return encode(schema | {"properties": {name: plain(field) for name, field in schema["properties"].items()}})


def sample_messages(sample: Sample) -> Iterator[ImuMessage | MagMessage | ReceiverMessage]:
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


def solution_message(now: float, solution: Solution) -> SolutionMessage:
    roll, pitch, heading = map(math.degrees, solution.euler or (math.nan,) * 3)
    return SolutionMessage(
        *(now, solution.t, solution.utc),
        q=None if solution.quaternion is None else list(solution.quaternion),
        roll=round(roll, 3),
        pitch=round(pitch, 3),
        heading=round(heading, 3) % 360,
        sigma=None if solution.sigma is None else [round(math.degrees(each), 3) for each in solution.sigma],
        tilt_valid=solution.tilt_valid,
        heading_valid=solution.heading_valid,
        heading_source=solution.heading_source,
        filter=solution.filter,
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
