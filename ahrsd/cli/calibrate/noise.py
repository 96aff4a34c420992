"""`ahrsd calibrate noise`"""

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption

_ADVICE = "Leave the sensor, already warm, on something solid where nothing will shake it."


def command(
    context: typer.Context,
    file: options.File = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    config: ConfigOption = None,
    out: options.Out = None,
    minutes: options.Minutes = 10.0,
    columns: options.Columns = None,
    rate: options.Rate = None,
    time_unit: options.TimeUnit = None,
    accel_unit: options.AccelUnit = None,
    gyro_unit: options.GyroUnit = None,
) -> None:
    """Noise densities, from the Allan deviation at rest."""
    from ahrsd.calibration.guides import RestGuide
    from ahrsd.cli.calibrate.sensors import calibrate
    from ahrsd.workflows.calibration import fits

    calibrate("noise", context, RestGuide(60 * minutes), _ADVICE, fits.noise)
