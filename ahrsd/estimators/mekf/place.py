"""Where and when the vehicle is, and so which gravity and magnetic field to expect."""

import logging
import math

import numpy as np

from ahrsd import earth
from ahrsd.estimators.mekf.core.navigator import Navigator
from ahrsd.samples import Array, Vector

_FAR = (0.003, 0.003, 1000.0)
"""Some 20 km, or 1 km of height: the declination seldom changes by 0.1° in that."""
_LONG = 90 * 86400.0
_LIMITS = (math.pi / 2, math.tau, 1e5)

log = logging.getLogger(__name__)


class Place:
    def __init__(self) -> None:
        self.position: Vector | None = None
        self.utc: float | None = None
        self.field: earth.MagneticField | None = None

    def move(self, navigator: Navigator, position: Vector | None, utc: float | None) -> None:
        """Evaluate the models again if the place or the date is new. Each evaluation takes milliseconds."""
        if position is not None and math.isnan(position[2]):  # sea level is near enough
            position = position[0], position[1], 0.0
        moved = position is not None and self._is_new(position)
        later = utc is not None and abs(utc) < 1e11 and (self.utc is None or abs(utc - self.utc) > _LONG)
        if moved:
            self.position = position
        if later:
            self.utc = utc
        if self.position and (moved or later):
            warned = self.field is not None and not self.field.date_covered
            self.field = earth.magnetic_field(self.position, self.utc)
            if not self.field.date_covered and not warned:
                log.warning(
                    "the date is outside the magnetic model, so the declination is that of the nearest date in it"
                )
            self.tell(navigator)

    def tell(self, navigator: Navigator) -> None:
        if self.position and self.field:
            latitude, _, height = self.position
            navigator.set_place(latitude, earth.gravity(latitude, height), self.field.field_ned)

    def first_new(self, positions: Array) -> int:
        """The first row that `move` would act on, or the number of rows."""
        positions = np.where(np.isnan(positions) & (False, False, True), 0.0, positions)
        with np.errstate(invalid="ignore"):
            new = (np.abs(positions) <= _LIMITS).all(axis=1) & positions[:, :2].any(axis=1)
            if self.position:
                new &= (np.abs(positions - self.position) > _FAR).any(axis=1)
        return int(new.argmax()) if new.any() else len(positions)

    def _is_new(self, position: Vector) -> bool:
        # A receiver with no fix often says 0°, 0°.
        if not all(abs(x) <= limit for x, limit in zip(position, _LIMITS, strict=True)) or not any(position[:2]):
            return False
        return not self.position or any(
            abs(a - b) > far for a, b, far in zip(position, self.position, _FAR, strict=True)
        )
