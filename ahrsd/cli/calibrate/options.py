"""The arguments that the calibrate commands share."""

from pathlib import Path
from typing import Annotated

import typer

from ahrsd.cli.shared_options import Rate as Rate
from ahrsd.cli.shared_options import positive


def _unit(flag: str, names: str, example: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        flag, metavar="UNIT", help=f"{names}, or the size of a count, such as {example}."
    )
    return option


File = Annotated[
    Path | None,
    typer.Argument(
        metavar="FILE", help="A table, autopilot log, bag or folder. Without one, you are guided on the live sensors."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON. With a FILE, nothing is saved.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw the fit, as PNG, SVG or PDF.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="The calibration file to update.", show_default="the configuration's"),
]
Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAMES",
        help="The columns in order, such as t,ax,ay,az,-,gx,gy,gz or accel,gyro,mag.",
    ),
]
TimeUnit = Annotated[str | None, _unit("--time-unit", "s, ms, us, ns", "25us")]
AccelUnit = Annotated[str | None, _unit("--accel-unit", "m/s2, g, mg", "1/2048g")]
GyroUnit = Annotated[str | None, _unit("--gyro-unit", "rad/s, deg/s", "1/16.4deg/s")]
MagUnit = Annotated[str | None, _unit("--mag-unit", "uT, nT, gauss, mG", "0.15uT")]
Seconds = Annotated[
    float, typer.Option(metavar="S", min=2, max=120, callback=positive, help="Live: how long to hold each pose.")
]
Minutes = Annotated[float, typer.Option(metavar="N", max=180, callback=positive, help="Live: how long to record.")]
