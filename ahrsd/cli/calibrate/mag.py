"""`ahrsd calibrate mag`"""

import enum
import math
from typing import TYPE_CHECKING, Annotated

import typer

from ahrsd.cli.calibrate import options
from ahrsd.cli.run import ConfigOption
from ahrsd.errors import InputError

if TYPE_CHECKING:
    from ahrsd.calibration.mag import Companions, MagFit
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.logs.calibration_samples import Recording

_TUMBLE = (
    "Hold the sensor, with all that is fixed to it, a metre from steel, magnets and loudspeakers. "
    "For a vehicle that cannot be turned over, use --swing."
)
_SWING = "Stand the vehicle on level ground, away from hangars and reinforced concrete, with everything switched on."
_WEAKEST, _STRONGEST = 1.0, 300.0
"""µT. Wide, since an uncalibrated chip has a gain of its own, and a swing sees only the level part."""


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
    import numpy as np

    from ahrsd.calibration.mag import fit_mag
    from ahrsd.calibration.mag_guides import SwingGuide, TumbleGuide
    from ahrsd.calibration.store import Correction, MagSection, as_matrix, as_vector
    from ahrsd.cli.calibrate import live
    from ahrsd.cli.calibrate.job import Job
    from ahrsd.logs.calibration_samples import Reading
    from ahrsd.logs.table.units import unit_name
    from ahrsd.plots import calibration as plots

    if swing and model != Model.AUTO:
        raise InputError("a swing has a model of its own: leave out --model or --swing")
    job = Job("mag", [file] if file else [], as_json=as_json, config=config, out=out, plot=plot)
    picture = plots.Picture(plot)
    reading = Reading(columns, mag_unit=mag_unit) if file else Reading()
    guide, advice = (SwingGuide(), _SWING) if swing else (TumbleGuide(), _TUMBLE)
    job.flags += ["--swing"] * swing + ["--model", model] * (model != Model.AUTO)
    job.flags += ["--hemisphere", hemisphere] if hemisphere else []
    file = file or live.record(job, context.obj, guide, advice, "magnetometer")
    recording = job.read(file, ("mag",), reading)
    with job.fitting(), picture.samples_if_refused(recording):
        known = _companions(job, recording, hemisphere)
        fit = fit_mag(recording.sensors["mag"], "swing" if swing else model.value, known)
        unit = recording.units["mag"] or _unit_by_strength(fit)
        if fit.vertical is not None and unit and (earlier := recording.own(job.earlier).mag):
            in_force = np.array(earlier.field.offset) / unit, np.array(earlier.field.matrix)
            fit = fit_mag(recording.sensors["mag"], "swing", known._replace(earlier=in_force))
    job.tell(fit, unit_name("mag", unit))
    if unit and not _WEAKEST < (strength := fit.strength * unit) < _STRONGEST:
        job.note(
            f"Not saved: the field reads {strength:.4g} µT in the stated unit, and the Earth's is 25 to 65. "
            "Give the right one with --mag-unit."
        )
    elif unit:
        section = MagSection(
            field=Correction(as_vector(fit.offset * unit), as_matrix(fit.matrix)),
            vertical_observed=fit.vertical is None,
            verdict=fit.verdict,
            reason=fit.reason,
            chip=recording.chip("magnetometer"),
        )
        job.save(section)
    else:
        job.cannot_save("--mag-unit", "0.15uT")
    picture.draw(plots.mag, recording, fit)


def _companions(job: "Job", recording: "Recording", hemisphere: Hemisphere | None) -> "Companions":
    from ahrsd import earth
    from ahrsd.calibration.mag import Companions

    accel = recording.calibrated_accel(job.earlier)
    known = Companions(recording.sensors.get("accel") if accel is None else accel, recording.sensors.get("gyro"))
    if job.home:
        north, east, down = earth.magnetic_field(job.home, None).field_ned
        known = known._replace(northern=down > 0, down_over_level=down / math.hypot(north, east))
    return known._replace(northern=hemisphere == Hemisphere.NORTH) if hemisphere else known


def _unit_by_strength(fit: "MagFit") -> float | None:
    """Microtesla, gauss, nanotesla or tesla. Milligauss looks too much like counts."""
    least, most = (20, 75) if fit.vertical is None else (5, 45)
    return next((unit for unit in (1.0, 100.0, 1e-3, 1e6) if least < fit.strength * unit < most), None)
