"""The arguments that several commands share."""

import math
from typing import Annotated

import typer

from ahrsd.errors import InputError


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


def antenna_position(text: str) -> tuple[float, float, float]:
    try:
        forward, right, down = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--antenna takes three numbers, metres forward, right and down, like 0.5,0,-0.1, not {text!r}"
        ) from None
    return forward, right, down


Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Samples a second, if it has no times.", callback=positive),
]
