"""Records the receivers, and follows the baselines that a survey of the antennas is fitted to."""

import asyncio
from collections.abc import Callable
from typing import BinaryIO

from ahrsd.calibration.fit import Refused
from ahrsd.drivers.receiver.group import Receivers
from ahrsd.errors import InputError
from ahrsd.gnss.attitude.survey import follow_baselines, measure_lengths
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.samples import Array, ReceiverBytes
from ahrsd.service.config import Config
from ahrsd.workflows import Stages

_LONGEST_SILENCE = 30.0


def baselines(logs: ReceiverLogs, progress: Stages) -> list[Array]:
    if not logs.raw:
        raise Refused(
            "A survey needs raw carrier phase (RXM-RAWX or RINEX) from every receiver. "
            "`ahrsd gnss` measures the shape from logs of NAV-RELPOSNED."
        )
    with progress("Measuring distances") as show:
        lengths = measure_lengths(logs.samples(show), logs.orbits, len(logs.contents))
    for end, length in enumerate(lengths, 1):
        if not length.epochs:
            logs.check_solvable({each.reason for each in logs.solve([(x, 0, 0) for x in range(len(logs.contents))])})
        if not length.sure:
            raise Refused(
                f"The distance from antenna 0 to antenna {end} is not certain. Record for longer, under open sky, "
                "with a ground plane under each antenna."
            )
    with progress("Surveying") as show:
        return follow_baselines(logs.samples(show), logs.orbits, [each.metres for each in lengths])


async def listen(config: Config, files: list[BinaryIO], seconds: float, show: Callable[[float], None]) -> None:
    loop = asyncio.get_running_loop()
    receivers = Receivers(config.receivers, config.vehicle, loop.time)
    start = loop.time()
    heard = [start] * len(files)
    chunks: list[ReceiverBytes] = []
    task = asyncio.create_task(receivers.run(chunks.append))
    while (now := loop.time()) < start + seconds:
        await asyncio.sleep(0.2)
        show((now - start) / seconds)
        for chunk in chunks:
            files[chunk.receiver].write(chunk.data)
            heard[chunk.receiver] = now
        chunks.clear()
        if now - min(heard) > min(_LONGEST_SILENCE, seconds / 2):
            silent = heard.index(min(heard))
            raise InputError(f"receiver {silent} gives nothing: {receivers.health()[silent].detail}")
    task.cancel()
