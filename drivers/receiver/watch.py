"""Judges a working receiver by what it sends."""

import collections
import math
from collections.abc import Collection
from typing import Any

from ahrsd.drivers.receiver import framer, nmea, ubx
from ahrsd.drivers.receiver.framer import Frame
from ahrsd.drivers.receiver.port import BITS_PER_BYTE, Port
from ahrsd.drivers.receiver.search import BAUDS
from ahrsd.drivers.receiver.settings import ReceiverSettings
from ahrsd.health import Health

LOSING_BYTES = "bytes are being lost on the link; use USB or a lower `baud`, and keep the cable short"

_RAW_MODELS = "NEO-M8T, NEO-M8P, ZED-F9P, ZED-F9T and ZED-X20P"

_MOST_LOAD = 0.9
_PVT_BYTES = 100
_LONGEST_BURST = 3000
_LOAD_WINDOW = 2.0
_DAMAGE_WINDOW = 3.0
_START_TIME = 1.2  # the epoch under way when the rate was changed may be a second long
_PATIENCE = 3.0
_RATE_WINDOW, _FEWEST_INTERVALS = 3.0, 10
_LEAST_RATE = 0.87  # an overloaded receiver first drops one epoch a second, which leaves 0.8 of 5 Hz
_MOVING_BASE_RATE_OF_M8P = 4
_WANTED = {"raw": framer.RXM_RAWX, "relposned": framer.NAV_RELPOSNED, "position": framer.NAV_PVT}
_NAMES = {"raw": "RXM-RAWX", "relposned": "NAV-RELPOSNED", "position": "NAV-PVT"}


def needed_baud(rate: float, epoch_bytes: float, other_bytes_per_second: float) -> float:
    return BITS_PER_BYTE * (rate * epoch_bytes + other_bytes_per_second)


def slow_link(baud: int, needed: float, lacking: Collection[int] = ()) -> str | None:
    if needed <= _MOST_LOAD * baud:
        return None
    enough = min((each for each in set(BAUDS).difference(lacking) if needed <= _MOST_LOAD * each), default=None)
    return (
        f"the link is too slow at {baud} baud; "
        + (f"set baud = {enough} or more, or " if enough else "")
        + "lower `rate`"
    )


def no_raw_output(model: str) -> str:
    return (
        f"the {model} has no raw output, so it gives position and velocity but no carrier phase. "
        f'Set messages = "position", or use a model that has: {_RAW_MODELS}'
    )


def moving_base_too_fast(model: str, settings: ReceiverSettings) -> str | None:
    if settings.messages == "relposned" and model.endswith("M8P") and settings.rate > _MOVING_BASE_RATE_OF_M8P:
        return f"the {model} follows a moving base at {_MOVING_BASE_RATE_OF_M8P} Hz at most; lower `rate`"
    return None


def base_rate(settings: ReceiverSettings) -> str:
    return f"its moving base must send corrections at this receiver's rate, {settings.rate:g} Hz"


