"""Chips that are found as another program, or an earlier run, left them."""

import numpy as np
import pytest

from ahrsd.drivers.inertial import InertialSensors
from ahrsd.drivers.settings import ImuSettings, MagnetometerSettings
from ahrsd.hil import chips
from tests.drivers.bench import IMUS, Bench, Swaying


@pytest.mark.parametrize("name", IMUS)
def test_a_chip_whose_fifo_was_left_running_starts_at_the_first_try(name):
    bench = Bench(name).run(0.5)
    bench.sensors = InertialSensors(ImuSettings(), MagnetometerSettings(), lambda _: bench.bus, bench.clock)
    bench.run(0.4).assert_running()


@pytest.mark.parametrize(("name", "user_ctrl"), [("mpu9250", 0x6A), ("icm20948", 0x03)])
def test_an_auxiliary_master_that_was_left_running_does_not_hang_the_compass(name, user_ctrl):
    bench = Bench(name)
    bench.bus.write_byte_data(0x68, user_ctrl, 0x20)
    assert bench.run(1, interval=0.002).health("magnetometer").state == "ok"


def test_an_mpu6050_is_given_time_to_wake():
    Bench("mpu6050").run(0.4, interval=0.002).assert_running()


def test_emptying_an_mpus_fifo_leaves_no_part_of_a_record():
    bench = Bench("mpu6050").run(0.5)
    for _ in range(60):
        bench.sleep(0.5)
        bench.run(0.05)
        assert "overflowed" in bench.health().detail
    assert bench.health().facts["gaps"] == 60


def test_the_icm42688p_gets_the_i2c_settings_that_linux_gives_it():
    bench = Bench("icm42688p")
    bench.chips[0].defaults = bench.chips[0].defaults | {0x17A: 0xC3}
    bench.run(0.4).assert_running()
    assert [bench.chips[0].registers[register] for register in (0x17C, 0x17A, 0x13, 0x4C)] == [0x50, 0x83, 0x09, 0x32]


def test_an_icm42688p_left_in_bank_1_is_found():
    bench = Bench("icm42688p")
    bench.bus.write_byte_data(0x68, 0x76, 1)
    bench.run(0.5).assert_running()


def test_an_ist8310_whose_identity_was_overwritten_is_reset():
    bench = Bench("mpu6050", "ist8310", magnetometer={"chip": "ist8310"})
    bench.bus.write_byte_data(0x0E, 0x00, 0x41)
    assert bench.run(1.5).fields


@pytest.mark.parametrize("name", ["hmc5883l", "ist8310"])
def test_a_quiet_magnetometer_at_rest_is_not_taken_for_frozen(name):
    bench = Bench(name, source=Swaying(0.0), imu={"chip": "none"}, magnetometer={"rate": 50})
    bench.chips[0].physics.hard_iron[:] = 30 - bench.source.field_body(0.0)  # the middle of a step
    health = bench.run(240, interval=0.02).health("magnetometer")
    assert len(bench.fields) < 0.9 * 240 * 50  # repeats abound
    assert (health.state, health.facts["restarts"]) == ("ok", 0)


@pytest.mark.parametrize(
    ("name", "register", "value"), [("mpu6050", 0x0F, 0x6C), ("qmc5883l", 0x00, 0x80), ("ak09916", 0x2F, 0x30)]
)
def test_a_register_that_happens_to_hold_another_chips_identity_does_not_mislead(name, register, value):
    address = chips.MODELS[name].address
    sensor = "imu" if name in IMUS else "magnetometer"
    bench = Bench(name, **{sensor: {"address": address}})
    bench.chips[0].registers[register] = value
    assert bench.run(0.1).health(sensor).facts["chip"] == name


@pytest.mark.parametrize(("imu", "compass"), [(0x6A, 0x1C), (0x6B, 0x1E), (0x6A, 0x1E)])
def test_the_lsm9ds1s_compass_is_told_from_a_lis3mdl_and_turned_into_its_axes(imu, compass):
    bench = Bench("lsm9ds1", address=imu)
    bench.chips[0].magnetometer.address = compass
    assert bench.run(1).health("magnetometer").facts["chip"] == "lsm9ds1-mag"
    bench.assert_no_garbage()


@pytest.mark.parametrize("name", ["lis3mdl", "qmc5883p"])
def test_a_separate_magnetometer_is_preferred_to_the_lsm9ds1s(name):
    bench = Bench("lsm9ds1", name).run(1)
    assert bench.health("magnetometer").facts["chip"] == name
    bench.assert_no_garbage()


def test_an_lsm9ds1s_compass_that_is_configured_as_a_lis3mdl_keeps_that_name_and_its_own_axes():
    bench = Bench("mpu6050", "lsm9ds1", source=Swaying(0.0), magnetometer={"chip": "lis3mdl"}).run(1)
    assert [health.facts["chip"] for health in bench.sensors.health().values()] == ["mpu6050", "lis3mdl"]
    assert np.mean([sample.field for sample in bench.fields], axis=0) == pytest.approx([-18, 7, 44], rel=0.07)
