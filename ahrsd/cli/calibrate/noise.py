"""`ahrsd calibrate noise`"""

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption
from ahrsd.errors import InputError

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
    from ahrsd.calibration.gyro import unit_at_rest
    from ahrsd.calibration.noise import fit_noise
    from ahrsd.calibration.store import NoiseSection
    from ahrsd.cli.calibrate import live
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.logs.calibration_samples import Reading
    from ahrsd.plots import calibration as plots

    job = Job("noise", [file] if file else [], as_json=as_json, config=config, out=out, plot=plot)
    picture = plots.Picture(plot)
    reading = Reading(columns, rate, time_unit, accel_unit, gyro_unit) if file else Reading()
    file = file or live.record(job, context.obj, RestGuide(60 * minutes), _ADVICE, seconds=60 * minutes + 5)
    recording = job.read(file, ("gyro", "accel"), reading)
    if not recording.rate:
        raise InputError(f"{file} has no times, and noise depends on the rate: add --rate, in samples a second")
    gyro, accel = recording.sensors.get("gyro"), recording.sensors.get("accel")
    rad_s = None if gyro is None else recording.units["gyro"] or unit_at_rest(gyro)
    m_s2 = None if accel is None else recording.accel_unit()
    with job.fitting(), picture.samples_if_refused(recording):
        fit = fit_noise(gyro, accel, recording.rate, rad_s, m_s2)
    job.tell(fit)
    if fit.gyro and not rad_s:
        job.cannot_save("--gyro-unit", "deg/s or 1/16.4deg/s")
    elif fit.accel and not m_s2:
        job.cannot_save("--accel-unit", "1/2048g")
    else:
        section = NoiseSection(
            gyro_noise=fit.gyro.white[0] * rad_s if fit.gyro and rad_s else None,
            accel_noise=fit.accel.white[0] * m_s2 if fit.accel and m_s2 else None,
            gyro_bias_walk=fit.gyro.walk[0] * rad_s if fit.gyro and rad_s and fit.gyro.walk_seen else None,
            verdict=fit.verdict,
            reason=fit.reason,
            chip=recording.chip(),
        )
        job.save(section)
    picture.draw(plots.noise, recording, fit)
