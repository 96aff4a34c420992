import math
import struct

from msgspec.structs import replace

from ahrsd.outputs.gdl90 import framed
from ahrsd.solution import Solution
from tests.outputs.bench import FIX, PANEL, encoder, solution


def frames(offered, name="kite", **keys):
    return encoder("gdl90", name, **keys).encode(offered, 0.0)


def messages(offered, name="kite"):
    """By their first byte."""
    bodies = (each[1:-1].replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d") for each in frames(offered, name))
    return {body[0]: body[:-2] for body in bodies}


def test_the_crc_matches_the_specifications_example():
    assert framed(bytes.fromhex("008141DBD00802")) == bytes.fromhex("7E008141DBD00802B38B7E")


def test_ahrs_matches_a_known_frame():
    assert frames(solution())[2] == bytes.fromhex("7E6501FF9C003204D2FFFFFFFF7A537E")


def test_with_nothing_known_every_field_is_its_marker():
    heartbeat, _, ahrs, stratux = frames(Solution(0.0))
    assert ahrs[1:13] == bytes.fromhex("65017FFF7FFFFFFFFFFFFFFF")
    assert heartbeat[1:8] == bytes.fromhex("00010000000000")
    assert stratux[1:25] == bytes.fromhex("4C450101" + "7FFF" * 7 + "FFFF" + "7FFF" * 2)


def test_a_magnetic_heading_has_its_top_bit_set():
    assert frames(solution(heading_is_true=False))[2][7:9] == (0x8000 + 1234).to_bytes(2, "big")


def test_flag_and_escape_bytes_are_escaped():
    assert frames(solution(12.6, 12.5))[2][3:9] == bytes.fromhex("007D5E007D5D")


def test_the_heartbeat_counts_seconds_since_midnight_in_17_bits():
    assert frames(solution(utc=86400 * 20000 + 0x11234 + 0.9))[0][1:6] == bytes.fromhex("0081813412")


def test_a_long_name_is_cut_between_characters():
    identity = frames(solution(), "a" + "ä" * 20)[1]
    assert len(identity) == 39 + 4
    assert identity[20:36].rstrip(b"\0").decode() == "a" + "ä" * 7


def test_only_the_two_attitudes_go_more_than_once_a_second():
    gdl90 = encoder("gdl90")
    assert [len(gdl90.encode(solution(), frame * 0.1999)) for frame in range(10)] == [6, 2, 2, 2, 2] * 2


def test_ownship_matches_the_specifications_example():
    """Its aircraft: 5000 ft, 123 knots on a track of 45°, climbing at 64 ft a minute, known to 25 m."""
    speed = 123 * 1852 / 3600 / math.sqrt(2)
    offered = solution(
        position=(math.radians(44.90708), math.radians(-122.99488), 1524.0),
        velocity_ned=(speed, speed, -64 * 0.3048 / 60),
        pressure_altitude=1524.0,
        fix=replace(FIX, sigma_position=12.5),
    )
    sent = messages(offered, "n825v")
    # The address, NIC and emitter category are our own.
    assert sent[0x0A].hex() == "0a01f00000" + "1fef15a889780f09" + "89" + "07b00120" + "00" + b"N825V   \0".hex()
    assert sent[0x0B] == bytes.fromhex("0B03E87FFF")
    assert sent[0x00][1] == 0x81


def test_a_barometer_alone_gives_an_altitude_and_claims_no_position():
    sent = messages(solution(fix=None, pressure_altitude=-304.8, vertical_speed=-0.33))
    assert sent[0x0A][5:18] == bytes.fromhex("000000 000000 0008 00 FFFFFF 00")
    assert sent[0x00][1] == 0x01 and 0x0B not in sent


def test_gnss_height_is_never_sent_as_pressure_altitude():
    sent = messages(solution())
    assert (sent[0x0A][11:13], sent[0x4C][18:20]) == (b"\xff\xf9", b"\xff\xff")


def test_stratuxs_message_has_the_whole_panel():
    fields = struct.unpack(">4s7hHhh", messages(solution(0, 0, rates=(0, 0, math.radians(3)), **PANEL))[0x4C])
    assert fields == (b"LE\1\1", 0, 0, 1234, 40, 30, 15, 0x7FFF, 3000 + 5000, 500, 0x7FFF)


def test_a_port_too_slow_for_everything_still_gets_foreflights_attitude():
    heartbeat, _, ahrs = frames(solution(**PANEL), baud=2400)
    assert heartbeat[2] == 0x01 and ahrs.startswith(b"\x7e\x65\x01")
