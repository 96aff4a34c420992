"""The options that alter a setup."""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ahrsd import earth, rotation
from ahrsd.calibration import store
from ahrsd.errors import InputError
from ahrsd.logs.sensors.axes import body_from_sensor
from ahrsd.pipeline import Setup
from ahrsd.service.saved_state import carried_over


def mounting_of(axes: str) -> tuple[float, float, float, float]:
    w, x, y, z = rotation.from_matrix(body_from_sensor(axes)).tolist()
    return w, x, y, z


class Changes:
    def __init__(
        self,
        vehicle: str | None,
        filter: str | None,
        gnss_delay: float | None,
        date: str | None,
        calibration: Path | None,
        axes: str | None,
    ) -> None:
        self.files = [calibration] if calibration else []
        if calibration and not calibration.is_file():
            raise InputError(f"there is no calibration file {calibration}")
        try:
            utc = None if date is None else earth.utc_from_date(datetime.date.fromisoformat(date))
        except ValueError:
            raise InputError(f"--date must be a day such as 2026-06-19, not {date!r}") from None
        given: dict[str, Any] = {
            "vehicle": vehicle and vehicle.lower(),
            "filter": filter and filter.lower(),
            "gnss_delay": gnss_delay,
            "utc": utc,
            "calibration": calibration and store.load(calibration),
            "mounting": None if axes is None else mounting_of(axes),
        }
        self._fields = {name: value for name, value in given.items() if value is not None}

    def apply(self, setup: Setup) -> Setup:
        changed = replace(setup, **self._fields)
        if changed.filter != setup.filter:
            changed = replace(changed, options={})
        if (calibration := changed.calibration) and calibration != setup.calibration:
            changed = replace(changed, mounting=self._fields.get("mounting") or calibration.mounting or setup.mounting)
            if calibration.antennas and len(calibration.antennas.positions_body) == len(setup.antennas_body):
                surveyed = np.add(setup.antennas_body[0], calibration.antennas.positions_body).tolist()
                changed = replace(changed, antennas_body=tuple((x, y, z) for x, y, z in surveyed))
        return carried_over(setup, changed)
