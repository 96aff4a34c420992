"""The picture of `ahrsd gnss --plot`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ahrsd import earth
from ahrsd.logs.baseline_csv import Row


def plot_rows(rows: list[Row], path: Path) -> None:
    tow, fixed, *_, heading, pitch, roll, residual = np.array([row[1:] for row in rows], dtype=float).T
    seconds = np.unwrap(tow, period=earth.WEEK) - tow[0]
    if np.isfinite(heading).any() and np.nanmax(np.abs(turned := (heading + 180) % 360 - 180)) < 45:
        heading = turned  # so that a heading near north is not torn in two
    figure = Figure(figsize=(10, 8), layout="constrained")
    top, tilt, state, bottom = figure.subplots(4, sharex=True, height_ratios=(3, 2, 1, 2))
    dots = {"linestyle": "", "marker": ".", "markersize": 3.0, "rasterized": len(rows) > 20_000}
    top.plot(seconds, heading)[0].set(**dots)
    top.set(ylabel="Heading, °", title=f"{int(fixed.sum())} of {len(rows)} epochs fixed")
    for name, angle in (("Pitch", pitch), ("Roll", roll)):
        if np.isfinite(angle).any():
            tilt.plot(seconds, angle, label=name)[0].set(**dots)
            tilt.legend(loc="upper right")
    tilt.set(ylabel="Tilt, °")
    for value, colour in ((1, "tab:green"), (0, "tab:red")):
        state.plot(seconds[fixed == value], fixed[fixed == value], color=colour)[0].set(**dots)
    state.set(ylim=(-0.5, 1.5), yticks=(0, 1), yticklabels=("not fixed", "fixed"))
    bottom.plot(seconds, 1000 * residual)[0].set(**dots)
    bottom.set(ylabel="Residual, mm", ylim=(0, None), xlabel=f"Seconds after time of week {tow[0]:.0f}")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
