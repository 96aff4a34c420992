"""The arguments that replay and calibration share."""

import math
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Samples a second, if it has no times.", callback=positive),
]
