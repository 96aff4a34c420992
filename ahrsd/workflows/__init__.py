"""The work of the commands that run once: replay, attitude from receiver logs, and calibration."""

from collections.abc import Callable
from contextlib import AbstractContextManager

Stages = Callable[[str], AbstractContextManager[Callable[[float], None]]]
"""Given the name of a stage of the work, it gives a function to call with the share that is done."""
