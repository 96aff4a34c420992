"""The sensor CSV, in SI and radians, a stretch at a time."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ahrsd.logs.sensors import doubts
from ahrsd.logs.sensors.log import SensorLog
from ahrsd.logs.sensors.source import Reading
from ahrsd.samples import SensorRows

_log = logging.getLogger(__name__)


def read_sensor_rows(
    path: Path | str,
    *,
    progress: Callable[[float], None] | None = None,
    warn: Callable[[str], None] = _log.warning,
    **options: Any,
) -> Iterator[SensorRows]:
    """The options are the fields of `Reading`."""
    log = SensorLog([Path(path)], Reading(**options), warn, progress)
    for doubt in doubts.of_sizes(log):
        warn(f"{path}: {doubt}")
    yield from (rows for rows, _ in log.stretches())
