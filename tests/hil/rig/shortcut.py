"""Carrying the attitudes through the broker costs a third of a simulated run, and most runs are not about that."""

import contextlib
import json
from unittest import mock

import aiomqtt

from ahrsd.hil.rig.observer import Heard, Observer


@contextlib.contextmanager
def attitudes_past_the_broker():
    """The observer gets each attitude's payload as the daemon publishes it. All other MQTT still takes the broker."""
    observers, subscribed, publish = [], Observer.subscribed, aiomqtt.Client.publish

    def noted(observer, *arguments):
        observers.append(observer)
        return subscribed(observer, *arguments)

    async def handed_over(client, topic, payload, *arguments, **options):
        if topic.endswith("/attitude"):
            observers[-1].attitudes.append(Heard(observers[-1]._clock(), json.loads(payload)))
        else:
            await publish(client, topic, payload, *arguments, **options)

    with mock.patch.object(Observer, "subscribed", noted), mock.patch.object(aiomqtt.Client, "publish", handed_over):
        yield
