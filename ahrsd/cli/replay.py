"""`ahrsd replay`"""

from pathlib import Path
from typing import Annotated

import typer

from ahrsd.cli.shared_options import Rate

Order = Annotated[
    str | None, typer.Option(metavar="ORDER", help="Its columns along the log's x, y and z, if they differ: y,x,-z.")
]


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A table, PX4 ULog, ArduPilot log, ROS bag or recording; or a file for each sensor, or their folder.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="OUT.csv", help="Where the attitudes go; - for standard output.")],
    vehicle: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="aircraft, multirotor, rover, boat or handheld.", show_default="the log's, or handheld"
        ),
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
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="XYZ",
            help="Where the sensor's x, y and z point, of forward, back, right, left, up and down: frd, flu, rfu.",
            show_default="frd; flu for a bag",
        ),
    ] = None,
    gyro_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="rad/s, deg/s, or one count: 1/131deg/s.")
    ] = None,
    accel_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="m/s2, g, mg, or one count: 1/2048g.")] = None,
    mag_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="uT, nT, gauss, or one count: 0.15uT.")] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Table: s, ms, us, ns, or one count: 1/100s.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Table: the columns in order: t,ax,ay,az,gx,gy,gz.")
    ] = None,
    rate: Rate = None,
    speed_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Table: of GNSS, m/s, km/h, kt or mph.")
    ] = None,
    gyro_axes: Order = None,
    accel_axes: Order = None,
    mag_axes: Order = None,
    topics: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Bag: use only these topics: /imu/data,/gps/fix.")
    ] = None,
) -> None:
    """Get attitude from a log of sensors or a recording.

    It says how it read the log, and warns where the sensors disagree. A recording brings its own settings; options
    change them.
    """
    from ahrsd.cli.progress import progress_bar, say
    from ahrsd.logs.sensors.source import Reading
    from ahrsd.workflows.replay.changes import Changes
    from ahrsd.workflows.replay.run import Replay

    units = time_unit, accel_unit, gyro_unit, mag_unit, speed_unit
    reading = Reading(columns, rate, *units, gyro_axes, accel_axes, mag_axes, topics)
    changes = Changes(vehicle, filter, gnss_delay, date, calibration, axes)
    Replay(out, plot, changes, say).run(files, reading, progress_bar)
