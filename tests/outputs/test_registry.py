"""What holds for every output."""

import contextlib
import pathlib
import socket
import ssl
import termios
import threading

import pytest
import serial

import ahrsd.outputs.mqtt
import ahrsd.outputs.page.server  # noqa: F401  (imported before anything is patched)
from ahrsd.hil.rig.broker import free_port
from ahrsd.outputs.settings import MqttSettings, PageSettings, StreamSettings
from tests.outputs.bench import Bench
from tests.outputs.far_ends import Cable, listener
from tests.waiting import wait_until


@pytest.mark.parametrize(
    ("owner", "call", "kind"),
    [
        (serial.Serial, "open", "serial"),
        (termios, "tcsetattr", "serial"),
        (serial.Serial, "reset_output_buffer", "serial"),
        (serial.Serial, "close", "no port"),
        (socket, "getaddrinfo", "udp"),
        (socket, "getaddrinfo", "tcp"),
        (socket, "getaddrinfo", "discovery"),
        (socket, "getaddrinfo", "mqtt"),
        (socket, "getaddrinfo", "page"),
        (ssl, "create_default_context", "tls"),
        (pathlib.Path, "open", "password"),
        (pathlib.Path, "read_bytes", "page"),
    ],
)
def test_a_call_that_hangs_stops_no_other_output(tmp_path, monkeypatch, owner, call, kind):
    hanging, released, real = threading.Event(), threading.Event(), getattr(owner, call)

    def hang(*arguments, **options):
        first = arguments[0] if arguments else None
        collected = isinstance(first, serial.Serial) and str(tmp_path) not in first.port  # an earlier test's port
        if first != "127.0.0.1" and not collected:  # an address needs no look-up
            assert threading.current_thread() is not threading.main_thread(), "the daemon makes outputs on its loop"
            hanging.set()
            released.wait(5)
        return real(*arguments, **options)

    streams = {
        "serial": [StreamSettings(serial=str(tmp_path / "port"))],
        "no port": [StreamSettings(serial=str(tmp_path / "absent"))],
        "udp": [StreamSettings(udp=f"localhost:{free_port(kind=socket.SOCK_DGRAM)}")],
        "tcp": [StreamSettings(tcp=f"localhost:{free_port()}")],
        "discovery": [
            StreamSettings("gdl90", discover=True, discover_on=f"localhost:{free_port(kind=socket.SOCK_DGRAM)}")
        ],
    }.get(kind, [])
    mqtt = {
        "mqtt": MqttSettings("localhost", free_port()),
        "tls": MqttSettings(port=free_port(), tls=True),
        "password": MqttSettings(port=free_port(), username="pilot", password_file=str(tmp_path / "secret")),
    }.get(kind)
    page = PageSettings("localhost", 0) if kind == "page" else None
    monkeypatch.setattr(serial.Serial, "out_waiting", 500)  # a port that has stalled is flushed
    with Cable(tmp_path / "port"), listener() as sock, contextlib.ExitStack() as stack:
        other = StreamSettings(udp=f"127.0.0.1:{sock.getsockname()[1]}", rate=100)
        monkeypatch.setattr(owner, call, hang)
        bench = stack.enter_context(Bench(mqtt, [other, *streams], page))
        stack.callback(released.set)
        stack.callback(monkeypatch.undo)
        assert hanging.wait(5)
        sent = bench.health("output 0").facts["sent"]
        wait_until(lambda: bench.health("output 0").facts["sent"] > sent + 5, 3)
