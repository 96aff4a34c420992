"""What `ahrsd calibrate antennas` says and saves."""

import asyncio
import contextlib
import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
import typer

from ahrsd.calibration.antennas import fit_antennas
from ahrsd.calibration.fit import Refused
from ahrsd.calibration.store import AntennasSection, as_vector
from ahrsd.cli.calibrate.job import Job
from ahrsd.cli.progress import progress_bar
from ahrsd.errors import InputError
from ahrsd.logs.receiver_log import ReceiverLogs
from ahrsd.plots import calibration as plots
from ahrsd.service.installation import ANTENNA_AGREEMENT
from ahrsd.service.lock import hold_sensors
from ahrsd.workflows.calibration.antennas import baselines, listen
from ahrsd.workflows.calibration.guided import new_file


def survey(job: Job, files: list[Path], navigation: list[Path], degrees: float | None) -> None:
    if degrees is not None and not math.isfinite(degrees):
        raise InputError("--heading must be a number of degrees")
    configured = np.array([each.antenna for each in job.config.receivers]) if job.config else np.empty(0)
    if len(configured) not in (0, len(files)):
        raise InputError(f"the configuration has {len(configured)} receivers; give a log for each, not {len(files)}")
    logs = ReceiverLogs(files, navigation)
    with job.fitting():
        tables = baselines(logs, progress_bar)
        try:
            heading = None if degrees is None else math.radians(degrees)
            fit = fit_antennas(tables, configured if len(configured) else None, heading)
        except Refused as refusal:
            job.picture.write(lambda figure: plots.antennas(figure, tables, None), f"Refused. {refusal}")
            raise
    job.tell(fit)
    job.picture.write(lambda figure: plots.antennas(figure, tables, fit), f"{fit.verdict.capitalize()}. {fit.reason}")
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


def record(job: Job, seconds: float) -> list[Path]:
    """Gives a log for each receiver. The fit is made from those, so a rerun gives the same."""
    assert job.config and job.path
    settings = job.config.receivers
    if len(settings) < 2 or any(each.messages != "raw" for each in settings):
        raise InputError('a survey needs two or more [[receiver]] tables, all with messages = "raw"')
    with hold_sensors(job.config), contextlib.ExitStack() as stack:
        job.note(f"Recording for {seconds / 60:g} minutes. Leave the vehicle at rest, and keep away from the antennas.")
        paths = [new_file(job.path, job.name, f"-receiver{index}.ubx") for index in range(len(settings))]
        files: list[BinaryIO] = [stack.enter_context(path.open("ab")) for path in paths]
        try:
            with progress_bar("Recording") as show:
                asyncio.run(listen(job.config, files, seconds, show))
        except KeyboardInterrupt:
            job.note("Stopped. The calibration is as it was.")
            raise typer.Exit(130) from None
        finally:
            job.note(f"The logs are kept. To fit them again: {job.rerun(paths)}")
    return paths
