"""Keeps every configured receiver found, set up and flowing, for as long as the daemon runs."""

import asyncio
import importlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from ahrsd.drivers.receiver import framer, search, ubx
from ahrsd.drivers.receiver.framer import Frame
from ahrsd.drivers.receiver.port import Absent, Hung, Port, ReceiverError
from ahrsd.drivers.receiver.roles import Roles
from ahrsd.drivers.receiver.search import Identity, Silence
from ahrsd.drivers.receiver.settings import ReceiverSettings
from ahrsd.drivers.receiver.watch import Watch, moving_base_too_fast
from ahrsd.health import Health
from ahrsd.samples import ReceiverBytes
from ahrsd.section import Vehicle

Sink = Callable[[ReceiverBytes], None]

_RETRY = 0.2
_CHECK = 0.4
_ROLL_CALL = 2.0
_PATIENT_EVERY = 8
_BOOT_TIME = 3.0
_RETURN_MEMORY = 10.0
"""Seconds for which a return is named, so that an outage between two status reports still reaches the log"""


class Receivers:
    """Make this before the event loop has deadlines to keep: it imports pyubx2 if any receiver is a u-blox."""

    def __init__(
        self, settings: Sequence[ReceiverSettings], vehicle: Vehicle, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings, self._vehicle, self._clock = list(settings), vehicle, clock
        self._roles = Roles(self._settings)
        self._trouble = [Health("starting", f"looking for a receiver on {each.port}") for each in settings]
        """By port, for while it serves no role"""
        self._watches: dict[int, Watch] = {}
        self._facts: list[dict[str, Any]] = [
            {"port": each.port, "model": None, "firmware": None, "unique_id": None, "connections": 0}
            | {"interface": None, "nmea_silenced": None, "last_outage": None}
            for each in settings
        ]
        self._ports: dict[int, Port] = {}
        self._primary: Port | None = None
        self._connected_at: dict[int, float] = {}
        self._absent_at = [-math.inf] * len(settings)
        self._last_baud: dict[int, int] = {}
        self._first_baud: dict[int, int] = {}
        if any(each.messages != "nmea" for each in settings):
            importlib.import_module("ahrsd.drivers.receiver.ublox")

    async def run(self, sink: Sink) -> None:
        """Give `sink` every read, under the number of the antenna that it belongs to. It ends only when cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for number in range(len(self._settings)):
                tasks.create_task(self._keep(number, sink))
            await asyncio.Event().wait()

    def health(self) -> list[Health]:
        return [self._health(role) for role in range(len(self._settings))]

    def send_to_primary(self, data: bytes) -> bool:
        """Whether it took them. While it is being found or set up it takes nothing."""
        try:
            return self._primary is not None and self._primary.send(data)
        except Absent:
            return False

    def _health(self, role: int) -> Health:
        watch, facts, settings = self._watches.get(role), self._facts[role], self._settings[role]
        health = watch.health(self._clock()) if watch else self._trouble[role]
        if not watch and role in self._ports and self._ports[role].blocked:
            health = Health("failed", str(Hung(settings.port)))
        state, notes = health.state, [health.detail]
        if state == "ok" and facts["port"] != settings.port:
            notes = [f"swapped: this antenna's receiver is on {facts['port']}, and was followed by its id"]
            if not self._roles.may_move(role):
                state = "degraded"
                notes.append("set unique_id, or the next start will mistake it")
        if state in ("ok", "degraded"):
            if facts["last_outage"] and self._clock() - self._connected_at[role] < _RETURN_MEMORY:
                notes.append(f"back after it {facts['last_outage']}")
            if facts["nmea_silenced"]:
                notes.append(f"NMEA is off on its {facts['nmea_silenced']}, which could not carry it at this rate")
        return Health(state, "; ".join(filter(None, notes)), facts | health.facts)

    async def _keep(self, number: int, sink: Sink) -> None:
        settings, searches = self._settings[number], 0
        while True:
            speeds = self._speeds(number, searches)
            self._ports[number] = Port(settings.port, self._clock)
            try:
                async with self._ports[number] as port:
                    searches += 1
                    if settings.messages == "nmea":
                        identity = None
                        await search.overhear(port, speeds)
                    else:
                        patient = searches % _PATIENT_EVERY == 0 and number not in self._last_baud
                        identity = await search.find_ublox(port, speeds, patient)
                    searches = 0
                    await self._serve(number, port, identity, sink)
            except ReceiverError as error:
                self._note_fault(number, error)
            await asyncio.sleep(_RETRY)

    def _note_fault(self, number: int, error: ReceiverError) -> None:
        """Of a receiver that has worked, more is known than the port can tell."""
        facts, path = self._facts[number], self._settings[number].port
        if facts["connections"] and number not in self._watches:
            if isinstance(error, Silence) and self._clock() - self._absent_at[number] < _BOOT_TIME:
                error = ReceiverError(f"{path} was replugged, and has not answered yet")
            elif isinstance(error, Silence) and facts["interface"] == "USB":
                error = Hung(path)  # it is still enumerated, so it has power and a cable
            if isinstance(error, Absent):
                error = Absent(f"{path} was unplugged, and does not exist now; plug the receiver in again")
                facts["last_outage"] = "was unplugged and replugged"
                self._absent_at[number] = self._clock()
            elif isinstance(error, Hung):
                facts["last_outage"] = "had hung"
        self._trouble[number] = Health("failed", str(error))

    def _speeds(self, number: int, searches: int) -> list[int]:
        """A receiver that has worked will most likely return as it was left or found, so the rest take turns."""
        if number not in self._last_baud:
            return search.bauds(self._settings[number].baud)
        another = search.BAUDS[searches % len(search.BAUDS)]
        return list(dict.fromkeys([self._last_baud[number], self._first_baud[number], another]))

    async def _serve(self, number: int, port: Port, identity: Identity | None, sink: Sink) -> None:
        role = self._roles.claim(number, identity.unique_id if identity else None)
        try:
            if role != number:
                missing = f"this antenna's receiver is missing: {port.path} has the one for antenna {role}"
                self._trouble[number] = Health("failed", missing)
            if port.baud != self._last_baud.get(number):
                self._first_baud[number] = port.baud
            watch = await self._set_up(role, port, identity)
            self._last_baud[number] = port.baud
            self._facts[role] |= {"port": port.path, "connections": self._facts[role]["connections"] + 1}
            self._watches[role], self._connected_at[role] = watch, self._clock()
            if role == 0:
                self._primary = port
            await self._stream(role, port, identity, watch, sink)
        except ReceiverError as error:
            if self._watches.pop(role, None):
                self._facts[role]["last_outage"] = "stopped sending"
            self._note_fault(role, error)
            raise
        finally:
            self._watches.pop(role, None)
            if role == 0:
                self._primary = None
            self._roles.release(role)

    async def _set_up(self, role: int, port: Port, identity: Identity | None) -> Watch:
        settings = self._settings[role]
        if identity is None:
            return Watch(port, settings, self._clock(), "receiver", uart=False)
        from ahrsd.drivers.receiver.ublox import configure

        model, firmware, _ = identity.version
        self._facts[role] |= {"model": model, "firmware": firmware, "unique_id": identity.unique_id}
        agreed = await configure(port, identity.version, settings, self._vehicle)
        watch = Watch(port, settings, self._clock(), model, uart=agreed.interface != "USB")
        self._facts[role] |= {"interface": agreed.interface, "nmea_silenced": " and ".join(agreed.silenced) or None}
        if agreed.interface != "USB" and settings.baud not in (None, port.baud):
            refuser = port.path if settings.baud in port.refused else f"the {model}"
            watch.refusals.append(f"{refuser} refuses {settings.baud} baud, so the link runs at {port.baud}")
        if too_fast := moving_base_too_fast(model, settings):
            watch.refusals.append(too_fast)
        if not agreed.messages:
            watch.refusals.append(watch.refused_output())
        if not agreed.rate:
            watch.refused_rate()
        if not agreed.dynamic_model:
            watch.refusals.append(f'the {model} refuses the dynamic model for vehicle = "{self._vehicle}"')
        return watch

    async def _stream(self, role: int, port: Port, identity: Identity | None, watch: Watch, sink: Sink) -> None:
        """Pass reads on until the receiver is lost."""
        replaced = False

        def pass_on(arrival: float, data: bytes, frames: list[Frame]) -> None:
            nonlocal replaced
            for frame in frames:
                if identity and frame.kind == framer.SEC_UNIQID:
                    replaced |= ubx.unique_id(frame.payload) not in (None, identity.unique_id)
            if not replaced:
                watch.note(arrival, data, frames)
                sink(ReceiverBytes(arrival, role, data))

        if identity:
            sink(ReceiverBytes(self._clock(), role, identity.announcement))
        port.listener = pass_on
        roll_call = self._clock() + _ROLL_CALL
        held_up = False
        while (held_up or not watch.is_lost(self._clock())) and not replaced:
            before = self._clock()
            await port.pause(round(before / _CHECK + 1) * _CHECK - before)  # one wake-up serves every receiver
            held_up = self._clock() - before > 2 * _CHECK  # then the gap may be ours, not the receiver's
            if identity and self._clock() >= roll_call:
                # A UART has no hang-up to tell of a changed plug, and every part of a recording should name the model.
                port.send(framer.ubx_frame(framer.MON_VER))
                if identity.unique_id:
                    port.send(framer.ubx_frame(framer.SEC_UNIQID))
                roll_call = self._clock() + _ROLL_CALL
        if replaced:
            raise ReceiverError(f"another receiver has taken the place of the one on {port.path}")
        wanted = "measurements" if identity else "GGA, RMC, HDT or THS"
        raise ReceiverError(f"the receiver on {port.path} sends no {wanted}")
