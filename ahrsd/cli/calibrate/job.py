"""One run of a calibrate command: where its result goes, and how it is told."""

import contextlib
import math
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import typer

from ahrsd.calibration import store
from ahrsd.calibration.fit import Fit, Refused
from ahrsd.cli.calibrate import report
from ahrsd.errors import InputError
from ahrsd.logs.calibration_samples import Recording, read_recording
from ahrsd.logs.output_file import check_output, check_plot
from ahrsd.logs.sensors.source import Reading
from ahrsd.plots.calibration import Picture
from ahrsd.samples import Vector
from ahrsd.service.config import SYSTEM_CONFIG, Config, load_config

_TITLES = {
    "imu": "IMU",
    "accel": "Accelerometer",
    "gyro": "Gyro",
    "mag": "Magnetometer",
    "level": "Mounting",
    "temperature": "Gyro bias against temperature",
}


class Job:
    """It checks at the start that the result can be saved, so that nobody turns an aircraft round for nothing."""

    def __init__(
        self, name: str, files: list[Path], *, as_json: bool, config: Path | None, out: Path | None, plot: Path | None
    ) -> None:
        """With no files it is live."""
        live = not files
        self.name, self.files, self.as_json = name, files, as_json
        self.saves = live or not as_json
        self.flags = [*(["--config", str(config)] if config else []), *(["--out", str(out)] if out else [])]
        """What a rerun needs to fit the same way and save in the same place"""
        if str(out) == "-":
            raise InputError("--out names the calibration file to update; to print the result, use --json")
        if out and out.parent.is_dir():
            check_output(out, [*files, config or SYSTEM_CONFIG])
        self.config: Config | None = None
        if live or config or (self.saves and not out and SYSTEM_CONFIG.exists()):
            self.config = load_config(config)
        self._for_service = (config or SYSTEM_CONFIG).resolve() == SYSTEM_CONFIG.resolve()
        self.path = out or (self.config.calibration_path if self.config else None)
        if plot:
            check_plot(plot, files, self.path)
        self.earlier = store.load(self.path) if self.path else store.Calibration()
        """The calibration in force"""
        if live and self.path:
            folder = next(each for each in self.path.absolute().parents if each.exists())
            if not os.access(folder, os.W_OK):
                raise InputError(f"cannot write in {folder}: run the command with sudo, or choose a file with --out")
        self.console, self.picture = report.terminal(), Picture(plot)
        if out and not self.saves:
            self.note(f"With a file and --json nothing is saved, so {out} stays as it is.")

    @property
    def home(self) -> Vector | None:
        home = self.config.filter.home if self.config else None
        return None if home is None else (math.radians(home[0]), math.radians(home[1]), 0.0)

    def note(self, text: str) -> None:
        """Beside the result, and never in the JSON."""
        # A line with a path is left for the terminal to wrap, so that it can be copied.
        report.terminal(stderr=self.as_json).print(text, soft_wrap=os.sep in text)

    @contextlib.contextmanager
    def recording(self, what: str) -> Iterator[list[Path]]:
        """Gives a list for the files that are written. The fit is made from those, so a rerun gives the same."""
        kept: list[Path] = []
        try:
            yield kept
        except KeyboardInterrupt:
            self.note("Stopped. The calibration is as it was.")
            raise typer.Exit(130) from None
        finally:
            if kept:
                rerun = shlex.join(["ahrsd", "calibrate", self.name, *map(str, kept), *self.flags])
                self.note(f"The {what} are kept. To fit them again: {rerun}")

    def read(self, file: Path, leads: tuple[str, ...], reading: Reading) -> Recording:
        """A script that asked for JSON gets a refusal too when the file cannot be used."""
        try:
            return read_recording(file, leads, reading, self.note)
        except InputError as error:
            if self.as_json:
                self._print_refusal(str(error))
            raise

    def _print_refusal(self, reason: str) -> None:
        verdict = {"verdict": "refused", "reason": reason.encode(errors="replace").decode()}
        _print_json(verdict | dict.fromkeys(("accel", "gyro") if self.name == "imu" else (), verdict))

    @contextlib.contextmanager
    def fitting(self) -> Iterator[None]:
        """Turns `Refused` into the verdict and a failing exit."""
        try:
            yield
        except Refused as refusal:
            if self.as_json:
                self._print_refusal(str(refusal))
            else:
                report.show_verdict(self.console, _title(self.name), "refused", str(refusal))
                self.console.print("Nothing was saved.")
            raise typer.Exit(1) from None

    def tell(self, fit: Fit, unit: str = "") -> None:
        if self.as_json:
            _print_json(report.as_json(fit))
        else:
            report.show_fit(self.console, _title(self.name), fit, unit)

    def tell_parts(self, verdict: dict[str, str], parts: dict[str, tuple[Fit | None, str]]) -> None:
        """Several fits, each with the name of its unit."""
        if self.as_json:
            _print_json(verdict | {name: fit and report.as_json(fit) for name, (fit, _) in parts.items()})
            return
        for name, (fit, unit) in parts.items():
            if fit:
                report.show_fit(self.console, _title(name), fit, unit)

    def save(self, section: store.Result | str) -> None:
        """A text says why there is nothing to save."""
        if not self.saves:
            return
        if isinstance(section, str):
            self.note(f"Not saved: {section}")
            return
        if self.path is None:
            self.note(f"Not saved, as there is no {SYSTEM_CONFIG}. To save it, add --config FILE or --out FILE.")
            return
        existed = self.path.exists()
        store.save_section(self.path, self.name, section)
        self.note(f"Saved in {self.path}" + f"; the one before is {store.previous_path(self.path).name}" * existed)
        if not (self.config and self.path == self.config.calibration_path):
            self.note(
                "To put it to use, name it as service.calibration in the configuration, or to replay --calibration."
            )
        elif self._for_service:
            self.note(f"To put it to use: sudo systemctl {'reload' if self.files else 'start'} ahrsd")
        else:
            self.note("A daemon with this configuration reads it at its start, and on SIGHUP.")


def _title(name: str) -> str:
    return _TITLES.get(name, name.capitalize())


def _print_json(document: dict[str, Any]) -> None:
    """As UTF-8, whatever the terminal's encoding."""
    typer.echo(msgspec.json.encode(document))
