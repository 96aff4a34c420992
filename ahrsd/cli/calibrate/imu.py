"""`ahrsd calibrate imu`"""

from typing import Annotated

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption

_ADVICE = "Rest the sensor on each of its six faces, in any order, on a level table. Fixed in a square box is best."


def command(
    context: typer.Context,
    file: options.File = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    config: ConfigOption = None,
    out: options.Out = None,
    seconds: options.Seconds = 5.0,
    turns: Annotated[
        bool, typer.Option("--turns", help="Live: add a full turn about each axis, for gyro scale.")
    ] = False,
    columns: options.Columns = None,
    rate: options.Rate = None,
    time_unit: options.TimeUnit = None,
    accel_unit: options.AccelUnit = None,
    gyro_unit: options.GyroUnit = None,
) -> None:
    """Accelerometer and gyro, from six faces or nine or more poses."""
    from ahrsd.calibration.guides import FaceGuide
    from ahrsd.cli.calibrate.sensors import calibrate
    from ahrsd.workflows.calibration import fits

    calibrate("imu", context, FaceGuide(seconds, turns), _ADVICE, fits.imu)
