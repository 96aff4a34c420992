"""Draws a replay: the angles with their 3σ bands, the biases, and which sources were in use."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ahrsd import rotation
from ahrsd.samples import Array, Flags
from ahrsd.solution import Track

_LINE, _INVALID = "#1f5fa8", "#d9d9d9"
_AXIS_COLOURS = ("#1f5fa8", "#d1701c", "#2c8a58")


def plot_track(track: Track, path: Path, reference: Array | None = None) -> None:
    draw_track(track, reference).savefig(path, dpi=110)


def draw_track(track: Track, reference: Array | None = None) -> Figure:
    """`reference` has the log's own attitude at each row."""
    finite = track.t[np.isfinite(track.t)]
    t = track.t - (finite[0] if len(finite) else 0.0)
    biases = {"gyro bias, °/s": np.degrees(track.gyro_bias), "accelerometer bias, m/s²": track.accel_bias}
    biases = {name: values for name, values in biases.items() if np.isfinite(values).any()}
    figure = Figure(figsize=(12, 9 + 1.5 * len(biases)), layout="constrained")
    roll, pitch, heading, spread, *lower, sources = figure.subplots(5 + len(biases), sharex=True)

    angles, bands = np.degrees(rotation.to_euler(track.quaternion)), 3 * np.degrees(track.sigma)
    north = "true" if track.heading_is_true.any() else "magnetic"
    _angle(roll, "roll, °", t, angles[:, 0], bands[:, 0], track.tilt_valid)
    _angle(pitch, "pitch, °", t, angles[:, 1], bands[:, 1], track.tilt_valid)
    _angle(heading, f"{north} heading, °", t, angles[:, 2], bands[:, 2], track.heading_valid)
    if reference is not None:
        for axes, angle in zip((roll, pitch, heading), np.degrees(rotation.to_euler(reference)).T, strict=True):
            axes.lines[0].set_label("ahrsd")
            axes.plot(t, _broken_at_wraps(angle), color=_AXIS_COLOURS[1], lw=0.8, label="the log's own")
            _zoom(axes, np.r_[axes.get_ylim(), angle], 0.0)
        roll.legend(loc="upper right", ncols=2, fontsize="small")
    roll.set_title("Bands are 3σ. Grey is not valid.", loc="left", fontsize="medium")
    _three_lines(spread, "3σ, °", t, bands, ("roll", "pitch", "heading"))
    if (bands > 0).any():
        spread.set_yscale("log")
    for axes, (name, values) in zip(lower, biases.items(), strict=True):
        _three_lines(axes, name, t, values, ("x", "y", "z"))
        _zoom(axes, values[track.tilt_valid], 2.0)
    _sources(sources, t, {"tilt valid": track.tilt_valid, "heading valid": track.heading_valid} | track.sources)
    sources.set_xlabel("seconds from the start")
    return figure


def _broken_at_wraps(angle: Array) -> Array:
    """Or the line would cross the whole panel."""
    return np.where(np.abs(np.diff(angle, prepend=angle[:1])) > 180, np.nan, angle)


def _angle(axes: Axes, name: str, t: Array, angle: Array, band: Array, valid: Flags) -> None:
    angle = _broken_at_wraps(angle)
    axes.fill_between(t, 0, 1, where=(~valid).tolist(), color=_INVALID, lw=0, transform=axes.get_xaxis_transform())
    axes.fill_between(t, angle - band, angle + band, color=_LINE, alpha=0.25, lw=0)
    axes.plot(t, angle, color=_LINE, lw=0.8)
    _zoom(axes, np.concatenate([angle, (angle - band)[valid], (angle + band)[valid]]), 0.0)
    axes.set_ylabel(name)
    axes.grid(alpha=0.3)


def _three_lines(axes: Axes, name: str, t: Array, values: Array, labels: tuple[str, str, str]) -> None:
    for column, label, colour in zip(values.T, labels, _AXIS_COLOURS, strict=True):
        axes.plot(t, column, color=colour, lw=0.9, label=label)
    axes.set_ylabel(name)
    axes.legend(loc="upper right", ncols=3, fontsize="small")
    axes.grid(alpha=0.3)


def _zoom(axes: Axes, values: Array, percent_left_out: float) -> None:
    """Scale to the settled part, which the first seconds would otherwise flatten."""
    values = values[np.isfinite(values)]
    if values.size:
        low, high = np.percentile(values, [percent_left_out, 100 - percent_left_out])
        margin = 0.1 * (high - low) + 0.01
        axes.set_ylim(low - margin, high + margin)


def _sources(axes: Axes, t: Array, flags: dict[str, Flags]) -> None:
    for row, used in enumerate(flags.values()):
        axes.fill_between(t, row - 0.35, row + 0.35, where=used.tolist(), color=_LINE, lw=0)
    axes.set_yticks(range(len(flags)), [name.replace("_", " ") for name in flags], fontsize="small")
    axes.set_ylim(len(flags) - 0.4, -0.6)
