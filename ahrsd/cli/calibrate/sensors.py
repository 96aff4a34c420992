"""The course that all the commands for the IMU and magnetometer take: record or read, fit, tell, save and draw."""

from collections.abc import Callable, Sequence
from pathlib import Path

import typer

from ahrsd.calibration.guides import Guide
from ahrsd.calibration.imu import ImuFit
from ahrsd.cli.calibrate import live
from ahrsd.cli.calibrate.job import Job
from ahrsd.logs.calibration_samples import Recording
from ahrsd.logs.sensors.source import Reading
from ahrsd.logs.table.units import unit_name
from ahrsd.workflows.calibration.fits import Known, Result
from ahrsd.workflows.calibration.guided import Bench

_LEADS = {"imu": ("accel",), "level": ("accel",), "mag": ("mag",), "temperature": ("gyro",), "noise": ("gyro", "accel")}


def calibrate(
    name: str,
    context: typer.Context,
    guide: Guide,
    advice: str,
    work: Callable[[Recording, Known], Result],
    flags: Sequence[str] = (),
) -> Job:
    """The options that the commands share come from the context. `flags` are the command's own, for a rerun."""
    given, bench = context.params, context.obj
    file, config, out, plot = (Path(given[each]) if given[each] else None for each in ("file", "config", "out", "plot"))
    job = Job(name, [file] if file else [], as_json=given["as_json"], config=config, out=out, plot=plot)
    job.flags += flags
    reading = Reading(*map(given.get, Reading._fields))
    if job.files:
        recording = job.read(job.files[0], _LEADS[job.name], reading)
    else:
        recording = job.read(live.record(job, bench or Bench(), guide, advice), _LEADS[job.name], Reading())
    with job.fitting(), job.picture.samples_if_refused(recording):
        fit, section, unit = work(recording, Known(job.earlier, job.home))
    if isinstance(fit, ImuFit):
        gyro_unit = unit_name("gyro", fit.gyro.unit if fit.gyro else None)
        job.tell_parts(
            {"verdict": fit.verdict, "reason": fit.reason},
            {"accel": (fit.accel, unit_name("accel", fit.accel.unit)), "gyro": (fit.gyro, gyro_unit)},
        )
    else:
        job.tell(fit, unit)
    job.save(section)
    job.picture.draw(job.name, recording, fit)
    return job
