"""`ahrsd replay`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A recording (.mcap) or a sensor CSV.")],
    out: Annotated[Path, typer.Option(metavar="OUT.csv", help="Where the attitudes go; - for standard output.")],
    vehicle: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="aircraft, multirotor, rover, boat or handheld.", show_default="handheld"),
    ] = None,
    filter: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="mekf, mekf6, complementary, slerp, constrained, gyro-free or ukf.",
            show_default="mekf",
        ),
    ] = None,
    gnss_delay: Annotated[
        float | None, typer.Option(metavar="S", help="How late the fixes arrive.", show_default="learned")
    ] = None,
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The day of the log, for the magnetic declination.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file from `ahrsd calibrate` to apply to the raw samples.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the result, as .png, .svg or .pdf.")
    ] = None,
    gyro_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="CSV: rad/s, deg/s, or one count: 1/131deg/s.")
    ] = None,
    accel_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="CSV: m/s2, g, mg, or one count: 1/2048g.")
    ] = None,
    mag_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="CSV: uT, nT, gauss, or one count: 0.15uT.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="CSV: s, ms, us, ns, or one count: 1/100s.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="NAMES", help="CSV: the columns in order: t,ax,ay,az,gx,gy,gz.")
    ] = None,
) -> None:
    """Get attitude from a recording or a sensor CSV.

    A recording brings its own settings; options change them.
    """
    from ahrsd.cli.replay_run import Changes, run_replay

    units = {"gyro_unit": gyro_unit, "accel_unit": accel_unit, "mag_unit": mag_unit, "time_unit": time_unit}
    table_options = {name: value for name, value in (units | {"columns": columns}).items() if value is not None}
    run_replay(source, out, plot, Changes(vehicle, filter, gnss_delay, date, calibration), table_options)
