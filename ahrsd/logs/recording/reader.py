"""Reads a run back from the recorder's files, however they were cut short."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
from mcap import records

from ahrsd.errors import InputError
from ahrsd.logs.recording import messages
from ahrsd.logs.recording.chunks import contents, records_in
from ahrsd.logs.recording.foxglove import View
from ahrsd.logs.recording.messages import (
    ImuMessage,
    MagMessage,
    PlainSample,
    ReceiverMessage,
    SetupMessage,
    SolutionMessage,
)
from ahrsd.pipeline import Setup
from ahrsd.samples import ImuBatch, MagSample, ReceiverBytes

_DECODERS = {
    topic: msgspec.json.Decoder(kind).decode for kind, topic in messages.TOPICS.items() if not issubclass(kind, View)
}


class Gap(NamedTuple):
    """Something that the pipeline saw is not in the files."""

    resumes_at: float


Event = Setup | ImuBatch | MagSample | ReceiverBytes | PlainSample | SolutionMessage | Gap


class Part(NamedTuple):
    path: Path
    run: str
    number: int
    program: str
    """The version of ahrsd that made it. Empty for 0.1.0, which did not record that"""
    utc_offset: int
    """Nanoseconds by which its messages' times are ahead of the daemon's clock"""


def is_recording(path: Path) -> bool:
    if not path.is_file():  # Looking into a pipe would eat its first bytes.
        return False
    with path.open("rb") as file:
        if file.read(5) != messages.MAGIC[:5]:
            return path.suffix.lower() == ".mcap"
        file.seek(0)
        header = next(records_in(file), None)
    return not isinstance(header, records.Header) or header.library == "ahrsd"  # Others are taken for ROS bags.


def _identify(path: Path) -> Part:
    with path.open("rb") as file:
        if not messages.MAGIC.startswith(file.read(len(messages.MAGIC))):
            raise InputError(f"{path} is not a recording: it does not begin as an MCAP file does")
        file.seek(0)
        opening = list(itertools.islice(records_in(file), 2))
    if len(opening) < 2:
        raise InputError(f"{path} was cut short before anything was recorded in it")
    first = opening[1]
    identity = first.metadata if isinstance(first, records.Metadata) and first.name == messages.METADATA_NAME else {}
    if identity.get("version", "1") not in map(str, range(1, messages.VERSION + 1)):
        raise InputError(f"{path} is a recording of version {identity['version']}; it needs a newer ahrsd")
    offset = identity.get("utc_offset", "0")
    if not (identity.get("part", "").isdecimal() and offset.removeprefix("-").isdecimal()) or "run" not in identity:
        raise InputError(f"{path} is an MCAP file, but not as ahrsd recorded it")
    return Part(path, identity["run"], int(identity["part"]), identity.get("program", ""), int(offset))


class Recording:
    """The run that `path` belongs to, with its other files that lie in the same folder under any name."""

    def __init__(self, path: Path) -> None:
        given = _identify(path)
        found = {}
        for sibling in sorted(filter(Path.is_file, path.parent.glob("*.mcap")), key=lambda each: each.stat().st_size):
            try:
                part = _identify(sibling)
            except (InputError, OSError):
                continue
            if part.run == given.run:
                found[part.number] = part
        self.parts = [part for _, part in sorted((found | {given.number: given}).items())]
        self._cut_short = False

    def notes(self) -> Iterator[str]:
        """What a user should know about the files, once their events have been read."""
        first, last = self.parts[0], self.parts[-1]
        if len(self.parts) > 1:
            yield f"Read {len(self.parts)} files of one run, {first.path.name} to {last.path.name}."
        if missing := last.number + 1 - len(self.parts):
            files = "An earlier file of this run is" if missing == 1 else f"{missing} earlier files of this run are"
            yield f"{files} gone: deleted to make room, or not in the same folder."
        if self._cut_short:
            yield f"{last.path.name} was not closed, and was read as far as it goes."

    def events(self, progress: Callable[[float], None] | None = None) -> Iterator[Event]:
        """In the order in which the pipeline saw them, a `Setup` before any sample. `progress` gets the share read."""
        expected, setup_sequence = 0, None
        rows: list[ImuMessage] = []
        for sequence, t, message in self._messages(progress):
            if isinstance(message, SetupMessage):
                if sequence == setup_sequence:
                    continue
                setup_sequence = sequence
            elif setup_sequence is None:
                continue
            if sequence != expected:
                rows = []
                yield Gap(t)
            expected = sequence + 1 & messages.SEQUENCE_MASK
            if isinstance(message, ImuMessage):
                rows.append(message)
                if message.more:
                    expected = sequence
                else:
                    yield messages.imu_batch(rows)
                    rows = []
            elif isinstance(message, MagMessage):
                yield messages.mag_sample(message)
            elif isinstance(message, ReceiverMessage):
                yield ReceiverBytes(message.t, message.receiver, message.data)
            elif not isinstance(message, View):
                yield self._setup(message) if isinstance(message, SetupMessage) else message
        if setup_sequence is None:
            raise InputError(f"{self.parts[0].path} was cut short or damaged before its first samples")

    def _setup(self, message: SetupMessage) -> Setup:
        try:
            return msgspec.json.decode(message.setup, type=Setup)
        except msgspec.DecodeError as error:
            raise InputError(f"the setup in {self.parts[0].path} cannot be read: {error}") from None

    def _messages(self, progress: Callable[[float], None] | None) -> Iterator[tuple[int, float, messages.Message]]:
        total, done = sum(part.path.stat().st_size for part in self.parts), 0
        decoders = {}  # Every file numbers its channels alike, so one whose first chunk is damaged can still be read.
        for part in self.parts:
            with part.path.open("rb") as file:
                for chunk in records_in(file):
                    if not isinstance(chunk, records.Chunk):
                        continue
                    for record in contents(chunk):
                        if isinstance(record, records.Channel) and record.topic in _DECODERS:
                            decoders[record.id] = _DECODERS[record.topic]
                        elif isinstance(record, records.Message) and record.channel_id in decoders:
                            t = (record.log_time - part.utc_offset) / 1e9
                            try:
                                yield record.sequence, t, decoders[record.channel_id](record.data)
                            except msgspec.DecodeError:
                                continue
                    if progress:
                        progress(min((done + file.tell()) / total, 1.0))
                done += file.seek(-len(messages.MAGIC), 2)
                self._cut_short = file.read() != messages.MAGIC
