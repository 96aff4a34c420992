"""RINEX 3 and 4 observation and navigation files, plain or gzip."""

from ahrsd.logs.rinex.navigation import read_navigation
from ahrsd.logs.rinex.observations import read_observations
from ahrsd.logs.rinex.text import is_rinex

__all__ = ["is_rinex", "read_navigation", "read_observations"]
