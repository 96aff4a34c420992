import errno
import math
import threading
from typing import get_args

import msgspec
import numpy as np
import pytest

from ahrsd.drivers.chips import table
from ahrsd.drivers.inertial import InertialSensors
from ahrsd.drivers.settings import ImuName, ImuSettings, MagnetometerName, MagnetometerSettings
from ahrsd.hil import chips
from ahrsd.hil.world.sensors import SensorErrors
from tests.drivers.bench import IMUS, MAGNETOMETERS, Bench, Swaying


@pytest.mark.parametrize("name", IMUS)
@pytest.mark.parametrize(
    ("rate", "gyro_range", "accel_range"), [(100, 250, 2), (200, 500, 4), (200, 1000, 16), (500, 2000, 8)]
)
def test_each_imu_gives_the_true_motion_at_each_rate_and_range(name, rate, gyro_range, accel_range):
    settings = {"rate": rate, "gyro_range": gyro_range, "accel_range": accel_range}
    bench = Bench(name, imu=settings, temperature=41.0).run(1.5)
    bench.assert_running()
    bench.assert_no_garbage()
    facts = bench.health().facts
    assert facts["chip"] == name
    assert facts["rate"] == pytest.approx(rate, rel=0.21)
    assert bench.batches[-1].temperature == pytest.approx(41.0, abs=0.05)
    assert bench.batches[0].t[0] < 0.3
    assert np.diff(bench.column("t")) * facts["rate"] == pytest.approx(1, abs=0.06)
    assert all(batch.clipped is None for batch in bench.batches)


@pytest.mark.parametrize("name", MAGNETOMETERS)
@pytest.mark.parametrize("rate", [10, 50])
def test_each_magnetometer_gives_the_true_field_at_its_rate(name, rate):
    bench = Bench("lsm6dsox", name, magnetometer={"rate": rate}).run(1)
    bench.fields.clear()
    bench.run(2)
    assert bench.health("magnetometer").state == "ok"
    assert bench.health("magnetometer").facts["chip"] == name
    assert len(bench.fields) == pytest.approx(2 * rate, abs=10 if name == "ist8310" else 3)  # its repeats are dropped
    errors = [sample.field - bench.source.field_body(sample.t) for sample in bench.fields]
    assert np.abs(np.mean(errors, axis=0)).max() < 0.4  # a regression bound
    bench.assert_no_garbage()


@pytest.mark.parametrize("name", IMUS)
@pytest.mark.parametrize(("clock_error", "tolerance"), [(-0.03, 0.0005), (0.04, 0.0005), (0.0, 0.0025)])
def test_stamps_follow_the_chips_clock_and_allow_for_its_filter(name, clock_error, tolerance):
    """A chip in step with the polls shows its phase only to within half a period."""

    class Ramp(Swaying):
        def inertial(self, start, end):
            gyro, accel = super().inertial(start, end)
            gyro[:, 0] = (start + end) / 2  # a rate that tells the time
            return gyro, accel

    bench = Bench(name, source=Ramp(), clock_error=clock_error, magnetometer={"chip": "none"}).run(5)
    t, told = bench.column("t")[-200:], bench.column("gyro")[-200:, 0]
    intervals = np.diff(t)
    assert abs(np.mean(t - intervals.mean() / 2 - told)) < tolerance
    assert intervals.std() < 0.01 * intervals.mean()


def test_a_quiet_poll_costs_about_two_and_a_half_transfers():
    bench = Bench("icm20948", source=Swaying(0.0), errors=SensorErrors()).run(1)
    before = bench.bus.transfers
    bench.run(3)
    assert (bench.bus.transfers - before) / 300 < 2.8  # a regression bound


@pytest.mark.parametrize("name", ["icm42688p", "lsm6dsox"])
def test_a_quiet_chip_at_rest_on_its_coarsest_range_is_not_taken_for_frozen(name):
    bench = Bench(name, source=Swaying(0.0), imu={"rate": 100, "gyro_range": 2000})
    bench.chips[0].physics.gyro_bias[:] = -np.array([0.3, -0.2, 0.1])  # the middle of a step, where repeats abound
    bench.run(30, interval=0.05)
    gyro = bench.column("gyro")
    assert (gyro[1:] == gyro[:-1]).all(axis=1).mean() > 0.1
    assert bench.health().facts["restarts"] == 0
    assert np.diff(bench.column("t")).max() < 0.011


