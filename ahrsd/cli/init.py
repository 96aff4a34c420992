"""`ahrsd init`"""

import shlex
from typing import Annotated

import typer

from ahrsd.cli.doctor import BusOption, PortOption, UbloxOption, announce, show
from ahrsd.cli.run import ConfigOption
from ahrsd.cli.shared_options import antenna_position


def command(
    config: ConfigOption = None,
    bus: BusOption = None,
    port: PortOption = None,
    ublox: UbloxOption = False,
    vehicle: Annotated[str, typer.Option(help="aircraft, multirotor, rover, boat or handheld.")] = "aircraft",
    name: Annotated[str, typer.Option(help="Keeps vehicles apart in MQTT topics.")] = "vehicle",
    antenna: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y,Z", help="Metres forward, right and down from the IMU: one for each receiver, in order."
        ),
    ] = None,
) -> None:
    """Write a configuration for the sensors that are found. It overwrites nothing."""
    from ahrsd.service.config import SYSTEM_CONFIG
    from ahrsd.service.doctor import starter
    from ahrsd.service.doctor.examination import examine
    from ahrsd.service.doctor.machine import Machine

    path, antennas, machine = config or SYSTEM_CONFIG, [*map(antenna_position, antenna or [])], Machine()
    starter.refuse_to_overwrite(path)
    heading = starter.heading(name, vehicle)
    announce()
    examination = examine(None, bus or [], port or [], ublox, machine)
    show(examination.findings)
    starter.create(path, starter.compose(heading, examination, antennas, machine))
    print(f"\nWrote {path}.")
    if not antennas and len(starter.receivers_found(examination)) > 1:
        print("Only the first receiver is in use until you write in it where each antenna is.")
    option = f" --config {shlex.quote(str(config))}" if config else ""
    print(f"No attitude is valid until the IMU's mounting is known. Next: `ahrsd calibrate level{option}`.")
