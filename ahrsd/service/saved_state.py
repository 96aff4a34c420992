"""Learned biases and orbits, kept across restarts."""

import contextlib
import hashlib
import logging
import threading
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from ahrsd.files import write_atomically
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.pipeline import Setup

_log = logging.getLogger(__name__)
_NAME = "state.json"
_SIZE_LIMIT = 8_000_000
_ONE_WRITER = threading.Lock()


class _SavedState(msgspec.Struct):
    version: Literal[1]
    installation: str
    learned: dict[str, Any]
    orbits: Any


def _installation(setup: Setup) -> str:
    """What a filter learned holds only for the same sensors, corrected and mounted the same way."""
    decisive = (setup.filter, setup.vehicle, setup.mounting, setup.calibration)
    return hashlib.sha256(msgspec.json.encode(decisive)).hexdigest()[:16]


def _state_of(setup: Setup) -> _SavedState:
    return _SavedState(1, _installation(setup), setup.learned, setup.orbits)


def _resumed(state: _SavedState, setup: Setup) -> Setup:
    same = state.installation == _installation(setup)
    return replace(setup, orbits=state.orbits, learned=state.learned if same else {})


def carried_over(earlier: Setup, setup: Setup) -> Setup:
    return _resumed(_state_of(earlier), setup)


def restored(folder: Path, setup: Setup) -> Setup:
    path = folder / _NAME
    try:
        with path.open("rb") as file:
            state = msgspec.json.decode(file.read(_SIZE_LIMIT), type=_SavedState)
        if state.orbits is not None:
            Orbits.restore(state.orbits)
    except FileNotFoundError:
        return setup
    except OSError as error:
        _log.warning("cannot read %s: %s; starting without it", path, error.strerror)
        return setup
    except (ValueError, TypeError, KeyError, RecursionError, msgspec.MsgspecError) as error:
        aside = path.with_name(f"{_NAME}.corrupt")
        with contextlib.suppress(OSError):
            path.replace(aside)
        _log.warning("%s is corrupt or from a newer ahrsd (%s); set aside as %s", path, error, aside.name)
        return setup
    return _resumed(state, setup)


def save(folder: Path, setup: Setup) -> None:
    content = msgspec.json.encode(_state_of(setup))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _ONE_WRITER:  # the last save may meet an earlier one that the disk has held up
            write_atomically(folder / _NAME, content)
    except OSError as error:
        _log.warning("cannot save the learned state in %s: %s", folder, error.strerror)
