import contextlib
import http.client
import json
import socket
import time

import pytest

from ahrsd.outputs.page.server import MOST_CONNECTIONS, MOST_VIEWERS
from ahrsd.outputs.settings import PageSettings
from tests.outputs.bench import Bench
from tests.waiting import wait_until


@pytest.fixture
def bench():
    with Bench(page=PageSettings(port=0)) as running:
        url = running.wait_for("page", "ok").facts["url"]
        assert url.startswith("http://127.0.0.1:")
        running.address = ("127.0.0.1", int(url.strip("/").rpartition(":")[2]))
        yield running


def request(bench, path, method="GET", **headers):
    connection = http.client.HTTPConnection(*bench.address, timeout=10)
    connection.request(method, path, headers=headers)
    return connection.getresponse()


def next_event(stream, name):
    while (line := stream.readline()) != f"event: {name}\n".encode():
        assert line
    return json.loads(stream.readline().removeprefix(b"data: "))


def viewers(bench):
    return bench.health("page").facts["viewers"]


def test_the_stream_has_the_status_and_the_attitude(bench):
    with request(bench, "/events") as stream:
        assert next_event(stream, "status")["name"] == "kite"
        assert next_event(stream, "attitude")["roll"] == -10
    wait_until(lambda: viewers(bench) == 0)


@pytest.mark.parametrize(
    ("path", "method", "headers", "status"),
    [
        ("/?from=bookmark", "GET", {"Host": "localhost:9000"}, 200),
        ("/page.js", "HEAD", {"Host": "[::1]:9000"}, 200),
        ("/", "POST", {}, 405),
        ("/events", "PUT", {}, 405),
        ("/../server.py", "GET", {}, 404),
        ("/server.py", "GET", {}, 404),
        ("/events", "GET", {"Host": "elsewhere.invalid"}, 403),
        ("/", "GET", {"Cookie": "x" * 20000}, 400),
    ],
)
def test_it_serves_its_own_files_and_takes_nothing(bench, path, method, headers, status):
    with request(bench, path, method, **headers) as response:
        assert response.status == status


def test_what_is_not_http_is_refused(bench):
    with socket.create_connection(bench.address, 10) as sock:
        sock.sendall(b"\x00\xff\r\n\r\n")
        assert sock.recv(99).startswith(b"HTTP/1.1 400")


def test_viewers_are_capped_and_a_place_is_freed_on_leaving(bench):
    with contextlib.ExitStack() as stack:
        streams = [stack.enter_context(request(bench, "/events")) for _ in range(MOST_VIEWERS + 1)]
        assert [each.status for each in streams] == [200] * MOST_VIEWERS + [503]
        streams[0].close()
        wait_until(lambda: viewers(bench) < MOST_VIEWERS)
        assert next_event(stack.enter_context(request(bench, "/events")), "attitude")["tilt_valid"]


def test_silent_connections_are_capped_and_time_out(bench, monkeypatch):
    monkeypatch.setattr("ahrsd.outputs.page.server._REQUEST_TIMEOUT", 2.0)
    with contextlib.ExitStack() as stack:
        start = time.monotonic()
        silent = [stack.enter_context(socket.create_connection(bench.address, 10)) for _ in range(MOST_CONNECTIONS + 1)]
        assert silent[-1].recv(1) == b""
        assert time.monotonic() < start + 2.0
        assert [each.recv(1) for each in silent] == [b""] * len(silent)
        assert stack.enter_context(request(bench, "/")).status == 200


def test_a_slow_viewer_is_dropped_and_the_others_miss_nothing(bench):
    with socket.socket() as slow, request(bench, "/events") as stream:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect(bench.address)
        slow.sendall(b"GET /events HTTP/1.1\r\n\r\n")
        seen = []
        wait_until(
            lambda: seen.append(next_event(stream, "attitude")["seq"]) or bench.health("page").facts["dropped"], 15
        )
        wait_until(lambda: viewers(bench) == 1)
    assert seen == list(range(seen[0], seen[-1] + 1))


def test_a_port_in_use_is_named_and_taken_when_free():
    with socket.create_server(("127.0.0.1", 0)) as rival:
        port = rival.getsockname()[1]
        with Bench(page=PageSettings(port=port)) as bench:
            assert bench.wait_for("page", "failed", f"port {port} is already in use").facts["url"] is None
            rival.close()
            assert bench.wait_for("page", "ok", seconds=5).facts["url"] == f"http://127.0.0.1:{port}/"
