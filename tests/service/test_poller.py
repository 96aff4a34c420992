import errno
import queue
import threading
import time
from types import SimpleNamespace

import pytest

from ahrsd.drivers.inertial import InertialSensors
from ahrsd.drivers.settings import ImuSettings, MagnetometerSettings
from ahrsd.outputs.base import Pacer
from ahrsd.service.poller import Poller, next_tick_to_serve
from ahrsd.service.scheduler import Scheduler


@pytest.mark.parametrize(("rates", "polls"), [((), 50), ((50, 50), 50), ((50, 20), 60), ((100,), 100), ((30,), 60)])
def test_every_message_gets_fresh_samples_and_the_bus_is_otherwise_left_alone(rates, polls):
    scheduler, outputs = Scheduler(100, 7.0), [SimpleNamespace(pacer=Pacer(rate)) for rate in rates]
    deadline, polled, sent = 7.0, set(), set()
    for index in range(1000):
        tick = 7.0 + index / 100
        if tick > deadline - 1e-6:
            polled.add(index)
            deadline = next_tick_to_serve(tick, scheduler, outputs)
        if [output for output in outputs if output.pacer.due(tick + 0.0006)]:
            sent.add(index)
    assert sent <= polled
    assert len(polled) == pytest.approx(10 * polls, abs=3)


def test_the_bus_is_opened_used_and_closed_only_on_the_pollers_thread():
    threads, calls, let_go = set(), queue.SimpleQueue(), threading.Event()

    def call(name, result=None):
        threads.add(threading.current_thread().name)
        calls.put(name)
        let_go.wait(10)
        return result

    def absent(*request):
        raise call("transfer", OSError(errno.EREMOTEIO, "no answer"))

    bus = SimpleNamespace(transfer=absent, kernel_driver=lambda address: call("owner"), close=lambda: call("close"))
    poller = Poller(InertialSensors(ImuSettings(), MagnetometerSettings(), lambda name: call("open", bus)))
    poller.start(Scheduler(100, time.monotonic()), [])
    assert calls.get(timeout=10) == "open"
    assert (poller.take(), set(poller.health())) == ([], {"imu", "magnetometer"})  # while that call hangs
    let_go.set()
    poller.stop()
    assert set(iter(lambda: calls.get(timeout=10), "close")) == {"owner", "transfer"}
    assert threads == {"i2c"}
