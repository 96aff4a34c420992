import json
import time

import pytest

from ahrsd.outputs.mqtt_input import SpeedInput
from ahrsd.outputs.settings import MqttSettings
from ahrsd.samples import Airspeed, WheelSpeed
from tests.outputs.bench import UTC, Bench
from tests.outputs.mosquitto import Mosquitto, Subscriber
from tests.waiting import wait_until

AIRSPEED, WHEEL_SPEED = "ahrsd/kite/in/airspeed", "ahrsd/kite/in/wheel_speed"


def given(*payloads, kind="airspeed", **changes):
    """They arrive at 100 s, which is 1100 s UTC."""
    speed_input, usual = SpeedInput(kind, "topic"), {"retained": False, "delayed": False, "utc_offset": 1000.0}
    for payload in payloads:
        speed_input.receive(payload, 100.0, **usual | changes)
    return speed_input


@pytest.mark.parametrize(
    ("payload", "changes", "sample"),
    [
        (b"31.5", {}, Airspeed(100, 31.5)),
        (b"  31\r\n\0", {}, Airspeed(100, 31)),
        (b"-0.4", {}, Airspeed(100, 0)),
        (b"-2", {"kind": "wheel_speed"}, WheelSpeed(100, -2)),
        (b'{"speed": 31.5, "probe": "left"}', {}, Airspeed(100, 31.5)),
        (b'{"speed": 31.5, "t": 99.75}', {"delayed": True}, Airspeed(99.75, 31.5)),
        (b'{"speed": 31.5, "utc": 1099.75}', {}, Airspeed(99.75, 31.5)),
        (b'{"speed": 31.5, "utc": 1100.05}', {}, Airspeed(100, 31.5)),
        (b'{"speed": 31.5, "utc": 1099.75}', {"utc_offset": None}, Airspeed(100, 31.5)),
    ],
)
def test_a_speed_is_given_once_on_our_clock(payload, changes, sample):
    speed_input = given(payload, **changes)
    assert (speed_input.take(100.01), speed_input.take(100.02)) == (sample, None)
    assert (speed_input.health(101).state, speed_input.health(101).facts["taken"]) == ("ok", 1)


@pytest.mark.parametrize(
    ("cause", "payloads", "changes"),
    [
        ("retained", [b"31.5"], {"retained": True}),
        ("stale", [b"31.5"], {"delayed": True}),
        ("stale", [b'{"speed": 1, "t": 99.4}', b'{"speed": 1, "t": 101}', b'{"speed": 1, "utc": 0}'], {}),
        ("malformed", [b"", b"31,5", b"NaN", b"true", b"null", b'"31"', b"{}", b"\xff", b"1e999", b"1" * 2000], {}),
        ("malformed", [b'{"speed": 1, "t": "now"}', b'{"x":' + b"[" * 1000], {}),
        ("absurd", [b"-6", b"351", b"1e300"], {}),
        ("absurd", [b"-101", b"101"], {"kind": "wheel_speed"}),
    ],
)
def test_what_cannot_be_trusted_is_dropped_counted_and_named(cause, payloads, changes):
    speed_input = given(*payloads, **changes)
    assert speed_input.take(100) is None
    health = speed_input.health(100)
    assert (health.state, health.facts[cause], health.facts["speed"]) == ("failed", len(payloads), None)
    assert "was dropped" in health.detail


def test_a_burst_gives_its_newest_value_and_time_never_runs_back():
    speed_input = given(b"30", b"31", b'{"speed": 32, "t": 99.9}')
    assert speed_input.take(100) == Airspeed(100, 31)
    health = speed_input.health(100)
    assert (health.state, health.facts["superseded"], health.facts["stale"]) == ("degraded", 1, 1)


def test_a_value_that_waited_for_the_tick_is_stale_and_silence_is_named():
    speed_input = given(b"30")
    assert speed_input.take(101) is None
    assert (speed_input.health(110).state, speed_input.health(110).facts["stale"]) == ("failed", 1)
    assert "nothing arrives on topic" in speed_input.health(110).detail


@pytest.fixture
def broker(program, tmp_path):
    with Mosquitto(program("mosquitto"), tmp_path) as running:
        yield running


def facts(bench, kind="airspeed"):
    return bench.outputs["mqtt"].input_health(time.monotonic())[f"mqtt {kind}"].facts


def publish_until_taken(bench, publisher, topic, speed):
    def taken():
        publisher.publish(topic, json.dumps({"speed": speed, "utc": UTC + time.monotonic()}))
        return next((each for each in bench.samples if each.speed == speed), None)

    return wait_until(taken)


def test_only_configured_topics_are_taken_and_a_retained_value_is_not(broker):
    with Subscriber(broker.port) as publisher:
        publisher.publish(WHEEL_SPEED, "9", retain=True)
        publisher.wait_for("wheel_speed")
        with (
            Bench(MqttSettings(port=broker.port, inputs=("wheel_speed",))) as bench,
            Bench(MqttSettings(port=broker.port), name="other") as other,
        ):
            bench.wait_for("mqtt", "ok"), other.wait_for("mqtt", "ok")
            before = time.monotonic()
            for topic in AIRSPEED, "ahrsd/other/in/wheel_speed":
                publisher.publish(topic, "30")
            assert before - 0.01 < publish_until_taken(bench, publisher, WHEEL_SPEED, -1.5).t < time.monotonic()
            assert facts(bench, "wheel_speed")["retained"] == 1
    assert {(type(each), each.speed) for each in bench.samples} == {(WheelSpeed, -1.5)}
    assert (other.samples, other.outputs["mqtt"].input_health(0)) == ([], {})


def test_what_waited_in_a_frozen_broker_is_stale_and_a_restarted_one_is_subscribed_to_again(broker):
    with Bench(MqttSettings(port=broker.port, inputs=("airspeed",))) as bench:
        with Subscriber(broker.port) as publisher:
            publish_until_taken(bench, publisher, AIRSPEED, 30)
            broker.freeze()
            for _ in range(20):
                publisher.publish(AIRSPEED, "40")
            bench.wait_for("mqtt", "degraded")
            broker.thaw()
            wait_until(lambda: facts(bench)["stale"] >= 20)
        broker.stop()
        broker.start()
        with Subscriber(broker.port) as publisher:
            publish_until_taken(bench, publisher, AIRSPEED, 50)
    assert {each.speed for each in bench.samples} == {30, 50}
