"""`ahrsd calibrate mag`"""

import enum
import functools
from typing import Annotated

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption
from ahrsd.errors import InputError

_TUMBLE = (
    "Hold the sensor, with all that is fixed to it, a metre from steel, magnets and loudspeakers. "
    "For a vehicle that cannot be turned over, use --swing."
)
_SWING = "Stand the vehicle on level ground, away from hangars and reinforced concrete, with everything switched on."


class Model(enum.StrEnum):
    AUTO = "auto"
    FULL = "full"
    AXIS_ALIGNED = "axis-aligned"
    MIN_MAX = "min-max"
    OFFSET = "offset"


class Hemisphere(enum.StrEnum):
    NORTH = "north"
    SOUTH = "south"


def command(
    context: typer.Context,
    file: options.File = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    config: ConfigOption = None,
    out: options.Out = None,
    swing: Annotated[bool, typer.Option("--swing", help="Circles on level ground, for an aircraft or rover.")] = False,
    model: Annotated[
        Model, typer.Option(case_sensitive=False, help="auto is the largest that the samples support.")
    ] = Model.AUTO,
    hemisphere: Annotated[
        Hemisphere | None,
        typer.Option(
            case_sensitive=False,
            help="Of the magnetic equator; it tells a mirror image.",
            show_default="by filter.home",
        ),
    ] = None,
    columns: options.Columns = None,
    mag_unit: options.MagUnit = None,
) -> None:
    """Hard and soft iron, from a tumble or a level swing."""
    from ahrsd.calibration.mag_guides import SwingGuide, TumbleGuide
    from ahrsd.cli.calibrate.sensors import calibrate
    from ahrsd.workflows.calibration import fits

    if swing and model != Model.AUTO:
        raise InputError("a swing has a model of its own: leave out --model or --swing")
    flags = ["--swing"] * swing + ["--model", model] * (model != Model.AUTO)
    flags += ["--hemisphere", hemisphere] if hemisphere else []
    guide, advice = (SwingGuide(), _SWING) if swing else (TumbleGuide(), _TUMBLE)
    northern = None if hemisphere is None else hemisphere == Hemisphere.NORTH
    work = functools.partial(fits.mag, model="swing" if swing else model.value, northern=northern)
    calibrate("mag", context, guide, advice, work, flags)
