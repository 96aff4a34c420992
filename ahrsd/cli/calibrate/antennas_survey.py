"""The work of `ahrsd calibrate antennas`."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import typer

from ahrsd.calibration.antennas import AntennaFit, fit_antennas
from ahrsd.calibration.fit import Refused
from ahrsd.calibration.store import AntennasSection, as_vector
from ahrsd.cli.calibrate import live
from ahrsd.cli.calibrate.job import Job
from ahrsd.cli.progress import progress_bar
from ahrsd.drivers.receiver.group import Receivers
from ahrsd.errors import InputError
from ahrsd.gnss.attitude.survey import follow_baselines, measure_lengths
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.plots.calibration import Picture
from ahrsd.samples import Array, ReceiverBytes
from ahrsd.service.config import Config
from ahrsd.service.installation import ANTENNA_AGREEMENT
from ahrsd.service.lock import hold_sensors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_SILENCE = 30.0


def survey(job: Job, files: list[Path], navigation: list[Path], degrees: float | None, picture: Picture) -> None:
    if degrees is not None and not math.isfinite(degrees):
        raise InputError("--heading must be a number of degrees")
    configured = np.array([each.antenna for each in job.config.receivers]) if job.config else np.empty(0)
    if len(configured) not in (0, len(files)):
        raise InputError(f"the configuration has {len(configured)} receivers; give a log for each, not {len(files)}")
    logs = ReceiverLogs(files, navigation)
    with job.fitting():
        tables = _baselines(logs)
        try:
            heading = None if degrees is None else math.radians(degrees)
            fit = fit_antennas(tables, configured if len(configured) else None, heading)
        except Refused as refusal:
            picture.write(lambda figure: _draw(figure, tables, None), f"Refused. {refusal}")
            raise
    job.tell(fit)
    picture.write(lambda figure: _draw(figure, tables, fit), f"{fit.verdict.capitalize()}. {fit.reason}")
    if job.saves and degrees is None and not len(configured):
        job.note("Not saved: the daemon needs the positions on the vehicle. To save them, add --config or --heading.")
        return
    if job.saves and fit.misplacement > ANTENNA_AGREEMENT:
        job.note("Not saved: the daemon would refuse a survey this far from the configuration. If it is right, set")
        for index, place in enumerate((configured[0] + fit.positions_body).round(3).tolist()):
            job.note(f"  antenna = {place}  # receiver {index}")
        return
    positions = tuple(as_vector(each) for each in fit.positions_body.round(4))
    job.save(AntennasSection(positions, round(fit.sigma, 4), verdict=fit.verdict, reason=fit.reason))


def _baselines(logs: ReceiverLogs) -> list[Array]:
    if not logs.raw:
        raise Refused("A survey needs raw carrier phase (RXM-RAWX or RINEX) from every receiver.")
    with progress_bar("Measuring distances") as show:
        lengths = measure_lengths(logs.samples(show), logs.orbits, len(logs.contents))
    for end, length in enumerate(lengths, 1):
        if not length.epochs:
            logs.check_solvable({each.reason for each in logs.solve([(x, 0, 0) for x in range(len(logs.contents))])})
        if not length.sure:
            raise Refused(
                f"The distance from antenna 0 to antenna {end} is not certain. Record for longer, under open sky, "
                "with a ground plane under each antenna."
            )
    with progress_bar("Surveying") as show:
        return follow_baselines(logs.samples(show), logs.orbits, [each.metres for each in lengths])


def record(job: Job, seconds: float) -> list[Path]:
    """Gives a log for each receiver. The fit is made from those, so a rerun gives the same."""
    assert job.config
    settings = job.config.receivers
    if len(settings) < 2 or any(each.messages != "raw" for each in settings):
        raise InputError('a survey needs two or more [[receiver]] tables, all with messages = "raw"')
    with hold_sensors(job.config), contextlib.ExitStack() as stack:
        job.note(f"Recording for {seconds / 60:g} minutes. Leave the vehicle at rest, and keep away from the antennas.")
        paths = [live.new_file(job, f"-receiver{index}.ubx") for index in range(len(settings))]
        files: list[BinaryIO] = [stack.enter_context(path.open("ab")) for path in paths]
        try:
            with progress_bar("Recording") as show:
                asyncio.run(_listen(job.config, files, seconds, show))
        except KeyboardInterrupt:
            job.note("Stopped. The calibration is as it was.")
            raise typer.Exit(130) from None
        finally:
            job.note(f"The logs are kept. To fit them again: {job.rerun(paths)}")
    return paths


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


def _draw(figure: "Figure", tables: list[Array], fit: AntennaFit | None) -> None:
    grid = figure.add_gridspec(len(tables), 2 if fit else 1)
    for index, table in enumerate(tables):
        axes = figure.add_subplot(grid[index, -1])
        axes.set(title=f"Antenna 0 to antenna {index + 1}", xlabel="s", ylabel="mm from the mean")
        if len(table):
            errors = 1000 * (table[:, 1:4] - table[:, 1:4].mean(axis=0))
            axes.plot(table[:, 0] - table[0, 0], errors, ".", markersize=3, label=("north", "east", "down"))
            axes.legend(loc="upper right", ncols=3)
    if fit:
        plan = figure.add_subplot(grid[:, 0])
        plan.plot(fit.positions_body[:, 1], fit.positions_body[:, 0], "o")
        for index, (forward, right, _) in enumerate(fit.positions_body):
            plan.annotate(str(index), (right, forward), xytext=(6, 6), textcoords="offset points")
        plan.set(title="From above", xlabel="right, m", ylabel="forward, m")
        plan.axis("equal")
