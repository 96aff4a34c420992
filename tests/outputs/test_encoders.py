"""What must hold on every wire, each read back by a reader of its own."""

import functools
import json
import math
import struct

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from msgspec.structs import replace
from pymavlink.dialects.v20 import common
from scipy.spatial.transform import Rotation

from ahrsd.outputs.payload import attitude_json
from ahrsd.outputs.settings import PROTOCOLS, SENTENCES, StreamSettings
from ahrsd.solution import Solution
from tests.outputs.bench import FIX, solution
from tests.outputs.sentences import parse


@functools.cache
def settings(protocol, sentences=None, **keys):
    return StreamSettings(protocol, "port", baud=4_000_000, sentences=sentences, **keys)


def encoded(protocol, offered, *sentences, **keys):
    chosen = settings(protocol, sentences or None, **keys)
    return chosen.encoder("~" * 64, chosen).encode(offered, 0.0)


def nmea(name, *indices):
    def read(offered):
        fields = parse(encoded("nmea", offered, name)[0]).data
        return tuple(... if index is None else float(fields[index]) if fields[index] else None for index in indices)

    return read


def mavlink(offered, role="sensor"):
    message = common.MAVLink(None).decode(bytearray(encoded("mavlink", offered, role=role)[1]))
    roll, pitch, yaw = np.degrees([message.roll, message.pitch, message.yaw])
    return tuple(None if math.isnan(angle) else angle for angle in (roll, pitch, yaw % 360))


def gdl90(offered, index=2, start=3):
    body = encoded("gdl90", offered)[index].replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")
    roll, pitch, heading = struct.unpack(">hhH", body[start : start + 6])
    return *(
        None if each == 0x7FFF else each / 10 for each in (roll, pitch)
    ), None if heading >= 0x7FFF else heading / 10


def signalk(offered):
    values = [each for delta in encoded("signalk", offered) for each in json.loads(delta)["updates"][0]["values"]]
    known = {each["path"]: each["value"] for each in values}
    attitude = known.get("navigation.attitude", {})
    angles = attitude.get("roll"), attitude.get("pitch"), known.get("navigation.headingTrue")
    return tuple(None if angle is None else math.degrees(angle) for angle in angles)


def mqtt(offered):
    message = json.loads(attitude_json(offered, 0))
    return message["roll"], message["pitch"], message["heading"] if message["heading_is_true"] else None


# Each gives roll, pitch and true heading: None for the invalid marker, and ... for what it does not carry.
WIRES = {
    "HDT": nmea("HDT", None, None, 0),
    "THS": nmea("THS", None, None, 0),
    "XDR": nmea("XDR", 5, 1, None),
    "PASHR": nmea("PASHR", 4, 5, 2),
    "PAOGI": nmea("PAOGI", 13, 14, 12),
    "mavlink": mavlink,
    "mavlink vehicle": functools.partial(mavlink, role="vehicle"),
    "gdl90": gdl90,
    "stratux": functools.partial(gdl90, index=-1, start=5),
    "signalk": signalk,
    "mqtt": mqtt,
}
every_wire = pytest.mark.parametrize("wire", WIRES.values(), ids=WIRES)


def assert_reads(angles, *expected):
    for angle, wanted in zip(angles, expected, strict=True):
        assert angle is ... or angle == pytest.approx(wanted, abs=1e-3)


@pytest.fixture(scope="module")
def sweep():
    headings, first = np.arange(-3600, 3600) / 10, solution()
    angles = np.column_stack(np.broadcast_arrays(headings, 5, -10))
    quaternions = Rotation.from_euler("ZYX", angles, degrees=True).as_quat(scalar_first=True).tolist()
    return [(heading, replace(first, quaternion=tuple(q))) for heading, q in zip(headings, quaternions, strict=True)]


@every_wire
def test_right_wing_down_and_nose_up_are_positive(wire):
    assert_reads(wire(solution(20, 7.5, 250)), 20, 7.5, 250)
    assert_reads(wire(solution(-170, -60, 10)), -170, -60, 10)


@pytest.mark.parametrize("name", [name for name in WIRES if name != "XDR"])
def test_heading_sweeps_two_turns_without_a_skip(name, sweep):
    for heading, offered in sweep:
        sent = WIRES[name](offered)[2]
        assert 0 <= sent < 360 or name.startswith("mavlink")  # which counts from −π
        assert abs(math.remainder(sent - heading, 360)) < 1e-3


