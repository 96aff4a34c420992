import contextlib
import json
import socket

import pytest

from ahrsd.hil.rig.broker import free_port
from ahrsd.outputs.settings import StreamSettings
from ahrsd.outputs.tcp_link import MOST_CLIENTS
from tests.outputs.bench import Bench
from tests.outputs.far_ends import address, listener
from tests.outputs.sentences import parse
from tests.waiting import wait_until


@contextlib.contextmanager
def serving(protocol="nmea", **keys):
    port = free_port()
    with Bench(streams=[StreamSettings(protocol, tcp=f"127.0.0.1:{port}", **keys)]) as bench:
        bench.wait_for("output 0", "ok")
        bench.address, bench.facts = ("127.0.0.1", port), lambda: bench.health("output 0").facts
        yield bench


def test_clients_are_capped_and_a_place_is_freed_on_leaving():
    with serving() as bench, contextlib.ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(bench.address, 5)) for _ in range(MOST_CLIENTS + 1)]
        assert [each.recv(13) for each in clients] == [b"$GNHDT,123.40"] * MOST_CLIENTS + [b""]
        assert bench.facts()["clients_refused"] == 1
        clients[0].close()
        wait_until(lambda: bench.facts()["clients"] < MOST_CLIENTS)
        assert stack.enter_context(socket.create_connection(bench.address, 5)).recv(6) == b"$GNHDT"


def test_a_client_that_stops_reading_is_dropped_and_another_gets_every_line():
    with serving("signalk", rate=100) as bench, socket.socket() as stalled:
        with socket.create_connection(bench.address, 5) as other, other.makefile() as lines:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(bench.address)
            wait_until(lambda: bench.facts()["clients_dropped"] == 1 and bench.facts()["clients"] == 1)
            bench.solution = None
            assert all(json.loads(lines.readline())["updates"] for _ in range(bench.facts()["sent"]))
        assert bench.health("output 0").state == "ok"


@pytest.mark.parametrize("habit", [lambda sock: sock.sendall(bytes(50000)), lambda sock: sock.shutdown(socket.SHUT_WR)])
def test_a_client_may_talk_or_close_its_own_side(habit):
    with serving(rate=100) as bench, socket.create_connection(bench.address, 5) as client, client.makefile() as lines:
        habit(client)
        assert all(parse(lines.readline()) for _ in range(100))


def test_a_port_in_use_is_named_while_the_same_output_goes_on_over_udp():
    with socket.create_server(("127.0.0.1", 0)) as rival, listener() as sock:
        port = rival.getsockname()[1]
        with Bench(streams=[StreamSettings(udp=address(sock), tcp=f"127.0.0.1:{port}")]) as bench:
            bench.wait_for("output 0", "failed", f"port {port} is already in use")
            assert parse(sock.recv(999))
            rival.close()
            assert "already in use" in bench.wait_for("output 0", "ok", seconds=5).facts["last_fault"]
            with socket.create_connection(("127.0.0.1", port), 5) as client:
                assert client.recv(6) == b"$GNHDT"