class Watch:
    def __init__(self, port: Port, settings: ReceiverSettings, now: float, model: str, uart: bool) -> None:
        self.refusals: list[str] = []
        """What the receiver would not do, in words"""
        self._port, self._settings, self._model, self._uart = port, settings, model, uart
        self._period = 1.0 if settings.messages == "nmea" else 1 / settings.rate
        self._started = self._last_wanted = now
        self._last_bytes = self._last_measurement = self._last_damage = self._last_fix = -math.inf
        self._damaged_before = self._damaged = port.framer.damaged
        self._fixed = self._time_mode = False
        self._last_overflow = self._last_arrival = -math.inf
        self._last_baseline = now
        self._intervals: collections.deque[float] = collections.deque(
            maxlen=max(round(_RATE_WINDOW * settings.rate), _FEWEST_INTERVALS)
        )
        """Between the latest arrivals of the wanted message"""
        self._epoch_bytes = _PVT_BYTES
        self._window_start, self._window_bytes, self._window_other = now, 0, 0
        self._needed_baud: float | None = None

    def refused_rate(self) -> None:
        self.refusals.append(f"the {self._model} refuses {self._settings.rate:g} measurements a second; lower `rate`")
        self._period = 1.0

    def note(self, arrival: float, data: bytes, frames: list[Frame]) -> None:
        self._last_bytes = arrival
        if self._port.framer.damaged > self._damaged:
            self._damaged, self._last_damage = self._port.framer.damaged, arrival
            self._intervals.clear()  # these gaps are not the receiver's doing
        self._window_bytes += len(data)
        for frame in frames:
            self._note_frame(arrival, frame)
        if (elapsed := arrival - self._window_start) >= _LOAD_WINDOW:
            # A full link carries less than is needed, so the need is worked out from the size of an epoch.
            asked = needed_baud(1 / self._period, self._epoch_bytes, self._window_other / elapsed)
            self._needed_baud = max(asked, BITS_PER_BYTE * self._window_bytes / elapsed)
            self._window_start, self._window_bytes, self._window_other = arrival, 0, 0

    def _note_frame(self, arrival: float, frame: Frame) -> None:
        kind = frame.kind
        if self._settings.messages == "nmea":
            if kind in nmea.FIX_SENTENCES or kind in nmea.HEADING_SENTENCES:
                self._last_measurement = self._last_wanted = arrival
                if nmea.states_measurement(frame):
                    self._last_fix = arrival
                self._fixed = arrival - self._last_fix < _PATIENCE
            return
        if kind == _WANTED[self._settings.messages]:
            if math.isfinite(self._last_arrival):
                self._intervals.append(arrival - self._last_arrival)
            self._last_wanted = self._last_arrival = arrival
        if kind == framer.NAV_RELPOSNED and ubx.relative_position(frame.payload, 0):
            self._last_baseline = arrival
        if kind in (framer.INF_ERROR, b"TXT") and b"txbuf" in frame.data:
            self._last_overflow = arrival
        if kind == framer.NAV_PVT:
            self._last_measurement, self._fixed = arrival, ubx.fix(frame.payload, 0) is not None
            self._time_mode = ubx.in_time_mode(frame.payload)
            if not self._fixed:
                self._intervals.clear()
                self._last_wanted = self._last_baseline = arrival  # without a fix, nothing else can be asked of it
        elif kind == framer.RXM_RAWX:
            self._last_measurement, self._epoch_bytes = arrival, _PVT_BYTES + len(frame.data)
        else:
            self._window_other += len(frame.data)

    def is_lost(self, now: float) -> bool:
        """Measurements have stopped: the receiver is off, or has restarted with its own settings."""
        allowed = 0.5 + 2 * self._period + (self._port.seconds_for(_LONGEST_BURST) if self._uart else 0.0)
        return now - max(self._last_measurement, self._started + _START_TIME) > allowed

    def health(self, now: float) -> Health:
        facts: dict[str, Any] = {
            "baud": self._port.baud if self._uart else None,
            "link_load": round(self._needed_baud / self._port.baud, 2) if self._uart and self._needed_baud else None,
            "damaged_frames": self._damaged - self._damaged_before,
            "rate": None,
        }
        if len(self._intervals) > 1 and (span := sum(self._intervals)):
            facts["rate"] = round(len(self._intervals) / span, 1)
        if self._last_measurement < self._started:
            return Health("starting", "waiting for the first measurement", facts)
        if now - self._last_bytes > 2 * self._period + 0.05:
            return Health("failed", f"the receiver on {self._port.path} has gone silent", facts)
        faults = self._faults(now)
        return Health("degraded" if faults else "ok", "; ".join(faults), facts)

    def _faults(self, now: float) -> list[str]:
        faults = list(self.refusals)
        slow = self._uart and self._needed_baud and slow_link(self._port.baud, self._needed_baud, self._port.refused)
        losing_bytes = now - self._last_damage < _DAMAGE_WINDOW
        if slow:
            faults.append(slow)
        elif now - self._last_overflow < _DAMAGE_WINDOW:
            faults.append(self._overflow())
        if losing_bytes:
            faults.append(LOSING_BYTES)
        if not faults and (shortfall := self._shortfall(now)):
            faults.append(shortfall)
        if self._time_mode:
            faults.append(f"the {self._model} stays in base-station or timing mode; turn TMODE off with u-center")
        elif not self._fixed:
            faults.append("no fix; the antenna needs a clear view of the sky, away from interference")
        return faults

    def _overflow(self) -> str:
        fix = "send less on its other ports" if self._settings.silence_other_ports else "set silence_other_ports = true"
        return f"the {self._model} drops messages, as its transmit buffer is full (txbuf alloc); {fix}, or lower `rate`"

    def _shortfall(self, now: float) -> str | None:
        """What does not arrive although nothing else is known to be wrong."""
        model, settings = self._model, self._settings
        if settings.messages == "nmea":
            return None
        if now - self._last_wanted > _PATIENCE:
            return f"the {model} agreed to send {_NAMES[settings.messages]}, but sends none; power it off and on"
        # The longest interval is left out: one gap may be a pause of ours.
        usual = sorted(self._intervals)[:-1]
        if len(self._intervals) == self._intervals.maxlen and len(usual) < _LEAST_RATE * settings.rate * sum(usual):
            return (
                f"fewer than the {settings.rate:g} measurements a second that were set arrive, as the {model} skips "
                "epochs; lower `rate`, or turn a constellation off"
            )
        if settings.messages == "relposned" and now - self._last_baseline > _PATIENCE:
            return f"the {model} has no baseline; {base_rate(settings)}"
        return None

    def refused_output(self) -> str:
        if self._settings.messages == "raw":
            return no_raw_output(self._model)
        return f"the {self._model} sends no NAV-RELPOSNED, which takes an RTK rover such as the ZED-F9P"
