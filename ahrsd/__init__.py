"""Attitude and heading from a low-cost IMU and GNSS carrier phase.

The names in `__all__` are the public API. They load at first use, so that `ahrsd --help` does not wait for NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ahrsd.arrays import estimate
    from ahrsd.errors import InputError
    from ahrsd.pipeline import Pipeline
    from ahrsd.samples import Airspeed, GnssFix, ImuBatch, MagSample, ReceiverBytes, StaticPressure, WheelSpeed
    from ahrsd.solution import Solution, Track

__all__ = [
    "Airspeed",
    "GnssFix",
    "ImuBatch",
    "InputError",
    "MagSample",
    "Pipeline",
    "ReceiverBytes",
    "Solution",
    "StaticPressure",
    "Track",
    "WheelSpeed",
    "estimate",
]

_HOMES = {
    "estimate": "arrays",
    "InputError": "errors",
    "Pipeline": "pipeline",
    "Solution": "solution",
    "Track": "solution",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ahrsd' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ahrsd.{_HOMES.get(name, 'samples')}"), name)


def __dir__() -> list[str]:
    return __all__
