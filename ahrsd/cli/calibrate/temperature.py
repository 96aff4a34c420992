"""`ahrsd calibrate temperature`"""

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption

_ADVICE = "Start with the sensor as cold as it will be in use, and leave it untouched while it warms up."


def command(
    context: typer.Context,
    file: options.File = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    config: ConfigOption = None,
    out: options.Out = None,
    minutes: options.Minutes = 30.0,
    columns: options.Columns = None,
    gyro_unit: options.GyroUnit = None,
) -> None:
    """Gyro bias against temperature, from a warm-up at rest."""
    from ahrsd.calibration.guides import RestGuide
    from ahrsd.cli.calibrate.sensors import calibrate
    from ahrsd.workflows.calibration import fits

    calibrate("temperature", context, RestGuide(60 * minutes), _ADVICE, fits.temperature)
