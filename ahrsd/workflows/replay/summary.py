"""What came of a replay, in words."""

import math
from collections.abc import Iterator

import numpy as np

from ahrsd import rotation
from ahrsd.logs.sensors.source import CHANNELS
from ahrsd.pipeline import Setup
from ahrsd.samples import Array
from ahrsd.solution import Track

_SOURCES = {"mag": "magnetometer", "velocity": "gnss_velocity", "position": "gnss_position"}
"""Names that differ in `Track.sources`, which only the default filter fills."""
_IGNORED = {"complementary": ("wheel_speed",), "mekf6": ("wheel_speed",), "ukf": ("airspeed", "wheel_speed")}
_WHY_UNUSED = {
    "mag": "its field was not steady enough to be the Earth's. `ahrsd calibrate mag` and --calibration may mend that",
    "velocity": "it did not fit the IMU. Check its units and order, and --gnss-delay",
    "position": "it did not fit the IMU. Check its units and order, and that there is about a fix a second or more",
    "airspeed": "it serves only --vehicle aircraft, at flying speed",
    "wheel_speed": "it serves only --vehicle rover or boat, in motion",
}
_SHORTEST_LOG = 5.0


class Summary:
    def __init__(self) -> None:
        self.rows = self._tilt = self._heading = 0
        self._true_north = self._aligned = False
        self._first, self._last = math.nan, math.nan
        self._used: dict[str, bool] = {}
        self._tilts, self._headings = np.zeros(2), np.zeros(3)
        """Against the log's own attitude: the count, the sum of squares, and for heading the sum"""

    def add(self, track: Track, reference: Array | None) -> None:
        self._first, self._last = self._first if self.rows else track.t[0], track.t[-1]
        self.rows += len(track.t)
        self._tilt += int(track.tilt_valid.sum())
        self._heading += int(track.heading_valid.sum())
        self._true_north |= bool((track.heading_valid & track.heading_is_true).any())
        self._aligned |= bool(np.isfinite(track.quaternion[:, 0]).any())
        self._used |= {name: self._used.get(name) or bool(flags.any()) for name, flags in track.sources.items()}
        if reference is not None:
            tilt, heading = np.degrees(rotation.attitude_errors(track.quaternion, reference))
            tilt, heading = (
                tilt[track.tilt_valid & np.isfinite(tilt)],
                heading[track.heading_valid & np.isfinite(heading)],
            )
            self._tilts += len(tilt), tilt @ tilt
            self._headings += len(heading), heading @ heading, heading.sum()

    def explanations(self, counts: dict[str, int], setup: Setup) -> Iterator[str]:
        """Of sensors that did nothing, and of nothing being valid. `counts` has the samples of each channel."""
        for name, count in counts.items():
            if not count:
                yield f"The {CHANNELS[name]} was not used: it has no samples at the gyro's times. They need one clock."
            elif name in _IGNORED.get(setup.filter, ()):
                yield f"The {CHANNELS[name]} was not used: the filter {setup.filter} does not take it."
            elif name == "position" and counts.get("velocity"):
                continue  # It still gives the declination.
            elif self._tilt and not self._used.get(_SOURCES.get(name, name), True):
                yield f"The {CHANNELS[name]} was never used: {_WHY_UNUSED[name]}."
        if not self._tilt:
            yield f"Nothing is valid: {self._why_no_tilt(counts, setup.vehicle)}."
        elif not self._heading:
            yield f"Heading is never valid: {self._why_no_heading(counts)}."

    def _why_no_tilt(self, counts: dict[str, int], vehicle: str) -> str:
        if (seconds := self._last - self._first) < _SHORTEST_LOG:
            return (
                f"the log lasts {seconds:.2g} s, and the filter needs several seconds to align. "
                "If it is longer than that, check the time above"
            )
        if not self._aligned:
            return (
                "the filter never had a usable gyro and accelerometer together. Check the columns, units and rate above"
            )
        aid = "" if counts.get("velocity") else "With no GNSS velocity it needs a few seconds of little acceleration. "
        return (
            f"the filter never became sure of the tilt. {aid}Check the units and rate above, "
            f"and that --vehicle {vehicle} is right"
        )

    def _why_no_heading(self, counts: dict[str, int]) -> str:
        causes = []
        if counts.get("mag"):
            causes.append("the field was never steady for long enough (see `ahrsd calibrate mag`)")
        if counts.get("velocity") or counts.get("position"):
            causes.append("GNSS gives it only once the vehicle has turned or changed speed")
        return ", and ".join(causes) or "the log has neither a magnetometer nor GNSS, so heading counts from the start"

    def difference(self) -> Iterator[str]:
        if count := self._tilts[0]:
            text = f"Difference from the log's own attitude: tilt {math.sqrt(self._tilts[1] / count):.2f}° RMS"
            count, squares, total = self._headings
            yield text + (
                f", heading {math.sqrt(squares / count):.2f}° RMS (mean {total / count:+.2f}°)." if count else "."
            )

    def result(self, out: object) -> str:
        north = " (magnetic)" if self._heading and not self._true_north else ""
        count = "1 row" if self.rows == 1 else f"{self.rows} rows"
        tilt, heading = self._tilt / self.rows, self._heading / self.rows
        return f"Wrote {count} to {out}: tilt valid in {tilt:.1%}, heading{north} in {heading:.1%}."
