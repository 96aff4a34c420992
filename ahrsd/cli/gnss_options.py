"""The options of `ahrsd gnss`, checked."""

import itertools
import math
import re

from ahrsd.cli.shared_options import antenna_position
from ahrsd.errors import InputError
from ahrsd.gnss.attitude.rigid import SHORTEST_BASELINE
from ahrsd.gnss.attitude.survey import LONGEST_BASELINE
from ahrsd.gnss.signals import CARRIERS, SYSTEM_LETTERS
from ahrsd.logs.receiver_log import Selection
from ahrsd.samples import Vector

_SYSTEMS: dict[str, int] = {SYSTEM_LETTERS[each.system]: each.system for each in CARRIERS}
_BANDS = {str(each.band): each.band for each in CARRIERS}


def layout(files: int, length: float | None, antennas: list[str]) -> list[Vector] | None:
    """None if it is to be measured."""
    if length is not None and antennas:
        raise InputError("give --length or --antenna, not both")
    if files > 2 and length is not None:
        raise InputError(f"--length is for two antennas: {files} logs need --antenna X,Y,Z for each")
    if length is None and not antennas:
        return None
    places = [(0.0, 0.0, 0.0), (length, 0.0, 0.0)] if length is not None else [*map(antenna_position, antennas)]
    if len(places) == max(files, 2) - 1:
        places.insert(0, (0.0, 0.0, 0.0))
    if len(places) != max(files, 2):
        raise InputError(f"there are {max(files, 2)} antennas, but --antenna is given {len(antennas)} times")
    for first, second in itertools.combinations(places, 2):
        apart = math.dist(first, second) if length is None else length
        if not SHORTEST_BASELINE <= apart <= LONGEST_BASELINE:
            raise InputError(
                f"antennas must be from {SHORTEST_BASELINE:g} to {LONGEST_BASELINE:g} m apart, not {apart:g}; "
                "distances are in metres"
            )
    return places


def selection(systems: str | None, bands: str | None) -> Selection:
    return Selection(_chosen("--systems", systems, _SYSTEMS), _chosen("--bands", bands, _BANDS))


def _chosen(option: str, text: str | None, known: dict[str, int]) -> list[int] | None:
    if text is None:
        return None
    names = re.sub(r"[,\s]|L(?=\d)", "", text.upper())
    if not names or not set(names) <= known.keys():
        raise InputError(f"{option} takes some of {','.join(known)}, not {text!r}")
    return [known[name] for name in names]
