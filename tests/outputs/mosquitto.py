"""A real broker on loopback, and an ordinary subscriber to it."""

import contextlib
import getpass
import json
import signal
import socket
import subprocess
import time
from typing import NamedTuple

import paho.mqtt.client as paho

from ahrsd.hil.rig.broker import free_port
from tests.waiting import wait_until


class Mosquitto(contextlib.AbstractContextManager):
    """`port` is open to all. `guarded_port` has the given configuration lines."""

    def __init__(self, executable, folder, *guards, nagle=False):
        self.port, self.guarded_port = free_port(), free_port()
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", f"set_tcp_nodelay {str(not nagle).lower()}"]
        lines += [f"listener {self.guarded_port} 127.0.0.1", *guards]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self._command = [executable, "-c", folder / "mosquitto.conf"]
        self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_until(self._listening)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def _listening(self):
        with socket.socket() as sock:
            return sock.connect_ex(("127.0.0.1", self.port)) == 0


class Message(NamedTuple):
    arrived: float
    topic: str
    retained: bool
    content: object


class Subscriber(contextlib.AbstractContextManager):
    def __init__(self, port):
        self.messages, subscribed = [], []
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _client, _data, message: self.messages.append(
            Message(time.monotonic(), message.topic, message.retain, json.loads(message.payload))
        )
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_until(lambda: subscribed)

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, retain=retain).wait_for_publish(5)

    def on(self, leaf, since=0.0):
        return [each for each in self.messages if each.topic.endswith(f"/{leaf}") and each.arrived >= since]

    def wait_for(self, leaf, count=1, since=0.0, seconds=10.0):
        wait_until(lambda: len(self.on(leaf, since)) >= count, seconds)
        return self.on(leaf, since)
