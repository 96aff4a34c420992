"""Attitude, status and presence over MQTT, and the speeds that come back."""

import asyncio
import math
from collections.abc import Awaitable
from typing import Any

import aiomqtt

from ahrsd.errors import InputError
from ahrsd.health import Health
from ahrsd.outputs.base import RETRY_INTERVAL, LinkState, Output
from ahrsd.outputs.broker import ANSWER_TIMEOUT, Broker
from ahrsd.outputs.mqtt_input import STALE, SpeedInput
from ahrsd.outputs.payload import attitude_json, to_json
from ahrsd.outputs.settings import MqttSettings, host_and_port
from ahrsd.samples import Airspeed, WheelSpeed
from ahrsd.solution import Solution

_PROBE_INTERVAL = 0.25
_PATIENCE = 0.25
"""Beyond twice the usual round trip, before attitudes are held back from a broker that owes an answer."""
_SLOW = 1.0
_ONLINE, _OFFLINE = b"true", b"false"


class MqttOutput(Output):
    """A frozen broker's socket goes on taking messages, and they would all reach subscribers late.

    So the broker is asked something four times a second, and attitudes stop as soon as an answer is overdue.
    """

    def __init__(self, name: str, settings: MqttSettings) -> None:
        self._settings, self._address = settings, host_and_port(settings.host, settings.port)
        super().__init__(settings.rate, LinkState(to=self._address, tls=settings.tls))
        self._identifier = f"ahrsd-{name}"
        self._attitude_topic, self._status_topic, self._online_topic = (
            f"ahrsd/{name}/{leaf}" for leaf in ("attitude", "status", "online")
        )
        self._next_attitude: asyncio.Future[bytes] | None = None
        self._sequence = 0
        self._status: dict[str, Any] | None = None
        self._status_is_new = False
        self._time_to_ask = asyncio.Event()
        self._answer_due = math.inf
        self._round_trip = 0.0
        inputs = (SpeedInput(kind, f"ahrsd/{name}/in/{kind}") for kind in settings.inputs)
        self._inputs = {each.topic: each for each in inputs}
        self._utc_offset: float | None = None
        self._last_tick = math.inf
        self._backlog_until = -math.inf

    def take_samples(self, now: float) -> list[Airspeed | WheelSpeed]:
        self._note_hold_up(now)
        self._last_tick = now
        return [sample for each in self._inputs.values() if (sample := each.take(now))]

    def input_health(self, now: float) -> dict[str, Health]:
        return {f"mqtt {each.name}": each.health(now) for each in self._inputs.values()}

    def _note_hold_up(self, now: float) -> None:
        """After the broker or this process has stood still, what arrives first has been waiting."""
        if now > self._answer_due or now - self._last_tick > STALE:
            self._backlog_until = now + STALE

    def offer_status(self, status: dict[str, Any]) -> None:
        self._status, self._status_is_new = status, True
        self._time_to_ask.set()

    async def run(self) -> None:
        broker = await self._read_secrets()
        will = aiomqtt.Will(self._online_topic, _OFFLINE, qos=1, retain=True)
        while True:
            connection = broker.connection(self._identifier, will)
            try:
                await connection.open()
                self._link.fault(f"the broker at {self._address} {await self._use(connection.client)}")
            except (aiomqtt.MqttError, OSError) as error:
                self._link.fault(broker.explain(error))
            finally:
                connection.close()
                await connection.wait_closed()
            await asyncio.sleep(RETRY_INTERVAL)

    async def _read_secrets(self) -> Broker:
        while True:
            try:
                return await asyncio.to_thread(Broker, self._settings)
            except InputError as error:
                self._link.fault(str(error))
            await asyncio.sleep(RETRY_INTERVAL)

    def _send(self, solution: Solution, now: float) -> None:
        sequence, self._sequence = self._sequence, self._sequence + 1
        self._utc_offset = None if solution.utc is None else solution.utc - solution.t
        if self._next_attitude and not self._next_attitude.done() and now <= self._answer_due:
            self._next_attitude.set_result(attitude_json(solution, sequence))
            self._link.sent += 1
            return
        self._link.dropped += 1
        if now > self._answer_due + _SLOW:
            self._link.fault(f"the broker at {self._address} is slow to answer", "degraded")

    async def _use(self, client: aiomqtt.Client) -> str:
        """Until it fails; then says how."""
        jobs = [asyncio.create_task(job(client)) for job in (self._converse, self._publish_attitudes, self._receive)]
        try:
            await asyncio.gather(*jobs)
        except TimeoutError:
            return "has stopped answering: it is frozen or out of reach"
        except (aiomqtt.MqttError, OSError):
            pass
        finally:
            self._answer_due = math.inf
            for job in jobs:
                job.cancel()
        return "closed the connection: it has stopped, or another ahrsd has the same name"

    async def _publish_attitudes(self, client: aiomqtt.Client) -> None:
        """One at a time: until the socket has taken it, `_send` finds no place for another."""
        while True:
            self._next_attitude = asyncio.get_running_loop().create_future()
            await client.publish(self._attitude_topic, await self._next_attitude)

    async def _receive(self, client: aiomqtt.Client) -> None:
        """Raises as soon as the connection is lost."""
        clock = asyncio.get_running_loop().time
        async for message in client.messages:
            if speed_input := self._inputs.get(message.topic.value):
                self._note_hold_up(now := clock())
                delayed = now < self._backlog_until
                speed_input.receive(
                    message.payload, now, retained=message.retain, delayed=delayed, utc_offset=self._utc_offset
                )

    async def _converse(self, client: aiomqtt.Client) -> None:
        await self._ask(client.publish(self._online_topic, _ONLINE, qos=1, retain=True))
        for topic in self._inputs:
            await self._ask(client.subscribe(topic))
        self._status_is_new = self._status is not None  # a restarted broker has forgotten it
        while True:
            self._time_to_ask.clear()
            if self._status_is_new:
                self._status_is_new = False
                await self._ask(client.publish(self._status_topic, to_json(self._status), qos=1, retain=True))
            else:  # every broker must acknowledge this, and it has no effect
                await self._ask(client.unsubscribe(self._online_topic))
            timer = asyncio.get_running_loop().call_later(_PROBE_INTERVAL, self._time_to_ask.set)
            await self._time_to_ask.wait()
            timer.cancel()

    async def _ask(self, request: Awaitable[object]) -> None:
        clock = asyncio.get_running_loop().time
        asked = clock()
        self._answer_due = asked + 2 * self._round_trip + _PATIENCE
        async with asyncio.timeout(ANSWER_TIMEOUT):
            await request
        self._round_trip += (min(clock() - asked, _SLOW) - self._round_trip) / 4
        self._note_hold_up(clock())
        self._answer_due = math.inf
        self._link.working()
