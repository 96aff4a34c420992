"""What the filter carries across a restart. It comes back as a starting value only: its sigma is as wide as ever."""

import math
from typing import Any

from ahrsd.estimators.mekf.core.navigator import Navigator

_VERSION = 1
_SIGMAS = 2.0
"""A value further than this from the usual start could leave the truth outside the gates if it were stale."""


def learned_states(navigator: Navigator) -> dict[str, Any]:
    values = navigator.kalman.value
    return {"version": _VERSION} | {
        name: values[at : at + count] for name, (at, count) in navigator.lasting_states().items()
    }


def restore(navigator: Navigator, learned: dict[str, Any]) -> None:
    """Anything of another version, shape or size is left out: the filter can always learn it again."""
    if learned.get("version") != _VERSION:
        return
    kalman = navigator.kalman
    for name, (first, count) in navigator.lasting_states().items():
        values = learned.get(name)
        if not (isinstance(values, list) and len(values) == count and all(isinstance(x, float) for x in values)):
            continue
        for index, value in enumerate(values, first):
            change, variance = value - kalman.value[index], kalman.variance(index)
            if change * change <= _SIGMAS**2 * variance:  # the new variance still covers the usual start
                kalman.restart(index, value, math.sqrt(variance + change * change / 4))
    navigator.calibrate_strapdown()