def test_the_mounting_of_a_virtual_chip_turns_all_three_sensors():
    bench = Bench("mpu9250", source=Swaying(0.0), mounting=(180.0, 0.0, 90.0)).run(1)
    assert bench.column("gyro").mean(axis=0) == pytest.approx([-0.2, 0.3, -0.1], abs=0.01)
    assert bench.column("accel").mean(axis=0) == pytest.approx([-2.5, 1.5, 9.0], abs=0.02)
    assert np.mean([sample.field for sample in bench.fields], axis=0) == pytest.approx([-7, 18, -44], abs=0.5)


@pytest.mark.parametrize("name", IMUS)
@pytest.mark.parametrize("sign", [1, -1])
def test_saturation_is_flagged_on_the_samples_and_named(name, sign):
    bench = Bench(name).run(0.5)
    bench.chips[0].physics.gyro_bias[1] = sign * math.radians(2500)
    bench.run(0.2)
    assert (bench.batches[-1].clipped == [True, False]).all()
    assert "gyro_range" in bench.health().detail
    bench.chips[0].physics.gyro_bias[1], bench.chips[0].physics.accel_bias[2] = 0.0, sign * 300.0
    bench.run(0.2)
    assert (bench.batches[-1].clipped == [False, True]).all()
    assert "accel_range" in bench.health().detail
    assert bench.health().facts["restarts"] == 0


@pytest.mark.parametrize("name", MAGNETOMETERS)
def test_a_saturated_magnetometer_gives_nothing_and_says_so(name):
    bench = Bench("lsm6dsox", name).run(1)
    bench.chips[1].physics.hard_iron[0] = 6000.0
    assert "saturated" in bench.run(1.5).health("magnetometer").detail
    bench.chips[1].physics.hard_iron[0] = 0.0
    assert bench.run(4.5).health("magnetometer").state == "ok"
    bench.assert_no_garbage()


def test_the_bridge_offset_of_an_mmc5983ma_is_followed_as_it_warms():
    bench = Bench("lsm6dsox", "mmc5983ma", temperature=lambda t: 25.0 if t < 2 else 60.0).run(6, interval=0.04)
    assert bench.worst_field_error() > 10
    bench.fields.clear()
    assert bench.run(1).worst_field_error() < 0.5


def test_a_separate_magnetometer_is_preferred_and_never_swapped_for_the_built_in_one():
    bench = Bench("icm20948", "qmc5883l").run(1)
    assert bench.health("magnetometer").facts["chip"] == "qmc5883l"
    bench.chips[1].absent = True
    count = len(bench.run(0.01).fields)
    assert bench.run(0.5).health("magnetometer").state == "failed"
    assert "QMC5883L does not answer" in bench.run(3).health("magnetometer").detail
    assert len(bench.fields) == count
    bench.assert_running()
    bench.chips[1].absent = False
    assert bench.run(4.5).health("magnetometer").state == "ok"


def test_the_named_chip_and_address_are_used_among_several():
    bench = Bench("mpu6050", "icm20948", "hmc5883l", imu={"address": 0x69}, magnetometer={"chip": "ak09916"})
    bench.chips[1].address = 0x69
    assert [health.facts["chip"] for health in bench.run(1).sensors.health().values()] == ["icm20948", "ak09916"]


def test_asking_for_the_wrong_chip_names_the_one_that_is_there():
    bench = Bench("mpu6050", imu={"chip": "icm20948"}, magnetometer={"chip": "lis3mdl"}).run(1)
    assert (bench.health().state, bench.batches) == ("failed", [])
    assert 'no ICM20948 answers on /dev/i2c-1: chip = "auto" would use the MPU6050' in bench.health().detail
    assert bench.health("magnetometer").state == "failed"


def test_sensors_that_are_turned_off_leave_the_bus_alone():
    bench = Bench("icm20948", imu={"chip": "none"}, magnetometer={"chip": "none"}).run(1)
    assert {health.state for health in bench.sensors.health().values()} == {"idle"}
    assert bench.bus.transfers == 0


