"""`ahrsd demo`"""

import contextlib
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ahrsd.errors import InputError

if TYPE_CHECKING:
    from rich.console import RenderableType

    from ahrsd.hil.rig.demo import Frame, Places
    from ahrsd.outputs.settings import StreamSettings

_AXES = ("roll", "pitch", "heading")
_LONGEST = 4 * 3600


def command(
    seconds: Annotated[float, typer.Option(min=1, max=_LONGEST, metavar="N", help="Stop after this long.")] = 3600,
    mqtt_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="P", help="For the embedded broker.", show_default="1883 if free"),
    ] = None,
    record: Annotated[Path | None, typer.Option(metavar="FILE", help="Record the flight as MCAP.")] = None,
    outputs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also send to the outputs of this configuration file.")
    ] = None,
) -> None:
    """Run the real daemon on a virtual aircraft.

    It shows the estimate beside the truth. Ctrl-C stops it.
    """
    import asyncio

    from rich.console import Console
    from rich.live import Live

    from ahrsd.logs.recording.reader import is_recording
    from ahrsd.service.config import load_config

    if math.isnan(seconds):
        raise InputError("--seconds must be a number")
    if record and (record.is_dir() or not os.access(record.absolute().parent, os.W_OK)):
        raise InputError(f"cannot record to {record}: name a file in a folder that you may write to")
    if record and record.is_file() and record.stat().st_size and not is_recording(record):
        raise InputError(f"{record} exists and is not a recording; choose another name")
    streams = load_config(outputs).outputs if outputs else ()
    if outputs and not streams:
        raise InputError(f"{outputs} has no [[output]] table")
    from ahrsd.hil.rig.demo import fly_demo  # slow to import, so mistakes are named first

    console, next_line = Console(highlight=False), 1
    told: set[str] = set()
    live = Live(console=console, auto_refresh=False) if console.is_terminal else None

    def show(frame: "Frame") -> None:
        nonlocal next_line
        if live:
            live.update(_table(frame), refresh=True)
        elif frame.seconds >= next_line:
            next_line = int(frame.seconds) + 1
            print(_line(frame), flush=True)
            for fault in _faults(frame):
                if fault.startswith("output") and fault not in told:
                    told.add(fault)
                    print(f"        {fault}", flush=True)

    with live or contextlib.nullcontext():
        asyncio.run(fly_demo(seconds, mqtt_port, record, lambda places: _announce(places, streams), show, streams))


def _announce(places: "Places", streams: Sequence["StreamSettings"]) -> None:
    print("A virtual aircraft with an ICM-20948 and three u-blox receivers. It banks to 30° after 15 s.")
    print(f"  Live page  {places.page}")
    print(f"  MQTT       mosquitto_sub -h 127.0.0.1 -p {places.mqtt_port} -t ahrsd/demo/attitude")
    for index, stream in enumerate(streams):
        print(f"  Output {index}   {stream.protocol.lower()} to {stream.destination}")
    print(f"  Status     ahrsd status --config {places.config}\n", flush=True)


def _cells(frame: "Frame", axis: str) -> tuple[str, str, str]:
    """Estimate, truth and error."""
    estimate, truth = frame.attitude and frame.attitude[axis], frame.truth[_AXES.index(axis)]
    if not isinstance(estimate, float):
        return "invalid", f"{truth:z.2f}", "-"
    return f"{estimate:z.2f}", f"{truth:z.2f}", f"{math.remainder(estimate - truth, 360):+z.2f}"


def _source(frame: "Frame") -> str:
    return f"heading from {frame.attitude['heading_source']}" if frame.attitude else "starting"


def _faults(frame: "Frame") -> list[str]:
    return list(frame.status["faults"]) if frame.status else []


def _line(frame: "Frame") -> str:
    angles = ("{} {:>7} (truth {:>6})".format(axis, *_cells(frame, axis)) for axis in _AXES)
    return f"{frame.seconds:4.0f} s  {'  '.join(angles)}  {_source(frame)}"


def _table(frame: "Frame") -> "RenderableType":
    from rich import box
    from rich.console import Group
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(title, justify="right", width=9) for title in ("Estimate", "Truth", "Error", "σ"))
    table = Table("Degrees", *columns, box=box.SIMPLE_HEAD)
    for axis in _AXES:
        sigma = frame.attitude and frame.attitude["sigma"][axis]
        table.add_row(axis, *_cells(frame, axis), f"{sigma:.2f}" if sigma else "-")
    faults = (Text(f"  {fault}", "yellow") for fault in _faults(frame))
    return Group(Text(f"  {frame.seconds:.0f} s, {_source(frame)}"), table, *faults)
