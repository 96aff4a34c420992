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
    from ahrsd.calibration.fit import Refused
    from ahrsd.calibration.guides import RestGuide
    from ahrsd.calibration.gyro import unit_at_rest
    from ahrsd.calibration.store import TemperatureSection, as_vector
    from ahrsd.calibration.temperature import fit_temperature
    from ahrsd.cli.calibrate import live
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.logs.calibration_samples import Reading
    from ahrsd.logs.table.units import unit_name
    from ahrsd.plots import calibration as plots

    job = Job("temperature", [file] if file else [], as_json=as_json, config=config, out=out, plot=plot)
    picture = plots.Picture(plot)
    reading = Reading(columns, gyro_unit=gyro_unit) if file else Reading()
    file = file or live.record(job, context.obj, RestGuide(60 * minutes), _ADVICE, seconds=60 * minutes + 5)
    recording = job.read(file, ("gyro",), reading)
    sensors = recording.sensors
    unit = recording.units["gyro"] or unit_at_rest(sensors["gyro"])
    with job.fitting(), picture.samples_if_refused(recording):
        if "temperature" not in sensors:
            raise Refused("There is no temperature. If the file has one, name it: --columns gx,gy,gz,temperature.")
        fit = fit_temperature(sensors["gyro"], sensors["temperature"], sensors.get("accel"), unit)
    job.tell(fit, unit_name("gyro", unit))
    if unit:
        section = TemperatureSection(
            reference=fit.reference,
            span=fit.span,
            coefficients=tuple(as_vector(term * unit) for term in fit.coefficients),
            verdict=fit.verdict,
            reason=fit.reason,
            chip=recording.chip(),
        )
        job.save(section)
    else:
        job.cannot_save("--gyro-unit", "deg/s or 1/16.4deg/s")
    picture.draw(plots.temperature, recording, fit)
