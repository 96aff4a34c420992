"""What is said and shown while the live sensors are recorded."""

import contextlib
import sys
from pathlib import Path

import typer

from ahrsd.calibration.guides import Guide
from ahrsd.cli.calibrate.job import Job
from ahrsd.cli.calibrate.screens import Screen
from ahrsd.drivers.inertial import InertialSensors
from ahrsd.errors import InputError
from ahrsd.logs.calibration_samples import write_heading
from ahrsd.service.lock import hold_sensors
from ahrsd.workflows.calibration.guided import Bench, Feed, new_file


def record(job: Job, bench: Bench, guide: Guide, advice: str) -> Path:
    """Gives the file of samples."""
    assert job.config and job.path
    config, part = job.config, "magnetometer" if job.name == "mag" else "imu"
    if getattr(config, part).chip == "none":
        raise InputError(f'the configuration has {part}.chip = "none", so there is nothing to calibrate')
    path = None
    try:
        with hold_sensors(config):
            job.note(advice)
            if sys.stdin.isatty():
                job.note("Press Enter to start.")
                sys.stdin.readline()
            with contextlib.closing(
                InertialSensors(config.imu, config.magnetometer, bench.open_bus, bench.clock)
            ) as sensors:
                feed = Feed(sensors, bench, part)
                chips = feed.wait_for_chips()
                path = new_file(job.path, job.name, ".csv")
                with path.open("a", encoding="utf-8") as file, Screen(guide, chips[part]) as screen:
                    write_heading(file, chips)
                    feed.follow(guide, file, screen.update)
    except KeyboardInterrupt:
        job.note("Stopped. The calibration is as it was.")
        raise typer.Exit(130) from None
    finally:
        if path:
            job.note(f"The samples are kept. To fit them again: {job.rerun([path])}")
    return path
