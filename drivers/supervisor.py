"""Keeps one sensor running: finds it, starts it, reads it, and starts it again when it goes wrong."""

import math
from collections.abc import Callable, Sequence
from typing import Generic

from ahrsd.drivers.chips.base import BadData, ChipFault, Waits
from ahrsd.drivers.chips.table import AnyChip, search, unsupported_among
from ahrsd.drivers.i2c import NOT_ACKNOWLEDGED, Device, Wire
from ahrsd.drivers.streams import Stream
from ahrsd.health import Health, State
from ahrsd.samples import ChipSample

RETRY_INTERVAL = 0.5
LONGEST_STEP = 0.05
"""Only so much of a pause between two polls counts as silence, since the pause is not the chip's doing"""
FAULT_MEMORY = 3.0
"""Seconds for which a fault stays named after the last sign of it, so that a status sent once a second shows it"""
BAD_READS_BEFORE_RESTART = 10
ERRORS_WORTH_NAMING = 3
"""Within FAULT_MEMORY of one another. A lone NACK that a retry cures is only counted."""


class Supervisor(Generic[AnyChip]):
    """`step` belongs to one thread. `health` may be called from any, as it only reads attributes."""

    def __init__(
        self,
        kind: str,
        wire: Wire,
        drivers: Sequence[type[AnyChip]],
        wanted: str,
        address: int | None,
        build: Callable[[type[AnyChip], Device, str], AnyChip],
        open_stream: Callable[[AnyChip], Stream],
        optional: bool = False,
    ) -> None:
        self.wire = wire
        self._kind, self._drivers, self._wanted, self._address = kind, drivers, wanted, address
        self._build, self._open_stream, self._optional = build, open_stream, optional
        self.chip: AnyChip | None = None
        self._stream: Stream | None = None
        self._starting: Waits | None = None
        self._resume = -math.inf
        self._state: State = "starting"
        self._fault, self._fault_time = "", -math.inf
        self._silence = self._last_read = 0.0
        self._bad_reads = self._errors_seen = self._recent_errors = 0
        self._error_time = -math.inf
        self._restarts = self._gaps = 0

    @property
    def starting(self) -> bool:
        return self._starting is not None

    def step(self, now: float) -> ChipSample | None:
        try:
            if self._stream:
                return self._read(self._stream, now)
            if now >= self._resume:
                self._start(now)
        except (ChipFault, BadData) as fault:
            self._fail(f"{self._title} {fault}")
        except OSError as error:
            self._fail(self.wire.complaint(error, self._title))
        return None

    def report(self, fault: str) -> None:
        """Name a fault of the running chip. The text goes on from the chip's name."""
        self._note(f"{self._title} {fault}")

    def health(self, now: float) -> Health:
        chip, stream, state = self.chip, self._stream, self._state
        facts = {
            "chip": chip.name if chip else None,
            "address": f"0x{chip.device.address:02X}" if chip else None,
            "restarts": self._restarts,
            "gaps": self._gaps,
            "bus_errors": chip.device.errors if chip else 0,
            **(stream.facts() if stream else {}),
        }
        if state != "ok":
            return Health(state, self._fault, facts)
        if now - self._fault_time < FAULT_MEMORY:
            return Health("degraded", self._fault, facts)
        return Health("ok", "", facts)

    @property
    def _title(self) -> str:
        return f"the {self.chip.name.upper()}" if self.chip else f"the {self._kind}"

    def _start(self, now: float) -> None:
        if self._starting is None:
            chip = self._find()
            if chip is None:
                self._resume = now + RETRY_INTERVAL * (4 if self._state == "idle" else 1)
                return
            self.chip, self._starting = chip, chip.start()
        assert self.chip
        wait = next(self._starting, None)
        if wait is not None:
            self._resume = self.wire.clock() + wait
            return
        self._starting, self._stream = None, self._open_stream(self.chip)
        self._silence, self._bad_reads, self._errors_seen = 0.0, 0, self.chip.device.errors

    def _find(self) -> AnyChip | None:
        """Once a chip is chosen no other will do, because the calibration and the mounting belong to it."""
        if known := self.chip:
            type(known).uncover(known.device)
            if (name := known.identify(known.device)) != known.name:
                other = (
                    f"was swapped for another model ({name.upper()}): restart ahrsd"
                    if name
                    else "answers with a wrong identity: another device shares its address, or reads are corrupted"
                )
                raise ChipFault(other)
            return self._build(type(known), known.device, known.name)
        others = []
        for uncover in False, True:
            for driver, device, name in search(self.wire, self._drivers, self._address, uncover):
                if self._wanted == "auto" or self._wanted in driver.identities.values():
                    return self._build(driver, device, name)
                others.append(name)
            if others or self._optional:
                break
        self._not_found(others)
        return None

    def _not_found(self, others: list[str]) -> None:
        what = self._kind if self._wanted == "auto" else self._wanted.upper()
        place = f"at 0x{self._address:02X} on {self.wire.label}" if self._address else f"on {self.wire.label}"
        if self._optional:
            self._state, self._fault = "idle", f"no {what} answers {place}"
            if stranger := unsupported_among(self.wire, self._drivers):
                self._fault = f"no supported {what} answers {place}, only {stranger}: see docs/chips.md"
            return
        fix = "check its power and wiring, or run `ahrsd doctor`"
        if others:
            fix = f'chip = "auto" would use the {others[0].upper()} that does'
        self._state = "failed"
        self._note(f"no {what} answers {place}: {fix}")

    def _read(self, stream: Stream, now: float) -> ChipSample | None:
        self._silence += min(now - self._last_read, LONGEST_STEP)
        self._last_read = now
        try:
            sample = stream.read(now)
        except BadData as fault:
            self._lose_data(stream, f"{self._title} {fault}")
            return None
        except OSError as error:
            if error.errno not in NOT_ACKNOWLEDGED:
                self._lose_data(stream, self.wire.complaint(error, self._title))
            elif self._silence > stream.patience:
                raise
            return None
        finally:
            if stream.chip.device.errors != self._errors_seen:
                self._count_errors(stream.chip.device.errors, now)
        if sample:
            if self._state == "failed":
                self._fault_time = now
            self._state, self._silence, self._bad_reads = "ok", 0.0, 0
        elif self._silence > stream.patience:
            stream.chip.verify(stream.chip.configuration)
            raise ChipFault("is frozen, and gives no new samples")
        return sample

    def _lose_data(self, stream: Stream, fault: str) -> None:
        stream.interrupt()
        self._gaps += self._bad_reads == 0
        self._bad_reads += 1
        self._silence = 0.0
        self._note(fault)
        if self._bad_reads > 1:
            self._state = "failed"
        if self._bad_reads >= BAD_READS_BEFORE_RESTART:
            self._fail(fault)

    def _count_errors(self, errors: int, now: float) -> None:
        if now - self._error_time > FAULT_MEMORY:
            self._recent_errors = 0
        self._recent_errors += errors - self._errors_seen
        self._errors_seen, self._error_time = errors, now
        if self._recent_errors >= ERRORS_WORTH_NAMING and not self._bad_reads:
            self.report("misses transfers on the I2C bus (NACK): check the wiring, and keep it short")

    def _fail(self, fault: str) -> None:
        was_running = self._stream is not None
        self._restarts += was_running
        self._stream = self._starting = None
        self._resume = self.wire.clock() + (0.0 if was_running else RETRY_INTERVAL)
        self._state = "failed"
        self._note(fault)

    def _note(self, fault: str) -> None:
        self._fault, self._fault_time = fault, self.wire.clock()