def test_a_magnetometer_can_be_on_a_bus_of_its_own():
    first, second = Bench("mpu6050"), Bench()
    second.bus.attach(chips.create("lis3mdl", first.source, first.clock))
    buses = {1: first.bus, 3: second.bus}
    first.sensors = InertialSensors(ImuSettings(), MagnetometerSettings(bus=3), buses.get, first.clock)
    assert first.run(1).health("magnetometer").facts["chip"] == "lis3mdl"
    first.assert_no_garbage()


def test_an_icm20948_left_in_another_bank_is_found():
    bench = Bench("icm20948")
    bench.bus.write_byte_data(0x68, 0x7F, 0x20)
    bench.run(1).assert_running()


def test_a_sensor_absent_at_boot_is_used_when_it_appears():
    bench = Bench("icm20948")
    bench.chips[0].absent = True
    assert "no IMU answers" in bench.run(3).health().detail
    bench.chips[0].absent = False
    bench.run(4.5).assert_running()
    assert bench.batches[0].t[0] < 4
    assert bench.health("magnetometer").state == "ok"


def test_another_model_plugged_in_while_running_is_refused():
    bench = Bench("mpu6050").run(1)
    bench.bus.chips[:] = [chips.create("mpu6500", bench.source, bench.clock)]
    assert "swapped for another model (MPU6500)" in bench.run(2).health().detail
    assert bench.batches[-1].t[-1] < 1.01


@pytest.mark.parametrize("share", [0.2, 0.6, 1.0])
@pytest.mark.parametrize("name", ["icm20948", "lsm9ds1"])
def test_a_storm_of_nacks_is_named_and_survived(name, share):
    bench = Bench(name).run(1)
    bench.bus.nack_share = share
    assert "NACK" in bench.run(0.4).health().detail
    bench.run(2).bus.nack_share = 0.0
    bench.run(4.8).assert_running()
    bench.assert_no_garbage()
    assert share > 0.5 or np.diff(bench.column("t")).max() < 0.005


def test_a_hung_bus_is_named_from_another_thread_while_the_poll_is_stuck():
    bench = Bench("icm20948").run(1)
    seen = []

    def stuck(seconds):
        bench.now += seconds
        watcher = threading.Thread(target=lambda: seen.append(bench.health()))
        watcher.start()
        watcher.join()

    bench.bus.sleep, bench.bus.hang = stuck, 0.4
    bench.run(5)
    assert {health.state for health in seen} == {"failed"}
    assert "wiring" not in seen[0].detail  # until it times out, it may be the CPU
    assert all("/dev/i2c-1 hangs" in health.detail and "wiring" in health.detail for health in seen[1:])
    bench.bus.hang = None
    bench.run(4.5).assert_running()
    bench.assert_no_garbage()


@pytest.mark.parametrize(
    ("code", "advice"), [(errno.ENOENT, "raspi-config"), (errno.EACCES, "group i2c"), (errno.ENOTTY, "not an I2C bus")]
)
def test_a_bus_that_cannot_be_opened_gets_its_fix_and_is_tried_again(code, advice):
    bench = Bench("mpu6050")

    def open_bus(name):
        if bench.now < 1:
            raise OSError(code, "refused")
        return bench.bus

    bench.sensors = InertialSensors(ImuSettings(), MagnetometerSettings(), open_bus, bench.clock)
    assert advice in bench.run(0.9).health().detail
    bench.run(4.5).assert_running()
    assert bench.health("magnetometer").state == "idle"


def test_health_can_be_sent_as_json_at_every_stage():
    bench = Bench("icm20948")
    for state in "starting", "ok":
        assert msgspec.json.decode(msgspec.json.encode(bench.sensors.health()))["imu"]["state"] == state
        bench.run(1)


def test_every_chip_that_can_be_named_has_a_driver_and_a_virtual_twin():
    for names, drivers in (ImuName, table.IMUS), (MagnetometerName, table.MAGNETOMETERS):
        driven = {name for driver in drivers for name in driver.identities.values()}
        assert set(get_args(names)) - {"auto", "none"} <= driven <= set(chips.MODELS)


def test_a_read_that_was_held_up_is_named_even_if_the_fifo_outlasts_it():
    bench = Bench("lsm6dsox")
    bench.bus.speed = 400_000
    bench.bus.held_until = bench.run(2).now + 0.6
    bench.run(1.5)
    assert (bench.health().state, bench.health().facts["gaps"]) == ("degraded", 0)
    assert "held up" in bench.health().detail
    bench.assert_no_garbage()
