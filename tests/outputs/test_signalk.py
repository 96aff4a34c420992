import json
import math

import pytest

from ahrsd.solution import Solution
from tests.outputs.bench import PANEL, encoder, solution


def update(offered, signalk=None):
    deltas = (signalk or encoder("signalk")).encode(offered, 0.0)
    return json.loads(deltas[0])["updates"][0] if deltas else {"values": []}


def values(offered, signalk=None):
    return {each["path"].removeprefix("navigation."): each["value"] for each in update(offered, signalk)["values"]}


def test_angles_are_radians_and_the_position_degrees():
    sent = values(solution(0, 0, 270, rates=(0, 0, 0.05), **PANEL))
    assert sent.pop("attitude") == pytest.approx({"roll": 0, "pitch": 0, "yaw": -math.pi / 2}, abs=1e-5)
    assert sent.pop("position") == {"latitude": 47.25, "longitude": -122.5}
    degrees = {"headingTrue": 270, "headingMagnetic": 273, "magneticVariation": -3, "courseOverGroundTrue": 36.87}
    expected = {path: math.radians(angle) for path, angle in degrees.items()}
    assert sent == pytest.approx(expected | {"rateOfTurn": 0.05, "speedOverGround": 50}, abs=1e-5)


def test_a_magnetic_heading_goes_as_magnetic_alone():
    sent = values(solution(heading_is_true=False))
    assert "headingTrue" not in sent and "yaw" not in sent["attitude"]
    assert sent["headingMagnetic"] == pytest.approx(math.radians(123.4), abs=1e-5)


def test_the_time_is_from_gnss_or_left_to_the_server():
    assert update(solution())["timestamp"] == "2026-06-01T12:00:01.000Z"
    assert "timestamp" not in update(solution(utc=None))


def test_a_lost_value_is_null_for_a_while_and_one_never_known_is_not_sent():
    signalk = encoder("signalk")
    assert values(Solution(0.0), signalk) == {}
    known = values(solution(fix=None), signalk)
    assert "position" not in known
    assert [values(Solution(0.0), signalk) for _ in range(11)] == [dict.fromkeys(known)] * 10 + [{}]
