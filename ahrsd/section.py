"""The base of every table in the configuration file."""

from typing import Literal, get_args

import msgspec

Vehicle = Literal["aircraft", "rover", "handheld", "multirotor", "boat"]
VEHICLES: tuple[Vehicle, ...] = get_args(Vehicle)


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Annotate each key with `msgspec.Meta(description=...)` and its limits.

    The configuration reference and the messages for bad values are made from those annotations.
    A rule that spans keys raises `InputError` in `__post_init__`.
    """
