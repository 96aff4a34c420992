"""`ahrsd calibrate imu`"""

from typing import TYPE_CHECKING, Annotated

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption

if TYPE_CHECKING:
    from ahrsd.calibration.imu import ImuFit
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.logs.calibration_samples import Recording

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
    from ahrsd import earth
    from ahrsd.calibration.guides import FaceGuide
    from ahrsd.calibration.imu import fit_imu
    from ahrsd.cli.calibrate import live
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.logs.calibration_samples import Reading
    from ahrsd.logs.table.units import unit_name
    from ahrsd.plots import calibration as plots

    job = Job("imu", [file] if file else [], as_json=as_json, config=config, out=out, plot=plot)
    picture = plots.Picture(plot)
    reading = Reading(columns, rate, time_unit, accel_unit, gyro_unit) if file else Reading()
    file = file or live.record(job, context.obj, FaceGuide(seconds, turns), _ADVICE)
    recording = job.read(file, ("accel",), reading)
    with job.fitting(), picture.samples_if_refused(recording):
        fit = fit_imu(
            recording.sensors["accel"],
            recording.sensors.get("gyro"),
            recording.rate,
            accel_unit=recording.units["accel"],
            gyro_unit=recording.units["gyro"],
            gravity=earth.gravity(job.home[0]) if job.home else earth.STANDARD_GRAVITY,
        )
    gyro_name = unit_name("gyro", fit.gyro.unit if fit.gyro else None)
    job.tell_parts(
        {"verdict": fit.verdict, "reason": fit.reason},
        {"accel": (fit.accel, unit_name("accel", fit.accel.unit)), "gyro": (fit.gyro, gyro_name)},
    )
    _save(job, recording, fit)
    picture.draw(plots.imu, recording, fit)


def _save(job: "Job", recording: "Recording", fit: "ImuFit") -> None:
    import numpy as np

    from ahrsd.calibration.store import Correction, ImuSection, as_matrix, as_vector

    accel, gyro, earlier = fit.accel, fit.gyro, recording.own(job.earlier).imu
    if not accel.unit:
        return job.cannot_save("--accel-unit", f"1/{2 ** round(np.log2(accel.gravity))}g")
    if gyro and not gyro.unit:
        return job.cannot_save("--gyro-unit", "deg/s or 1/16.4deg/s")
    if gyro and gyro.unit:
        gyro_correction = Correction(as_vector(gyro.offset * gyro.unit), as_matrix(gyro.matrix))
        g_sensitivity = as_matrix(gyro.g_sensitivity * gyro.unit / accel.unit)
        degrees = recording.sensors.get("temperature")
        temperature = None if degrees is None or np.abs(degrees).max() > 130 else round(float(degrees.mean()), 2)
    elif earlier:
        gyro_correction, g_sensitivity, temperature = earlier.gyro, earlier.g_sensitivity, earlier.temperature
    else:
        gyro_correction, g_sensitivity, temperature = Correction(), as_matrix(np.zeros((3, 3))), None
    left_over = np.hypot(accel.offset_sigma, accel.gravity * np.diag(accel.matrix_sigma)).max() * accel.unit
    return job.save(
        ImuSection(
            accel=Correction(as_vector(accel.offset * accel.unit), as_matrix(accel.matrix)),
            gyro=gyro_correction,
            g_sensitivity=g_sensitivity,
            accel_bias_sigma=float(f"{left_over:.3g}"),
            temperature=temperature,
            verdict=fit.verdict,
            reason=fit.reason,
            chip=recording.chip(),
        )
    )
