"""`ahrsd calibrate level`"""

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption

_ADVICE = (
    "With the sensor fixed in the vehicle, stand it as it is when it flies or drives level. The nose goes up next."
)
_UNCALIBRATED = 0.03
"""A cheap accelerometer's error, as a share of gravity."""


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
    from ahrsd import earth, rotation
    from ahrsd.calibration.guides import LevelGuide
    from ahrsd.calibration.level import fit_level
    from ahrsd.calibration.store import LevelSection, as_vector
    from ahrsd.cli.calibrate import live
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.logs.calibration_samples import Reading
    from ahrsd.plots import calibration as plots

    job = Job("level", [file] if file else [], as_json=as_json, config=config, out=out, plot=plot)
    picture = plots.Picture(plot)
    reading = Reading(columns, rate, time_unit, accel_unit) if file else Reading()
    file = file or live.record(job, context.obj, LevelGuide(seconds), _ADVICE)
    recording = job.read(file, ("accel",), reading)
    with job.fitting(), picture.samples_if_refused(recording):
        raw = recording.sensors["accel"]
        accel, error = recording.calibrated_accel(job.earlier), _UNCALIBRATED
        if accel is not None:
            error = job.earlier.filter_hints()["accel_bias_sigma"] / earth.STANDARD_GRAVITY
        fit = fit_level(raw if accel is None else accel, recording.sensors.get("gyro"), recording.rate, error)
    job.tell(fit)
    w, x, y, z = rotation.from_matrix(fit.matrix).round(9).tolist()
    unit = recording.accel_unit()
    job.save(
        LevelSection(
            body_from_sensor=(w, x, y, z),
            raw_level=as_vector(raw[fit.level.rows].mean(axis=0) * unit) if unit else None,
            verdict=fit.verdict,
            reason=fit.reason,
            chip=recording.chip(),
        )
    )
    if job.saves and job.config and job.config.imu.mounting is not None:
        job.note("This takes the place of imu.mounting: remove that from the configuration.")
    picture.draw(plots.level, recording, fit)
