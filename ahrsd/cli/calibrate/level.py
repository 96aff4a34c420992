"""`ahrsd calibrate level`"""

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption

_ADVICE = (
    "With the sensor fixed in the vehicle, stand it as it is when it flies or drives level. The nose goes up next."
)


def command(
    context: typer.Context,
    file: options.File = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    config: ConfigOption = None,
    out: options.Out = None,
    seconds: options.Seconds = 3.0,
    columns: options.Columns = None,
    rate: options.Rate = None,
    time_unit: options.TimeUnit = None,
    accel_unit: options.AccelUnit = None,
) -> None:
    """How the sensor sits in the vehicle. It takes two poses: level, then nose up."""
    from ahrsd.calibration.guides import LevelGuide
    from ahrsd.cli.calibrate.sensors import calibrate
    from ahrsd.workflows.calibration import fits

    job = calibrate("level", context, LevelGuide(seconds), _ADVICE, fits.level)
    if job.saves and job.config and job.config.imu.mounting is not None:
        job.note("This takes the place of imu.mounting: remove that from the configuration.")
