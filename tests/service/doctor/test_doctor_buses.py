import functools
import tomllib
import types

import pytest

from ahrsd.drivers import inertial, probe
from ahrsd.drivers.settings import AirspeedSettings, BarometerSettings, ImuSettings, MagnetometerSettings
from ahrsd.service.doctor import buses, starter
from ahrsd.service.doctor.examination import Examination
from ahrsd.service.doctor.machine import Machine
from tests.drivers.bench import UNSUPPORTED, Bench, Stranger, Swaying


@pytest.fixture
def examine(monkeypatch, tmp_path):
    """Runs on a virtual bus in simulated time, and gives the findings by level."""

    def run(bench, imu=None, magnetometer=None, bus="unix:virtual", **air_data):
        virtual = {"open_bus": lambda name: bench.bus, "clock": bench.clock}
        monkeypatch.setattr(
            buses, "probe", types.SimpleNamespace(scan=functools.partial(probe.scan, **virtual, sleep=bench.sleep))
        )
        monkeypatch.setattr(buses, "InertialSensors", functools.partial(inertial.InertialSensors, **virtual))
        monkeypatch.setattr(buses, "time", types.SimpleNamespace(monotonic=bench.clock, sleep=bench.sleep))
        run.report = buses.examine_bus(bus, imu, magnetometer, Machine(tmp_path), **air_data)
        findings = run.report.findings
        levels = ("ok", "note", "warning", "problem")
        return {level: " | ".join(each.text for each in findings if each.level == level) for level in levels}

    return run


def still(*names, **options):
    return Bench(*names, source=Swaying(0), **options)


@pytest.mark.parametrize(
    ("chips", "magnetometer"),
    [
        (["icm20948"], "AK09916"),
        (["mpu9250"], "AK8963"),
        (["ism330dhcx", "mmc5983ma"], "MMC5983MA"),
        (["lsm9ds1"], "LSM9DS1-MAG"),
        (["mpu6050", "ist8310"], "IST8310"),
        (["mpu6050", "ak09918"], "AK09918"),
    ],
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


@pytest.mark.parametrize("name", ["bmp280", "bme280", "bmp388", "bmp390"])
def test_a_barometer_and_an_airspeed_sensor_are_found_and_written_by_init(examine, name):
    bench = still("icm20948", name, "ms4525do")
    bench.chips[2].measure_once = lambda _: pytest.fail("an unconfigured chip with no identity was written to")
    said = examine(bench)
    assert not said["warning"] and not said["problem"]
    assert "reads 840.0 hPa, a pressure altitude of 1554 m" in said["ok"]
    text = starter.compose(starter.heading("a", "aircraft"), Examination([examine.report], [], []), [], Machine())
    tables = tomllib.loads(text)
    assert (tables["barometer"], tables["airspeed"]) == (
        {"chip": name, "address": 0x77},
        {"chip": "ms4525do", "address": 0x28},
    )


def test_configured_air_data_sensors_are_missed_or_judged(examine):
    said = examine(still("ms4525do"), barometer=BarometerSettings(), airspeed=AirspeedSettings())
    assert said["problem"].startswith("no barometer answers") and "IMU" not in said["problem"]
    assert "too much for a zero" in said["warning"]
    said = examine(still("bmp280"), barometer=BarometerSettings("bmp390"), airspeed=AirspeedSettings())
    assert 'under [barometer] set chip = "bmp280"' in said["problem"] and "no MS4525DO answers" in said["problem"]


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


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_a_chip_without_a_driver_is_named_and_its_wiring_is_not_blamed(examine, name):
    bench = still()
    bench.bus.chips.append(Stranger(*UNSUPPORTED[name]))
    is_imu = name not in ("lis2mdl", "rm3100", "ak09911")
    said = examine(bench, *((ImuSettings(), None) if is_imu else (None, MagnetometerSettings())))
    assert f"{name.upper()} at 0x{UNSUPPORTED[name][0]:02X}, which is not supported" in said["warning"]
    assert "no supported" in said["problem"] and "SDA" not in said["problem"]


@pytest.mark.parametrize(
    "names", [("icm20689", "qmc5883p"), ("lsm9ds1", "ist8310"), ("mpu6050", "ak09918"), ("lsm9ds1", "lsm9ds1-mag")]
)
def test_the_configuration_that_init_writes_runs_the_chips_that_were_found(examine, tmp_path, names):
    bench = still(*(name for name in names if name != "lsm9ds1-mag"))
    assert not examine(bench)["problem"]
    report = buses.examine_bus("unix:virtual", None, None, Machine(tmp_path))
    text = starter.compose("", Examination([report], [], []), [], Machine(tmp_path))
    tables = tomllib.loads(text)
    assert (tables["imu"]["chip"], tables["magnetometer"]["chip"]) == names
    settings = ImuSettings(**tables["imu"]), MagnetometerSettings(**tables["magnetometer"])
    bench.sensors = inertial.InertialSensors(*settings, lambda name: bench.bus, bench.clock)
    assert bench.run(1).fields
    bench.assert_no_garbage()


def test_an_lsm9ds1s_compass_that_is_configured_as_a_lis3mdl_is_accepted(examine):
    said = examine(still("mpu6050", "lsm9ds1"), ImuSettings(), MagnetometerSettings(chip="lis3mdl"))
    assert "LIS3MDL magnetometer at 0x1E" in said["ok"] and not said["problem"]


@pytest.mark.parametrize(
    ("model", "driver", "speed", "warning"),
    [
        ("Raspberry Pi 4 Model B Rev 1.4", "i2c-bcm2835", 100_000, "can fall to 40"),
        ("Raspberry Pi Zero 2 W Rev 1.0", "i2c-bcm2835", 100_000, "can fall to 62"),
        ("Raspberry Pi 4 Model B Rev 1.4", "i2c-bcm2835", 400_000, ""),
        ("Raspberry Pi 4 Model B Rev 1.4", "i2c-gpio", 100_000, ""),
        ("Raspberry Pi 5 Model B Rev 1.0", "i2c_designware", 100_000, ""),
    ],
)
def test_a_bus_that_will_slow_down_once_the_pi_is_idle_is_a_warning(examine, tmp_path, model, driver, speed, warning):
    adapter = tmp_path / "sys/devices/controller/i2c-1"
    for folder in adapter / "of_node", tmp_path / "proc/device-tree", tmp_path / "sys/class/i2c-dev/i2c-1":
        folder.mkdir(parents=True)
    (adapter / "of_node/clock-frequency").write_bytes(speed.to_bytes(4))
    (adapter.parent / "driver").symlink_to(tmp_path / "sys/bus/platform/drivers" / driver)
    (tmp_path / "sys/class/i2c-dev/i2c-1/device").symlink_to(adapter)
    (tmp_path / "proc/device-tree/model").write_text(model + "\0")
    bench = still("icm20948")
    bench.bus.speed = speed
    said = examine(bench, bus=1)["warning"]
    assert warning in said and bool(said) == bool(warning)
