"""From the files to the CSV and the plot."""

import contextlib
import datetime
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ahrsd import rotation
from ahrsd.calibration.apply import Corrector
from ahrsd.calibration.store import Calibration
from ahrsd.errors import InputError
from ahrsd.logs import track_csv
from ahrsd.logs.output_file import check_output, check_plot, drafted, open_output
from ahrsd.logs.recording.messages import program
from ahrsd.logs.recording.reader import Recording, is_recording
from ahrsd.logs.replay import Overview, RecordingReplay, TableReplay
from ahrsd.logs.sensors import axes, doubts
from ahrsd.logs.sensors.consistency import Consistency
from ahrsd.logs.sensors.formats import files_in
from ahrsd.logs.sensors.log import SensorLog
from ahrsd.logs.sensors.source import Reading
from ahrsd.pipeline import Setup
from ahrsd.samples import Array
from ahrsd.solution import Track
from ahrsd.workflows import Stages
from ahrsd.workflows.replay.changes import Changes, mounting_of
from ahrsd.workflows.replay.summary import Summary

Tracks = Iterator[tuple[Track, Array | None]]
"""Each stretch with the log's own attitude."""


class Replay:
    def __init__(self, out: Path, plot: Path | None, changes: Changes, say: Callable[[str], None]) -> None:
        self._out, self._plot, self._changes, self._say = out, plot, changes, say
        self._summary = Summary()

    def run(self, paths: list[Path], reading: Reading, stage: Stages) -> None:
        files = [each for path in paths for each in files_in(path)]
        recordings = [each for each in files if is_recording(each)]
        with stage(paths[0].name) as progress:
            if recordings and (recordings[0] in paths or len(recordings) == len(files)):
                self._recording(Recording(recordings[0]), files, reading, progress)
            else:
                self._log(paths, files, reading, progress)
        self._say(self._summary.result(self._out))

    def _check_outputs(self, inputs: list[Path]) -> None:
        check_output(self._out, [*inputs, *self._changes.files])
        if self._plot:
            check_plot(self._plot, [*inputs, *self._changes.files], self._out)

    def _recording(
        self, recording: Recording, files: list[Path], reading: Reading, progress: Callable[[float], None]
    ) -> None:
        parts = [part.path for part in recording.parts]
        if other := next((each for each in files if not any(map(each.samefile, parts))), None):
            raise InputError(f"{other} is not of the same run as the recording {parts[0]}: give one run at a time")
        if option := next((name for name, value in reading._asdict().items() if value is not None), None):
            raise InputError(f"--{option.replace('_', '-')} is for a sensor CSV, and {files[0]} is a recording")
        self._check_outputs(parts)
        replay = RecordingReplay(self._changes.apply)
        self._write(str(files[0]), ((track, None) for track in replay.tracks(recording.events(progress))))
        for note in (*recording.notes(), _describe_agreement(recording, replay)):
            self._say(note)

    def _log(self, paths: list[Path], files: list[Path], reading: Reading, progress: Callable[[float], None]) -> None:
        # An earlier result may lie in a folder of logs, and be written again.
        self._check_outputs([each for each in files if each in paths or not self._is_a_result(each)])
        calibration = self._changes.apply(Setup()).calibration or Calibration()
        log = SensorLog(paths, reading, self._say, progress, raw_field=calibration.mag is not None)
        lead = log.lead
        setup = self._changes.apply(
            Setup(vehicle=lead.vehicle or "handheld", utc=lead.utc, mounting=mounting_of(lead.axes))
        )
        mounting = np.array(setup.mounting)
        self._tell(log, setup)
        corrector, check, replay = Corrector(calibration), Consistency(), TableReplay(setup)
        at_start = *doubts.of_sizes(log), *doubts.of_start(log, corrector.rows(log.head), rotation.to_matrix(mounting))
        for doubt in at_start:
            self._say(f"Warning: {doubt}.")

        def tracks() -> Tracks:
            for rows, attitude in log.stretches():
                check.add(corrector.rows(rows))
                if attitude is not None:
                    with np.errstate(all="ignore"):
                        attitude = rotation.multiply(rotation.normalised(attitude), rotation.conjugate(mounting))
                yield replay.run(rows), attitude
            replay.finish()

        self._write(log.name, tracks())
        for doubt in doubts.of_motion(log, check):
            self._say(f"Warning: {doubt}.")
        for line in (*self._summary.explanations(log.counts, setup), *self._summary.difference()):
            self._say(line)

    def _is_a_result(self, path: Path) -> bool:
        if self._plot and self._plot.exists() and path.samefile(self._plot):
            return True
        with path.open("rb") as file:
            return file.read(len(track_csv.FIRST_COLUMNS)) == track_csv.FIRST_COLUMNS

    def _tell(self, log: SensorLog, setup: Setup) -> None:
        lines = log.account(log.units)
        matrix = rotation.to_matrix(np.array(setup.mounting))
        square = np.abs(matrix).max(axis=0).min() > 1 - 1e-9
        lines["axes"] = axes.letters_of(matrix) if square else "as the calibration has them"
        lines["vehicle"] = setup.vehicle + ", as the log says" * (setup.vehicle == log.lead.vehicle)
        if setup.utc is not None:
            lines["date"] = f"{datetime.datetime.fromtimestamp(setup.utc, datetime.UTC):%Y-%m-%d}"
        width = max(map(len, lines))
        block = "".join(f"\n  {name:{width}}  {text}" for name, text in lines.items())
        self._say(f"Read {log.name} as {log.lead.kind}:{block}")

    def _write(self, name: str, tracks: Tracks) -> None:
        overview, summary, plot = Overview(), self._summary, self._plot
        with open_output(self._out) as file, drafted(plot) if plot else contextlib.nullcontext() as picture:
            for track, reference in tracks:
                file.write((b"" if summary.rows else track_csv.HEADER) + track_csv.csv_rows(track))
                summary.add(track, reference)
                if picture:
                    overview.add(track, reference)
            if not summary.rows:
                raise InputError(f"{name} has nothing to replay")
            if picture and overview.track:
                from ahrsd.plots.track import plot_track

                plot_track(overview.track, picture, overview.reference)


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
