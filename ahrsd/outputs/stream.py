"""An encoder joined to the links that carry its messages. A kind of link is imported only if it is used."""

import asyncio
from collections.abc import Iterator
from typing import Protocol

from ahrsd.health import Health
from ahrsd.outputs.base import LinkState, Output
from ahrsd.outputs.settings import StreamSettings
from ahrsd.solution import Solution

_WORST_FIRST = ("failed", "degraded", "starting", "ok")


class Carrier(Protocol):
    async def run(self) -> None: ...

    def send(self, messages: list[bytes], now: float) -> bool | None:
        """Whether they were taken, or None if nobody has asked for them."""


class StreamOutput(Output):
    def __init__(self, name: str, settings: StreamSettings) -> None:
        self._encoder = settings.encoder(name, settings)
        self._carriers = dict(_carriers(settings))
        link = next(iter(self._carriers))
        link.facts.update(protocol=settings.protocol.lower(), to=settings.destination)
        super().__init__(settings.chosen_rate, link)
        self._start: float | None = None

    async def run(self) -> None:
        tasks = [asyncio.create_task(carrier.run()) for carrier in self._carriers.values()]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                if not task.cancelling():
                    task.cancel()
            await asyncio.wait(tasks)

    def health(self) -> Health:
        """The worst link's state, and every link's facts."""
        healths = [super().health(), *(link.health() for link in self._carriers if link is not self._link)]
        healths.sort(key=lambda health: _WORST_FIRST.index(health.state))
        facts = {key: value for health in reversed(healths) for key, value in health.facts.items()}
        facts |= {key: sum(health.facts[key] for health in healths) for key in ("sent", "dropped", "outages")}
        facts["last_fault"] = next(filter(None, (health.facts["last_fault"] for health in healths)), None)
        return Health(healths[0].state, "; ".join(health.detail for health in healths if health.detail), facts)

    def _send(self, solution: Solution, now: float) -> None:
        if self._start is None:
            self._start = now
        if messages := self._encoder.encode(solution, now - self._start):
            for link, carrier in self._carriers.items():
                taken = carrier.send(messages, now)
                link.sent += taken is True
                link.dropped += taken is False


def _carriers(settings: StreamSettings) -> Iterator[tuple[LinkState, Carrier]]:
    if settings.serial:
        from ahrsd.outputs.serial_link import SerialLink

        yield (link := LinkState()), SerialLink(settings, link)
    if settings.udp:
        from ahrsd.outputs.udp_link import UdpLink

        yield (link := LinkState()), UdpLink(settings.udp, link)
    if settings.tcp:
        from ahrsd.outputs.tcp_link import TcpLink

        yield (link := LinkState()), TcpLink(settings.tcp, link)
    if settings.discover:
        from ahrsd.outputs.discovery import Discovery

        yield (link := LinkState()), Discovery(settings.discover_on, link)
