"""What is said and shown while the live sensors are recorded."""

import contextlib
import sys
from pathlib import Path

from ahrsd.calibration.guides import Guide
from ahrsd.cli.calibrate.job import Job
from ahrsd.cli.calibrate.screens import Screen
from ahrsd.errors import InputError
from ahrsd.service.lock import hold_sensors
from ahrsd.workflows.calibration.guided import Bench, Feed, new_file


def record(job: Job, bench: Bench, guide: Guide, advice: str) -> Path:
    """Gives the file of samples."""
    assert job.config and job.path
    config, part = job.config, "magnetometer" if job.name == "mag" else "imu"
    if getattr(config, part).chip == "none":
        raise InputError(f'the configuration has {part}.chip = "none", so there is nothing to calibrate')
    with job.recording("samples") as kept, hold_sensors(config):
        job.note(advice)
        if sys.stdin.isatty():
            job.note("Press Enter to start.")
            sys.stdin.readline()
        with contextlib.closing(Feed(config, bench, part)) as feed:
            chip = feed.wait_for_chips()[part]
            kept.append(new_file(job.path, job.name, ".csv"))
            with Screen(guide, chip) as screen:
                feed.follow(guide, kept[0], screen.update)
    return kept[0]