@pytest.mark.parametrize("name", ["HDT", "THS", "PASHR", "PAOGI", "gdl90", "stratux", "signalk", "mqtt"])
@pytest.mark.parametrize("heading", [359.996, 359.99999999, -1e-15])
def test_heading_never_prints_as_360(name, heading):
    assert WIRES[name](solution(heading=heading))[2] in (0, pytest.approx(359.996))


@every_wire
@pytest.mark.parametrize(
    "offered",
    [Solution(0.0), solution(tilt_valid=False, heading_valid=False), solution(quaternion=(math.nan, 0.0, 0.0, 1.0))],
    ids=["unaligned", "invalid", "not finite"],
)
def test_what_is_not_known_is_the_wires_own_marker(wire, offered):
    assert_reads(wire(offered), None, None, None)


@every_wire
@pytest.mark.parametrize("change", [{"heading_valid": False}, {"heading_is_true": False}], ids=["invalid", "magnetic"])
def test_tilt_goes_on_when_there_is_no_true_heading(wire, change):
    assert_reads(wire(solution(**change)), -10, 5, None)


numbers = st.floats(-1e9, 1e9) | st.floats(-4, 4) | st.sampled_from([math.nan, math.inf, -math.inf])
vectors = st.tuples(numbers, numbers, numbers)
positions = st.tuples(st.floats(-math.pi / 2, math.pi / 2), numbers, numbers)
fixes = st.builds(
    replace,
    st.just(FIX),
    position=st.none() | positions,
    velocity_ned=st.none() | vectors,
    utc=st.none() | numbers,
    geoid_height=st.none() | numbers,
    satellites=st.none() | st.integers(0, 255),
    quality=st.none() | st.integers(1, 8),
    **dict.fromkeys(["hdop", "correction_age", "sigma_position"], st.none() | numbers),
)
solutions = st.builds(
    solution,
    *[st.floats(-180, 180)] * 3,
    rates=st.none() | vectors,
    sigma=st.none() | vectors,
    declination=st.none() | numbers,
    utc=st.none() | numbers,
    fix=st.none() | fixes,
    tilt_valid=st.booleans(),
    heading_valid=st.booleans(),
    heading_is_true=st.booleans(),
    position=st.none() | positions,
    **dict.fromkeys(["velocity_ned", "specific_force"], st.none() | vectors),
    **dict.fromkeys(["slip", "load_factor", "pressure_altitude", "vertical_speed"], st.none() | numbers),
)
LONGEST = solution(
    -179.99,
    -84.0,
    359.9,
    rates=(0.0, 0.0, 1.8),
    sigma=(17.0,) * 3,
    declination=-3.0,
    fix=replace(
        FIX,
        position=(-1.5, -3.1, -9999.0),
        velocity_ned=(-300.0, -300.0, 0.0),
        geoid_height=-106.0,
        hdop=99.9,
        correction_age=1e3,
    ),
)


@pytest.mark.parametrize(
    ("protocol", "keys"),
    [*((name, {}) for name in PROTOCOLS), ("nmea", {"sentences": SENTENCES}), ("mavlink", {"role": "vehicle"})],
)
@given(solutions)
@example(LONGEST)
@example(replace(LONGEST, heading_is_true=False))
def test_no_frame_is_longer_than_the_baud_rate_allows_for(protocol, keys, offered):
    chosen = settings(protocol, **keys)
    traffic = chosen.encoder.traffic(chosen) + (chosen.encoder.further_traffic(chosen) if protocol == "gdl90" else [])
    messages = chosen.encoder("~" * 64, chosen).encode(offered, 0.0)
    assert sum(map(len, messages)) <= sum(each.most_bytes for each in traffic)
    if len(messages) == len(traffic):
        assert [each for each, limit in zip(messages, traffic, strict=True) if len(each) > limit.most_bytes] == []


@given(solutions)
def test_text_never_holds_nan_or_infinity(offered):
    json.loads(attitude_json(offered, 0), parse_constant=pytest.fail)
    for sentence in encoded("nmea", offered, *SENTENCES):
        parse(sentence)
        assert b"nan" not in sentence and b"inf" not in sentence
