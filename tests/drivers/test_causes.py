"""A message names the cause that is known, and blames the wiring only when nothing answered."""

import errno
import fcntl
import os

import pytest
import smbus2

from ahrsd.drivers import linux_bus
from ahrsd.drivers.probe import scan
from ahrsd.errors import InputError
from tests.drivers.bench import UNSUPPORTED, Bench, Stranger


def forbid_writes(chip):
    chip.store = chip.reset = lambda *change: pytest.fail("the chip was written to")


@pytest.mark.parametrize("imu", [{}, {"chip": "mpu6050"}, {"address": 0x68}])
def test_an_imu_that_a_kernel_driver_holds_is_refused_until_that_lets_go(imu):
    bench = Bench("mpu6050", imu=imu)
    bench.bus.kernel_drivers[0x68] = "inv-mpu6050-i2c"
    health = bench.run(2).health()
    assert (health.state, bench.batches, bench.chips[0].registers[0x6B]) == ("failed", [], 0x40)
    assert "the kernel driver inv-mpu6050-i2c holds the chip at 0x68" in health.detail
    assert "echo 1-0068 | sudo tee /sys/bus/i2c/devices/1-0068/driver/unbind" in health.detail
    bench.bus.kernel_drivers.clear()
    bench.run(4.5).assert_running()


@pytest.mark.parametrize("resets", [True, False])
def test_a_kernel_driver_that_is_bound_in_flight_is_not_fought(resets):
    bench = Bench("mpu6050").run(1)
    bench.bus.kernel_drivers[0x68] = "inv-mpu6050-i2c"
    if resets:
        bench.chips[0].reset()
    forbid_writes(bench.chips[0])
    bench.run(0.3)
    for _ in range(10):
        health = bench.run(0.2).health()
        assert (health.state, "inv-mpu6050-i2c" in health.detail) == ("failed", True)
    assert bench.batches[-1].t[-1] < 1.3


def test_a_compass_that_a_kernel_driver_holds_is_named_and_the_imu_runs():
    bench = Bench("lsm6dsox", "lis3mdl")
    bench.bus.kernel_drivers[0x1C] = "st-magn-i2c"
    forbid_writes(bench.chips[1])
    assert "st-magn-i2c" in bench.run(1).health("magnetometer").detail
    bench.assert_running()


def test_a_clock_with_its_kernel_driver_is_passed_over():
    bench = Bench("icm20948", address=0x69)
    bench.bus.kernel_drivers[0x68] = "rtc-ds1307"
    bench.chips[0].absent = True
    assert "no IMU answers" in bench.run(0.2).health().detail
    bench.chips[0].absent = False
    bench.run(4.5).assert_running()


@pytest.mark.parametrize(
    ("chip", "words"),
    [(UNSUPPORTED["bmi160"], "the BMI160 at 0x69"), ((0x68, {0x75: 0x72}), "an unknown chip at 0x68")],
)
def test_a_chip_that_answers_but_has_no_driver_is_not_blamed_on_the_wiring(chip, words):
    bench = Bench()
    bench.bus.chips.append(Stranger(*chip))
    health = bench.run(1).health()
    assert (health.state, words in health.detail, "wiring" in health.detail) == ("failed", True, False)


@pytest.mark.parametrize("name", ["lis2mdl", "ak09911"])
def test_auto_names_a_magnetometer_that_has_no_driver(name):
    bench = Bench("mpu6050")
    bench.bus.chips.append(Stranger(*UNSUPPORTED[name]))
    health = bench.run(1).health("magnetometer")
    assert (health.state, f"only the {name.upper()} at" in health.detail) == ("idle", True)


@pytest.fixture
def kernel(monkeypatch, tmp_path):
    """Makes /dev/null, whose minor number is 3, answer as /dev/i2c-3 with a driver at 0x68."""

    def ioctl(fd, request, address):
        if (request, address) == (0x0703, 0x68):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    monkeypatch.setattr(smbus2.SMBus, "_get_funcs", lambda bus: 0x0EFF0009)
    monkeypatch.setattr(linux_bus, "DEVICES", tmp_path)

    def add(path, driver=None):
        (folder := tmp_path / "platform" / path).mkdir(parents=True)
        (tmp_path / folder.name).symlink_to(folder)
        if driver:
            (folder / "driver").symlink_to(tmp_path / "drivers" / driver)
            (tmp_path / "drivers" / driver).mkdir(parents=True)

    add("i2c-3")
    add("i2c-1/1-0068", "rtc-ds1307")
    return add


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("i2c-3/3-0068", ("inv", "3-0068")),
        ("i2c-3/i2c-7/7-0068", ("inv", "7-0068")),
        ("i2c-4/4-0068", (None, "3-0068")),
    ],
)
def test_the_drivers_name_comes_from_this_bus_or_one_multiplexed_from_it(kernel, path, expected):
    kernel(path, "inv")
    with linux_bus.LinuxBus(os.devnull) as bus:
        assert (bus.kernel_driver(0x68), bus.kernel_driver(0x69)) == (expected, None)


def test_an_adapter_that_has_only_smbus_is_refused_when_it_is_opened(kernel, monkeypatch):
    monkeypatch.setattr(smbus2.SMBus, "_get_funcs", lambda bus: 0x0EFF0008)
    with pytest.raises(InputError, match="limited to SMBus"):
        scan(os.devnull)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (errno.EOPNOTSUPP, "limited to SMBus"),
        (errno.ENODEV, "lost its adapter"),
        (errno.EAGAIN, "another master"),
        (errno.EIO, "Input/output error"),
    ],
)
def test_an_adapters_own_error_is_not_blamed_on_the_wiring(code, cause):
    bench = Bench("mpu6050").run(1)
    bench.bus.error = code
    detail = bench.run(1).health().detail
    assert cause in detail and "wiring" not in detail
    bench.bus.error = None
    bench.run(4.5).assert_running()


def test_a_starved_thread_is_blamed_on_the_cpu_between_polls_and_within_a_transfer():
    bench = Bench("lsm6dsox").run(1)
    bench.sleep(0.5)
    seen = [bench.health()]

    def starve(seconds):
        bench.sleep(seconds)
        seen.append(bench.health())

    bench.bus.sleep, bench.bus.held_until = starve, bench.now + 0.4
    seen.append(bench.run(0.01).health())
    assert [health.state for health in seen] == ["failed", "failed", "degraded"]
    assert all("the CPU is too busy" in health.detail and "wiring" not in health.detail for health in seen)


def test_a_linux_bus_sends_each_kind_of_transfer_as_the_kernel_wants_it(kernel, monkeypatch):
    bench = Bench("mpu9250")
    monkeypatch.setattr(linux_bus.LinuxBus, "i2c_rdwr", lambda _, *messages: bench.bus.i2c_rdwr(*messages))
    with linux_bus.LinuxBus(os.devnull) as bus:
        for divider in b"\x07", b"\x09":  # the second time with the messages that were kept
            assert bus.transfer(0x68, b"\x19" + divider, 0) == b""
            assert bus.transfer(0x68, b"\x19", 1) == divider
        bus.transfer(0x68, b"\x75", 0)
        assert bus.transfer(0x68, b"", 1) == b"\x71"
