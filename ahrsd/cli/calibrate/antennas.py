"""`ahrsd calibrate antennas`"""

from pathlib import Path
from typing import Annotated

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE FILE...]",
            help="Each receiver's UBX or RINEX log, in the configuration's order. Without them, it records live.",
        ),
    ] = None,
    heading: Annotated[
        float | None,
        typer.Option(metavar="DEGREES", min=-360, max=360, help="The true heading of the vehicle, standing level."),
    ] = None,
    nav: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="RINEX navigation data, for logs without RXM-SFRBX.")
    ] = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    config: ConfigOption = None,
    out: options.Out = None,
    minutes: options.Minutes = 3.0,
) -> None:
    """Where the antennas are. It takes a few minutes at rest under open sky, and spots swapped receivers."""
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.cli.progress import progress_bar
    from ahrsd.workflows.calibration import antennas

    job = Job("antennas", [*files, *(nav or [])] if files else [], as_json=as_json, config=config, out=out, plot=plot)
    job.flags += [] if heading is None else ["--heading", f"{heading:g}"]
    if not files:
        assert job.config and job.path
        job.note(f"Recording for {minutes:g} minutes. Leave the vehicle at rest, and keep away from the antennas.")
        with job.recording("logs") as files:
            antennas.record(job.config, job.path, 60 * minutes, progress_bar, files)
    survey = antennas.Survey(job.config, files, nav or [], heading)
    with job.fitting():
        fit = survey.fit(progress_bar, job.picture)
    job.tell(fit)
    job.save(survey.section(fit))
