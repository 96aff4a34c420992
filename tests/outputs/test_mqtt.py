import logging
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from ahrsd.outputs.settings import MqttSettings, StreamSettings
from tests.outputs.bench import Bench
from tests.outputs.far_ends import address, listener
from tests.outputs.mosquitto import Mosquitto, Subscriber
from tests.waiting import wait_until


@pytest.fixture
def broker(program, tmp_path):
    with Mosquitto(program("mosquitto"), tmp_path) as running:
        yield running


def test_status_and_presence_are_retained_and_attitude_is_not(broker):
    with Bench(MqttSettings(port=broker.port), name="Möwe 7") as bench:
        with Subscriber(broker.port) as early:
            early.wait_for("status")
        with Subscriber(broker.port) as late:
            assert late.wait_for("attitude")[0].content["heading"] == 123.4
            assert {(each.topic, each.retained) for each in late.messages[:3]} == {
                ("ahrsd/Möwe 7/status", True),
                ("ahrsd/Möwe 7/online", True),
                ("ahrsd/Möwe 7/attitude", False),
            }
            assert late.on("online")[0].content is True
        assert bench.health("mqtt").state == "ok"
    with Subscriber(broker.port) as after:
        wait_until(lambda: after.wait_for("online")[-1].content is False)


def test_the_will_says_offline_after_a_kill(broker):
    script = (
        "from tests.outputs.bench import Bench; from ahrsd.outputs.settings import MqttSettings;"
        f"Bench(MqttSettings(port={broker.port})); input()"
    )
    root = Path(__file__).parents[2]
    with Subscriber(broker.port) as subscriber:
        with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, cwd=root) as daemon:
            try:
                subscriber.wait_for("online", seconds=60)
            finally:
                daemon.kill()
        assert [each.content for each in subscriber.wait_for("online", 2)] == [True, False]


@pytest.mark.realtime
def test_attitude_comes_50_times_a_second_with_none_missing(broker):
    with Subscriber(broker.port) as subscriber, Bench(MqttSettings(port=broker.port)):
        messages = [each.content for each in subscriber.wait_for("attitude", 120)[20:120]]
    assert set(np.diff([each["seq"] for each in messages])) == {1}
    assert np.median(np.diff([each["t"] for each in messages])) == pytest.approx(0.02, abs=0.002)


def test_the_broker_may_come_late_stop_and_restart(broker, caplog):
    broker.stop()
    with Bench(MqttSettings(port=broker.port)) as bench:
        for outage in (1, 2):
            bench.wait_for("mqtt", "failed", f"the broker at 127.0.0.1:{broker.port} is not running", seconds=15)
            back = time.monotonic()
            broker.start()
            with Subscriber(broker.port) as subscriber:
                assert subscriber.wait_for("attitude", seconds=5)[0].content["t"] > back
                assert subscriber.wait_for("online")[-1].content is True
                assert subscriber.wait_for("status")[-1].content["name"] == "kite"
            assert bench.wait_for("mqtt", "ok").facts["outages"] == outage
            broker.stop()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("words", ["is slow to answer", "does not answer"], ids=["briefly", "past a reconnection"])
def test_a_frozen_broker_is_named_and_gives_no_backlog(broker, words):
    with (
        listener() as other,
        Subscriber(broker.port) as subscriber,
        Bench(MqttSettings(port=broker.port), [StreamSettings(udp=address(other))]) as bench,
    ):
        subscriber.wait_for("attitude", 20)
        broker.freeze()
        frozen, before = time.monotonic(), bench.health("output 0").facts
        wait_until(lambda: words in bench.health("mqtt").detail, 15)
        thawed, after = time.monotonic(), bench.health("output 0").facts
        broker.thaw()
        wait_until(lambda: any(each.content["t"] > thawed for each in subscriber.on("attitude")), 5)
        assert bench.wait_for("mqtt", "ok", seconds=5).facts["last_fault"]
        subscriber.wait_for("attitude", 25, since=time.monotonic())
        assert subscriber.on("online")[-1].content is True
    assert not [each for each in subscriber.on("attitude") if frozen + 0.9 < each.content["t"] < thawed]
    assert after["dropped"] == before["dropped"] and after["sent"] > before["sent"] + 10


def test_stopping_does_not_wait_for_a_frozen_broker(broker):
    with Bench(MqttSettings(port=broker.port)) as bench:
        bench.wait_for("mqtt", "ok")
        broker.freeze()
        bench.wait_for("mqtt", "degraded")
    with Bench(MqttSettings(port=broker.port)) as connecting:
        time.sleep(0.3)
    assert (bench.health("mqtt").state, connecting.health("mqtt").state) == ("degraded", "starting")


def test_two_vehicles_with_one_name_are_told(broker):
    with Bench(MqttSettings(port=broker.port)) as first:
        first.wait_for("mqtt", "ok")
        with Bench(MqttSettings(port=broker.port)):
            wait_until(lambda: "same name" in (first.health("mqtt").facts["last_fault"] or ""))


def test_no_socket_is_left_open_to_a_broker_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("ahrsd.outputs.broker.ANSWER_TIMEOUT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent, Bench(MqttSettings(port=silent.getsockname()[1])):
        connection, _ = silent.accept()
        connection.settimeout(3)
        with connection, pytest.raises(ConnectionResetError):
            while connection.recv(999):
                pass
