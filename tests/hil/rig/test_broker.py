import asyncio

import aiomqtt

from ahrsd.hil.rig.broker import LOOPBACK, Broker


def test_a_retained_message_goes_only_to_those_who_subscribe_to_it():
    async def main():
        broker = Broker()
        async with asyncio.timeout(10), broker.running(), aiomqtt.Client(LOOPBACK, broker.port) as first:
            await first.subscribe("status")
            await first.publish("status", "kept", qos=1, retain=True)
            await anext(first.messages)
            async with aiomqtt.Client(LOOPBACK, broker.port) as second:
                await second.subscribe("attitude")
                await first.publish("attitude", "new")
                assert (await anext(second.messages)).payload == b"new"
                await second.subscribe("status")
                assert (await anext(second.messages)).payload == b"kept"

    asyncio.run(main())
