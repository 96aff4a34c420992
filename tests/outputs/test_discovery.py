import contextlib
import json
import socket

import pytest

from ahrsd.hil.rig.broker import free_port
from ahrsd.outputs.discovery import MOST_TABLETS, announced_target
from ahrsd.outputs.settings import StreamSettings
from tests.outputs.bench import Bench
from tests.outputs.far_ends import listener
from tests.waiting import wait_until

AHRS = bytes.fromhex("7E6501FF9C003204D2FFFFFFFF7A537E")


def announcement(port):
    return json.dumps({"App": "ForeFlight", "GDL90": {"port": port}}).encode()


@pytest.fixture
def bench():
    port = free_port(kind=socket.SOCK_DGRAM)
    with Bench(streams=[StreamSettings("gdl90", discover=True, discover_on=f"127.0.0.1:{port}")]) as running:
        running.wait_for("output 0", "ok")
        running.announce = lambda tablet: tablet.sendto(announcement(tablet.getsockname()[1]), ("127.0.0.1", port))
        running.tablets = lambda: running.health("output 0").facts["tablets"]
        yield running


def test_each_tablet_that_announces_itself_gets_the_attitude_and_one_that_leaves_is_no_fault(bench):
    with listener() as staying:
        with listener() as leaving:
            for tablet in staying, leaving, staying:
                bench.announce(tablet)
            assert AHRS in [leaving.recv(999) for _ in range(6)]
        assert [staying.recv(999) for _ in range(16)].count(AHRS) >= 4
    assert len(bench.tablets()) == 2 and bench.health("output 0").state == "ok"


def test_tablets_are_capped_and_silent_ones_make_room_and_are_forgotten(bench, monkeypatch):
    with contextlib.ExitStack() as stack:
        *first, late = tablets = [stack.enter_context(listener()) for _ in range(MOST_TABLETS + 1)]
        names = [f"127.0.0.1:{each.getsockname()[1]}" for each in tablets]
        for tablet in tablets:
            bench.announce(tablet)
        assert [first[-1].recv(999) for _ in range(8)] and bench.tablets() == names[:-1]
        monkeypatch.setattr("ahrsd.outputs.discovery._PRESENT", 0)
        bench.announce(late)
        assert late.recv(999) and bench.tablets() == names[1:]
        monkeypatch.setattr("ahrsd.outputs.discovery._MEMORY", 0)
        wait_until(lambda: bench.tablets() == [])


@pytest.mark.parametrize(
    "datagram",
    [b"", b"\xff\xfe", b"[]", b'{"App": "ForeFlight"}', b'{"x":' + b"[" * 1400, *map(announcement, (0, 1e5, "x"))],
)
def test_what_is_no_announcement_is_ignored(datagram):
    assert announced_target(datagram, "127.0.0.1") is None


def test_only_a_sender_on_a_local_network_is_served():
    """No datagram is sent."""
    assert announced_target(announcement(4000), "192.168.4.2") == "192.168.4.2:4000"
    assert announced_target(announcement(4000), "192.0.43.10") is None
