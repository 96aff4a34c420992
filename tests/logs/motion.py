"""A known motion, worked out with SciPy alone, for tests to write in each format and read back."""

from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from ahrsd.cli.main import build_app
from ahrsd.logs.sensors.log import SensorLog
from ahrsd.logs.sensors.source import Reading

G, FLIP, RATE = 9.80665, np.array([1, -1, -1]), 25
"""FLIP turns forward, right, down into forward, left, up."""


def motion(seconds=16, rocking=30.0, speed=0.0):
    """Heading 30° and still for 6 s, then to the right at 9°/s, rocking by so many degrees and moving ahead."""
    t = np.arange(seconds * RATE) / RATE

    def attitude(t):
        since = np.maximum(t - 6, 0)
        angles = [30 + 9 * since, rocking / 3 * (1 - np.cos(1.3 * since)), rocking / 2 * (1 - np.cos(2 * since))]
        return Rotation.from_euler("ZYX", np.column_stack(angles), degrees=True)

    now, noise = attitude(t), np.random.default_rng(0).normal(size=(3, len(t), 3))
    heading = np.radians(30 + 9 * np.maximum(t - 6, 0))
    velocity = speed * np.column_stack([np.cos(heading), np.sin(heading), 0 * t])
    north, east, _ = np.cumsum(velocity, axis=0).T / RATE
    return SimpleNamespace(
        t=t,
        attitude=now,
        gyro=(attitude(t - 1 / RATE).inv() * now).as_rotvec() * RATE + 1e-3 * noise[0],
        accel=now.inv().apply(np.gradient(velocity, axis=0) * RATE - [0, 0, G]) + 0.02 * noise[1],
        mag=now.inv().apply([20, 0, 45]) + 0.2 * noise[2],
        velocity=velocity,
        degrees=np.column_stack([48 + north / 111_200, 11 + east / 74_600, 500 + 0 * t]),
    )


def table(header, *columns, separator=",", form="%.13g"):
    rows = (
        separator.join("" if np.isnan(value) else form % value for value in row) for row in np.column_stack(columns)
    )
    return "\n".join([header, *rows] if header else rows) + "\n"


def read(*paths, **options):
    """All the rows as one, with the log and its warnings."""
    notes = []
    log = SensorLog(paths, Reading(**options), notes.append)
    stretches = [rows for rows, _ in log.stretches()]
    columns = {name: [getattr(rows, name) for rows in stretches] for name in stretches[0].__struct_fields__}
    whole = {name: None if parts[0] is None else np.concatenate(parts) for name, parts in columns.items()}
    return SimpleNamespace(**whole, log=log, notes=notes)


def replay(folder, *arguments):
    """The CSV, and what was said."""
    words = ["replay", *map(str, arguments), "--out", str(folder / "attitude.out")]
    result = CliRunner().invoke(build_app("replay"), words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return np.genfromtxt(folder / "attitude.out", delimiter=",", names=True), result.output


def final_error(replayed, truth):
    """Degrees, in all axes."""
    ours = Rotation.from_quat([replayed[name][-1] for name in ("qx", "qy", "qz", "qw")])
    return np.degrees((ours * truth.attitude[-1].inv()).magnitude())
