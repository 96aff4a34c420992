"""Records the receivers, and surveys the antennas from their logs."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ahrsd.calibration.antennas import AntennaFit, fit_antennas
from ahrsd.calibration.fit import Refused
from ahrsd.calibration.store import AntennasSection, as_vector
from ahrsd.drivers.receiver.group import Receivers
from ahrsd.errors import InputError
from ahrsd.gnss.attitude.survey import follow_baselines, measure_lengths
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.plots import calibration as plots
from ahrsd.samples import Array, ReceiverBytes
from ahrsd.service.config import Config
from ahrsd.service.installation import ANTENNA_AGREEMENT
from ahrsd.service.lock import hold_sensors
from ahrsd.workflows import Stages
from ahrsd.workflows.calibration.guided import new_file

_LONGEST_SILENCE = 30.0


class Survey:
    """Making it checks the logs against the configuration."""

    def __init__(self, config: Config | None, files: list[Path], navigation: list[Path], degrees: float | None) -> None:
        if degrees is not None and not math.isfinite(degrees):
            raise InputError("--heading must be a number of degrees")
        self._heading = None if degrees is None else math.radians(degrees)
        places = [each.antenna for each in config.receivers] if config else []
        if len(places) not in (0, len(files)):
            raise InputError(f"the configuration has {len(places)} receivers; give a log for each, not {len(files)}")
        self._configured = np.array(places) if places else None
        self._logs = ReceiverLogs(files, navigation)

    def fit(self, progress: Stages, picture: plots.Picture) -> AntennaFit:
        tables = _baselines(self._logs, progress)
        try:
            fit = fit_antennas(tables, self._configured, self._heading)
        except Refused as refusal:
            picture.write(lambda figure: plots.antennas(figure, tables, None), f"Refused. {refusal}")
            raise
        picture.write(lambda figure: plots.antennas(figure, tables, fit), f"{fit.verdict.capitalize()}. {fit.reason}")
        return fit

    def section(self, fit: AntennaFit) -> AntennasSection | str:
        """Or why it cannot be saved."""
        if self._configured is None and self._heading is None:
            return "the daemon needs the positions on the vehicle. To save them, add --config or --heading."
        if self._configured is not None and fit.misplacement > ANTENNA_AGREEMENT:
            places = (self._configured[0] + fit.positions_body).round(3).tolist()
            lines = "".join(f"\n  antenna = {place}  # receiver {index}" for index, place in enumerate(places))
            return f"the daemon would refuse a survey this far from the configuration. If it is right, set{lines}"
        positions = tuple(as_vector(each) for each in fit.positions_body.round(4))
        return AntennasSection(positions, round(fit.sigma, 4), verdict=fit.verdict, reason=fit.reason)


def _baselines(logs: ReceiverLogs, progress: Stages) -> list[Array]:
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


def record(config: Config, calibration: Path, seconds: float, progress: Stages, kept: list[Path]) -> None:
    """Adds a log for each receiver to `kept`, as soon as it exists."""
    if len(config.receivers) < 2 or any(each.messages != "raw" for each in config.receivers):
        raise InputError('a survey needs two or more [[receiver]] tables, all with messages = "raw"')
    with hold_sensors(config), contextlib.ExitStack() as stack:
        kept += [new_file(calibration, "antennas", f"-receiver{index}.ubx") for index in range(len(config.receivers))]
        files: list[BinaryIO] = [stack.enter_context(path.open("ab")) for path in kept]
        with progress("Recording") as show:
            asyncio.run(_listen(config, files, seconds, show))


async def _listen(config: Config, files: list[BinaryIO], seconds: float, show: Callable[[float], None]) -> None:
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
