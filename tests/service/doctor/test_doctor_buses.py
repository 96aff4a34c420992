import functools
import types

import pytest

from ahrsd.drivers import inertial, probe
from ahrsd.drivers.settings import ImuSettings, MagnetometerSettings
from ahrsd.service.doctor import buses
from ahrsd.service.doctor.machine import Machine
from tests.drivers.bench import Bench, Swaying


@pytest.fixture
def examine(monkeypatch, tmp_path):
    """Runs on a virtual bus in simulated time, and gives the findings by level."""

    def run(bench, imu=None, magnetometer=None):
        virtual = {"open_bus": lambda name: bench.bus, "clock": bench.clock}
        monkeypatch.setattr(buses, "probe", types.SimpleNamespace(scan=functools.partial(probe.scan, **virtual)))
        monkeypatch.setattr(buses, "InertialSensors", functools.partial(inertial.InertialSensors, **virtual))
        monkeypatch.setattr(buses, "time", types.SimpleNamespace(monotonic=bench.clock, sleep=bench.sleep))
        findings = buses.examine_bus("unix:virtual", imu, magnetometer, Machine(tmp_path)).findings
        levels = ("ok", "note", "warning", "problem")
        return {level: " | ".join(each.text for each in findings if each.level == level) for level in levels}

    return run


def still(*names, **options):
    return Bench(*names, source=Swaying(0), **options)


@pytest.mark.parametrize(
    ("chips", "magnetometer"),
    [(["icm20948"], "AK09916"), (["mpu9250"], "AK8963"), (["ism330dhcx", "mmc5983ma"], "MMC5983MA")],
)
def test_sound_chips_are_named_and_read(examine, chips, magnetometer):
    said = examine(still(*chips))
    assert not said["warning"] and not said["problem"]
    for words in (
        f"{chips[0].upper()} IMU at 0x6",
        f"{magnetometer} magnetometer",
        "reads 0.96 g",
        "magnetometer reads",
    ):
        assert words in said["ok"]


def test_a_board_sold_as_an_mpu9250_is_named_for_what_it_is(examine):
    said = examine(still("mpu6500"), ImuSettings(chip="mpu9250"), MagnetometerSettings())
    assert "MPU6500 IMU at 0x68; it has no magnetometer" in said["note"]
    assert not said["problem"]


def test_the_wrong_chip_in_the_configuration_gets_the_lines_to_write(examine):
    said = examine(still("icm42688p", "qmc5883l"), ImuSettings(chip="icm20948"), MagnetometerSettings(chip="hmc5883l"))
    assert 'no ICM20948 answers; under [imu] set chip = "icm42688p"' in said["problem"]
    assert 'no HMC5883L answers; under [magnetometer] set chip = "qmc5883l" and address = 0x0D' in said["problem"]


def test_an_empty_bus_points_to_the_wiring(examine):
    assert "SDA and SCL" in examine(still())["problem"]


def test_a_magnetometer_alone_on_its_bus_needs_no_imu(examine):
    said = examine(still("lis3mdl"), None, MagnetometerSettings())
    assert "µT" in said["ok"] and not said["problem"]


@pytest.mark.parametrize(("speed", "level"), [(40_000, "warning"), (100_000, "note"), (400_000, "ok")])
def test_the_speed_of_the_bus_is_measured_and_judged(examine, speed, level):
    bench = still("icm20948")
    bench.bus.speed = speed
    said = examine(bench)[level]
    assert f"about {speed // 1000} kHz" in said
    assert ("i2c_arm_baudrate" in said) == (level != "ok")


def test_a_chip_that_answers_but_does_not_measure_is_a_problem(examine):
    bench = still("mpu6050")
    bench.chips[0].frozen = True
    assert "frozen" in examine(bench)["problem"]


def test_readings_that_cannot_be_right_are_pointed_out(examine):
    bench = still("icm20948")
    bench.chips[0].physics.accel_matrix *= 2
    bench.chips[0].physics.hard_iron += 150
    said = examine(bench)
    assert "bad copy" in said["warning"] and "where the Earth gives" in said["note"]


def test_a_stranger_on_the_bus_has_no_register_written(examine):
    bench, written = still("lsm6dsox"), []
    stranger = types.SimpleNamespace(address=0x68, answers=lambda: True)
    stranger.exchange = lambda data, wanted: written.append(data[1:]) or b"\x20" * wanted
    bench.bus.chips.append(stranger)
    assert "something unknown answers at 0x68" in examine(bench)["note"]
    assert written and not any(written)


def test_a_bus_that_is_switched_off_names_the_command(tmp_path):
    (finding,) = buses.examine_bus(str(tmp_path / "i2c-1"), None, None, Machine(tmp_path)).findings
    assert finding.level == "problem" and "raspi-config nonint do_i2c 0" in finding.text


@pytest.mark.parametrize("imu", [None, ImuSettings(), ImuSettings(chip="mpu6050", address=0x68)])
def test_an_imu_that_a_kernel_driver_holds_is_a_problem_and_is_not_touched(examine, imu):
    bench = still("mpu6050")
    bench.bus.kernel_drivers[0x68] = "inv-mpu6050-i2c"
    bench.chips[0].exchange = lambda *transfer: pytest.fail("the chip was addressed")
    said = examine(bench, imu)
    assert "the kernel driver inv-mpu6050-i2c holds the chip at 0x68" in said["problem"]
    assert "SDA" not in said["problem"] and not said["ok"] and not said["note"]


def test_a_clock_with_its_kernel_driver_is_only_noted(examine):
    bench = still("mpu6050", address=0x69)
    bench.bus.kernel_drivers[0x68] = "rtc-ds1307"
    said = examine(bench)
    assert "rtc-ds1307" in said["note"] and "MPU6050 IMU at 0x69" in said["ok"] and not said["problem"]
    bench.chips[0].absent = True
    assert "SDA and SCL" in examine(bench)["problem"]
