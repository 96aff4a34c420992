"""What `ahrsd replay` does with its options, and what it reports."""

import contextlib
import datetime
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ahrsd import earth
from ahrsd.calibration import store
from ahrsd.cli.progress import progress_bar
from ahrsd.errors import InputError
from ahrsd.logs import track_csv
from ahrsd.logs.output_file import check_output, check_plot, drafted, open_output
from ahrsd.logs.recording.messages import program
from ahrsd.logs.recording.reader import Recording, is_recording
from ahrsd.logs.replay import Overview, RecordingReplay, replay_table
from ahrsd.logs.sensor_csv import read_sensor_rows
from ahrsd.pipeline import Setup
from ahrsd.service.saved_state import carried_over
from ahrsd.solution import Track


class Changes:
    """The options that alter a setup."""

    def __init__(
        self,
        vehicle: str | None,
        filter: str | None,
        gnss_delay: float | None,
        date: str | None,
        calibration: Path | None,
    ) -> None:
        self.files = [calibration] if calibration else []
        if calibration and not calibration.is_file():
            raise InputError(f"there is no calibration file {calibration}")
        try:
            utc = None if date is None else earth.utc_from_date(datetime.date.fromisoformat(date))
        except ValueError:
            raise InputError(f"--date must be a day such as 2026-06-19, not {date!r}") from None
        given: dict[str, Any] = {
            "vehicle": vehicle and vehicle.lower(),
            "filter": filter and filter.lower(),
            "gnss_delay": gnss_delay,
            "utc": utc,
            "calibration": calibration and store.load(calibration),
        }
        self._fields = {name: value for name, value in given.items() if value is not None}

    def apply(self, setup: Setup) -> Setup:
        changed = replace(setup, **self._fields)
        if changed.filter != setup.filter:
            changed = replace(changed, options={})
        if (calibration := changed.calibration) and calibration != setup.calibration:
            changed = replace(changed, mounting=calibration.mounting or setup.mounting)
            if calibration.antennas and len(calibration.antennas.positions_body) == len(setup.antennas_body):
                surveyed = np.add(setup.antennas_body[0], calibration.antennas.positions_body).tolist()
                changed = replace(changed, antennas_body=tuple((x, y, z) for x, y, z in surveyed))
        return carried_over(setup, changed)


def run_replay(source: Path, out: Path, plot: Path | None, changes: Changes, table_options: dict[str, Any]) -> None:
    if not source.exists() or source.is_dir():
        raise InputError(
            f"{source} is a folder; name a file in it" if source.is_dir() else f"there is no file {source}"
        )
    recording = Recording(source) if is_recording(source) else None
    if recording and table_options:
        option = next(iter(table_options)).replace("_", "-")
        raise InputError(f"--{option} is for a sensor CSV, and {source} is a recording")
    inputs = [source, *changes.files, *(part.path for part in (recording.parts if recording else ()))]
    check_output(out, inputs)
    if plot:
        check_plot(plot, inputs, out)

    with progress_bar(source.name) as progress:
        if recording:
            replay = RecordingReplay(changes.apply)
            tracks = replay.tracks(recording.events(progress))
        else:
            rows = read_sensor_rows(source, **table_options, progress=progress, warn=_say)
            tracks = replay_table(rows, changes.apply(Setup()))
        summary = _write(source, tracks, out, plot)
    if recording:
        for note in (*recording.notes(), _describe_agreement(recording, replay)):
            _say(note)
    _say(summary)


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _write(source: Path, tracks: Iterator[Track], out: Path, plot: Path | None) -> str:
    overview, rows, tilt, heading, true_north = Overview(), 0, 0, 0, False
    with open_output(out) as file, drafted(plot) if plot else contextlib.nullcontext() as picture:
        for track in tracks:
            file.write((b"" if rows else track_csv.HEADER) + track_csv.csv_rows(track))
            rows += len(track.t)
            tilt, heading = tilt + int(track.tilt_valid.sum()), heading + int(track.heading_valid.sum())
            true_north |= bool((track.heading_valid & track.heading_is_true).any())
            if picture:
                overview.add(track)
        if not rows:
            raise InputError(f"{source} has nothing to replay")
        if picture and overview.track:
            from ahrsd.plots.track import plot_track

            plot_track(overview.track, picture)
    north = " (magnetic)" if heading and not true_north else ""
    count = "1 row" if rows == 1 else f"{rows} rows"
    return f"Wrote {count} to {out}: tilt valid in {tilt / rows:.1%}, heading{north} in {heading / rows:.1%}."


def _describe_agreement(recording: Recording, replay: RecordingReplay) -> str:
    if gap := replay.first_gap:
        others = f", and has {replay.gaps - 1} more gaps" if replay.gaps > 1 else ""
        where = "joins the run" if recording.parts[0].number else "resumes after a gap"
        return (
            f"The recording {where} at t = {gap.resumes_at:.2f} s{others}. "
            "From there the filter lacks what the daemon knew, so the replay is not exactly what was published."
        )
    if replay.changed:
        return "The settings differ from those recorded, so this is not the attitude that was published."
    if (made_by := recording.parts[0].program) != program():
        outcome = "are this version's own, not" if replay.differing else "agree with"
        other = f"Another version of ahrsd ({made_by or '0.1.0'}) made the recording."
        return f"{other} These attitudes {outcome} those published."
    if replay.differing:
        return f"{replay.differing} of {replay.compared} solutions differ from those published by more than 1e-6."
    return f"All {replay.compared} solutions agree with those published, to 1e-6."
