"""A picture of each fit. Matplotlib is imported only when one is asked for."""

import contextlib
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ahrsd.calibration.fit import Fit, Refused
from ahrsd.logs.output_file import drafted
from ahrsd.samples import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ahrsd.calibration.antennas import AntennaFit
    from ahrsd.calibration.imu import ImuFit
    from ahrsd.calibration.level import LevelFit
    from ahrsd.calibration.mag import MagFit
    from ahrsd.calibration.noise import NoiseFit
    from ahrsd.calibration.temperature import TemperatureFit
    from ahrsd.logs.calibration_samples import Recording

_COLOURS = ("#d55e00", "#009e73", "#0072b2")
_RAW, _FITTED = "#999999", "#0072b2"
_MOST_POINTS = 6000
_NAMES = {"accel": "Accelerometer", "gyro": "Gyro", "mag": "Magnetometer"}


class Picture:
    """The file that `--plot` names, or none."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def draw(self, command: str, recording: "Recording", fit: "Fit | ImuFit") -> None:
        self.write(
            lambda figure: _DRAWINGS[command](figure, recording, fit), f"{fit.verdict.capitalize()}. {fit.reason}"
        )

    @contextlib.contextmanager
    def samples_if_refused(self, recording: "Recording") -> Iterator[None]:
        """The raw samples usually show what went wrong."""
        try:
            yield
        except Refused as refusal:
            self.write(lambda figure: _samples(figure, recording), f"Refused. {refusal}")
            raise

    def write(self, drawing: "Callable[[Figure], None]", caption: str) -> None:
        if self._path:
            from matplotlib.figure import Figure

            figure = Figure(figsize=(12, 7.5), layout="constrained")
            drawing(figure)
            figure.suptitle(textwrap.fill(caption, 150), x=0.01, horizontalalignment="left", fontsize=10)
            for axes in figure.axes:
                axes.grid(alpha=0.25)
            with drafted(self._path) as draft:
                figure.savefig(draft, dpi=110)


def _thinned(count: int) -> slice:
    return slice(None, None, max(1, count // _MOST_POINTS))


def _against_time(axes: "Axes", values: Array, rate: float | None, title: str) -> None:
    rows = _thinned(len(values))
    for column, name, colour in zip(values[rows].T, "XYZ", _COLOURS, strict=True):
        axes.plot(np.arange(len(values))[rows] / (rate or 1), column, color=colour, linewidth=0.7, label=name)
    axes.set_title(title, loc="left")
    axes.set_xlabel("seconds" if rate else "sample")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False)


def _shade(axes: "Axes", stretches: list[slice], rate: float | None, colour: str = _RAW) -> None:
    for rows in stretches[:200]:
        axes.axvspan(rows.start / (rate or 1), rows.stop / (rate or 1), color=colour, alpha=0.2, linewidth=0)


def _samples(figure: "Figure", recording: "Recording") -> None:
    names = [name for name in _NAMES if name in recording.sensors]
    for name, axes in zip(names, figure.subplots(len(names), squeeze=False)[:, 0], strict=True):
        _against_time(axes, recording.sensors[name], recording.rate, f"{_NAMES[name]}, raw")


def imu(figure: "Figure", recording: "Recording", fit: "ImuFit") -> None:
    grid = figure.subplots(2 if fit.gyro else 1, 2, width_ratios=(2, 1), squeeze=False)
    rests, accel = [rest.rows for rest in fit.rests], fit.accel
    _against_time(grid[0, 0], recording.sensors["accel"], recording.rate, "Accelerometer, raw, with the rests shaded")
    _shade(grid[0, 0], rests, recording.rate)
    for label, poses, colour in (("raw", accel.poses, _RAW), ("calibrated", accel.corrected(accel.poses), _FITTED)):
        grid[0, 1].plot(100 * (np.linalg.norm(poses, axis=1) / accel.gravity - 1), "o", color=colour, label=label)
    grid[0, 1].set_yscale("symlog", linthresh=0.1)
    grid[0, 1].yaxis.set_major_formatter("{x:g}")
    grid[0, 1].set(title="Error in the size of gravity, %", xlabel="pose")
    grid[0, 1].legend()
    if fit.gyro:
        gyro = recording.sensors["gyro"]
        _against_time(
            grid[1, 0], gyro, recording.rate, "Gyro, raw" + ", with the full turns shaded" * bool(fit.gyro.turns)
        )
        _shade(grid[1, 0], fit.gyro.turns, recording.rate, _COLOURS[1])
        raw = np.array([gyro[rows].mean(axis=0) for rows in rests])
        forces = accel.corrected(np.array([rest.mean for rest in fit.rests]))
        calibrated = fit.gyro.corrected(raw - forces @ fit.gyro.g_sensitivity.T)
        for axis, colour in enumerate(_COLOURS):
            grid[1, 1].plot(raw[:, axis], "o", color=colour, fillstyle="none")
            grid[1, 1].plot(calibrated[:, axis], "o", color=colour)
        grid[1, 1].set(title="Rate at rest: raw (open), calibrated (filled)", xlabel="rest")


def mag(figure: "Figure", recording: "Recording", fit: "MagFit") -> None:
    field = recording.sensors["mag"]
    rows = _thinned(len(field))
    raw, used, numbers = field[rows], fit.used[rows], np.arange(len(field))[rows]
    corrected = fit.corrected(raw)
    panels: Any = figure.subplot_mosaic([["XY", "XZ", "YZ"], ["size"] * 3], height_ratios=(3, 2))
    circle = np.linspace(0, 2 * np.pi, 200)
    for plane in ("XY", "XZ", "YZ"):
        axes, pair = panels[plane], ["XYZ".index(axis) for axis in plane]
        axes.scatter(*raw[used][:, pair].T, s=4, color=_RAW, label="raw")
        axes.scatter(*corrected[used][:, pair].T, s=4, color=_FITTED, label="calibrated")
        if fit.vertical is None or np.abs(fit.vertical[pair]).max() < 0.3:
            axes.plot(fit.strength * np.cos(circle), fit.strength * np.sin(circle), color="black", linewidth=0.7)
        axes.set(xlabel=plane[0], ylabel=plane[1])
        axes.set_aspect("equal", adjustable="datalim")
    panels["XY"].legend(markerscale=3)
    seen = np.eye(3) if fit.vertical is None else np.eye(3) - np.outer(fit.vertical, fit.vertical)
    before, after = np.linalg.norm(raw @ seen, axis=1), np.linalg.norm(corrected @ seen, axis=1)
    axes = panels["size"]
    axes.plot(numbers[used], before[used], ".", markersize=3, color=_RAW)
    axes.plot(numbers[used], after[used], ".", markersize=3, color=_FITTED)
    if not used.all():
        axes.plot(numbers[~used], np.clip(after[~used], *axes.get_ylim()), "x", color=_COLOURS[0], label="left out")
        axes.legend()
    what, spread_before, spread_after, _ = fit.residual
    axes.set(title=f"{what.capitalize()}: {spread_before:.1f}% raw, {spread_after:.2f}% calibrated", xlabel="sample")


def level(figure: "Figure", recording: "Recording", fit: "LevelFit") -> None:
    accel = recording.sensors["accel"]
    titles = (
        "Accelerometer in the sensor's axes, with level and nose up shaded",
        "In the vehicle's: X forward, Y right, Z down",
    )
    for axes, values, title in zip(figure.subplots(2), (accel, fit.corrected(accel)), titles, strict=True):
        _against_time(axes, values, recording.rate, title)
        _shade(axes, [fit.level.rows, fit.nose_up.rows], recording.rate)


def temperature(figure: "Figure", recording: "Recording", fit: "TemperatureFit") -> None:
    degrees = np.linspace(*fit.span, 100)
    curves = np.vander(degrees - fit.reference, len(fit.coefficients), increasing=True) @ fit.coefficients
    for axis, axes in enumerate(figure.subplots(3, sharex=True)):
        axes.plot(fit.temperatures, fit.biases[:, axis], ".", color=_RAW, label="measured")
        axes.plot(degrees, curves[:, axis], color=_COLOURS[axis], label=fit.model)
        axes.set_ylabel(f"gyro {'XYZ'[axis]} bias")
        axes.legend()
    axes.set_xlabel("chip temperature, °C")


def noise(figure: "Figure", recording: "Recording", fit: "NoiseFit") -> None:
    fits = {name: each for name, each in (("gyro", fit.gyro), ("accel", fit.accel)) if each}
    for (name, allan), axes in zip(fits.items(), figure.subplots(1, len(fits), squeeze=False)[0], strict=True):
        for column, label, colour in zip(allan.deviations.T, "XYZ", _COLOURS, strict=True):
            axes.loglog(allan.taus, column, "o-", color=colour, linewidth=0.7, markersize=4, label=label)
        axes.loglog(allan.taus, allan.curve(allan.taus), "--", color="black", label="fit")
        axes.set(title=f"{_NAMES[name]}: Allan deviation", xlabel="averaging time, s")
        axes.legend()


def antennas(figure: "Figure", tables: list[Array], fit: "AntennaFit | None") -> None:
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


_DRAWINGS: dict[str, Callable[..., None]] = {each.__name__: each for each in (imu, level, mag, temperature, noise)}
