import json
import re
from pathlib import Path

import numpy as np
import pytest

from ahrsd.outputs.payload import attitude_json
from ahrsd.solution import Solution
from tests.outputs.bench import PANEL, solution


def test_angles_and_rates_are_degrees_and_the_quaternion_is_exact():
    message = json.loads(attitude_json(solution(t=1234.56789012345), 7))
    assert (message["version"], message["seq"], message["t"]) == (1, 7, 1234.56789012345)
    assert message["q"] == list(solution().quaternion)
    assert message["rates"] == pytest.approx([0.573, 1.146, 1.719], abs=1e-3)
    assert message["sigma"] == {"roll": 0.1, "pitch": 0.15, "heading": 0.2}


def test_what_is_not_known_is_null():
    message = json.loads(attitude_json(Solution(5.0), 0))
    unknown = {"utc", "q", "roll", "pitch", "heading", "rates", "declination", "turn_rate", "airspeed"}
    unknown |= {"acceleration", "slip", "load_factor", "velocity", "position", "pressure_altitude", "vertical_speed"}
    assert {key for key, value in message.items() if value is None} == unknown
    assert set(message["sigma"].values()) == {None}
    assert not message["tilt_valid"] and not message["heading_valid"]


def test_the_rest_of_the_panel_is_degrees_and_si():
    message = json.loads(attitude_json(solution(**PANEL), 0))
    assert (message["acceleration"], message["slip"], message["load_factor"]) == ([0.5, -1, -14.7], 4, 1.5)
    assert (message["velocity"], message["position"]) == ([40, 30, -2], [47.25, -122.5, 1027.5])
    assert (message["pressure_altitude"], message["vertical_speed"]) == (914.4, 2.54)


def test_the_antennas_position_is_not_given_as_the_imus():
    assert json.loads(attitude_json(solution(), 0))["position"] is None


def test_a_magnetic_heading_says_that_it_is():
    message = json.loads(attitude_json(solution(heading_is_true=False), 0))
    assert (message["heading"], message["heading_valid"], message["heading_is_true"]) == (123.4, True, False)


def test_numpy_numbers_are_plain_numbers():
    message = json.loads(attitude_json(solution(t=np.float64(2), heading_is_true=np.True_, resets=np.int64(3)), 0))
    assert (message["t"], message["heading_is_true"], message["resets"]) == (2, True, 3)


def test_the_documented_schema_has_every_key():
    section = (Path(__file__).parents[2] / "docs/mqtt.md").read_text().split("## Attitude")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(cells))) == set(json.loads(attitude_json(solution(), 0)))
