import socket

from pymavlink.dialects.v20 import common

from ahrsd.hil.rig.broker import free_port
from ahrsd.outputs.settings import StreamSettings
from tests.outputs.bench import Bench, solution
from tests.outputs.far_ends import address, listener
from tests.outputs.sentences import parse


def test_each_stream_has_its_own_address_and_rate_and_a_message_to_a_datagram():
    with listener() as nmea, listener() as mavlink, listener() as gdl90:
        streams = [
            StreamSettings("nmea", udp=address(nmea), rate=50, sentences=("HDT",)),
            StreamSettings("mavlink", udp=address(mavlink), rate=10),
            StreamSettings("gdl90", udp=address(gdl90)),
        ]
        with Bench(streams=streams) as bench:
            assert all(parse(nmea.recv(999)).data[0] == "123.40" for _ in range(50))
        kinds = {common.MAVLink(None).decode(bytearray(mavlink.recv(999))).get_type() for _ in range(6)}
        assert kinds >= {"ATTITUDE", "ATTITUDE_QUATERNION"}
        assert bytes.fromhex("7E6501FF9C003204D2FFFFFFFF7A537E") in [gdl90.recv(999) for _ in range(3)]
    healths = [bench.health(f"output {index}") for index in range(3)]
    assert healths[0].facts["sent"] > healths[1].facts["sent"] > healths[2].facts["sent"]
    assert {each.state for each in healths} == {"ok"}


def test_a_missing_listener_is_named_and_served_when_it_comes():
    port = free_port(kind=socket.SOCK_DGRAM)
    with Bench(streams=[StreamSettings(udp=f"127.0.0.1:{port}")]) as bench:
        bench.wait_for("output 0", "degraded", f"nothing listens for UDP at 127.0.0.1:{port}")
        bench.solution = solution(heading=77)
        with listener(port) as sock:
            assert any(sock.recv(999).startswith(b"$GNHDT,77.00") for _ in range(10))
            assert bench.wait_for("output 0", "ok", seconds=5).facts["outages"] == 1


def test_a_name_that_is_not_found_is_named_and_tried_again(monkeypatch):
    def not_found(*_):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", not_found)
    with listener() as sock, Bench(streams=[StreamSettings(udp=address(sock))]) as bench:
        bench.wait_for("output 0", "failed", "Name or service not known")
        monkeypatch.undo()
        assert sock.recv(999).startswith(b"$GNHDT")
