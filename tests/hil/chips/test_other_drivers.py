"""Drivers that others wrote for the real chips must read the true values from our virtual ones."""

import importlib
import time

import numpy as np
import pytest

from tests.drivers.bench import Bench, Swaying

STILL = Swaying(0.0)
GYRO, ACCEL = STILL.inertial(0.0, 0.0)
FIELD = STILL.field_body(0.0)
G = 9.80665


class AdafruitBus:
    def __init__(self, bus):
        self.bus = bus

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def writeto(self, address, data, start=0, end=None):
        self.bus.transfer(address, bytes(data[start:end]), 0)

    def readfrom_into(self, address, into, start=0, end=None):
        into[start:end] = self.bus.transfer(address, b"", len(into[start:end]))

    def writeto_then_readfrom(self, address, data, into, out_start=0, out_end=None, in_start=0, in_end=None):
        wanted = len(into[in_start:in_end])
        into[in_start:in_end] = self.bus.transfer(address, bytes(data[out_start:out_end]), wanted)


class SparkFunBus:
    def __init__(self, bus):
        self.readByte, self.writeByte, self.readBlock = bus.read_byte_data, bus.write_byte_data, bus.read_i2c_block_data


@pytest.fixture
def meet(monkeypatch):
    """Gives a bench and somebody's module, whose waits pass in simulated time."""

    def make(chip, module_name):
        bench = Bench(chip, source=STILL, temperature=33.0)
        bench.bus.speed = 100_000
        module = importlib.import_module(module_name)
        monkeypatch.setattr(time, "sleep", bench.sleep)
        monkeypatch.setattr(importlib.import_module(module_name.split(".")[0]), "sleep", bench.sleep, raising=False)
        monkeypatch.setattr(module, "sleep", bench.sleep, raising=False)
        return bench, module

    return make


def mean(bench, read, interval=0.02):
    readings = []
    for _ in range(20):
        bench.sleep(interval)
        readings.append(read())
    return np.mean(readings, axis=0)


def assert_motion(gyro, accel):
    assert gyro == pytest.approx(GYRO, abs=0.003)
    assert accel == pytest.approx(ACCEL, abs=0.04)


@pytest.mark.parametrize(("gyro_range", "accel_range"), [(250, 2), (500, 4), (1000, 8), (2000, 16)])
def test_pimoroni_reads_the_icm20948_and_its_ak09916(meet, gyro_range, accel_range):
    bench, module = meet("icm20948", "icm20948")
    driver = module.ICM20948(i2c_bus=bench.bus)
    driver.set_gyro_full_scale(gyro_range)
    driver.set_accelerometer_full_scale(accel_range)
    values = mean(bench, driver.read_accelerometer_gyro_data)
    assert_motion(np.radians(values[3:]), values[:3] * G)
    driver.set_gyro_sample_rate(1125)  # it gives the auxiliary bus 5 ms, and that runs at the sample rate
    assert mean(bench, driver.read_magnetometer_data) == pytest.approx(FIELD * (1, -1, -1), abs=0.5)


def test_adafruit_reads_the_icm20948_and_its_ak09916(meet):
    bench, module = meet("icm20948", "adafruit_icm20x")
    driver = module.ICM20948(AdafruitBus(bench.bus), address=0x68)
    assert_motion(mean(bench, lambda: driver.gyro), mean(bench, lambda: driver.acceleration))
    assert mean(bench, lambda: driver.magnetic) == pytest.approx(FIELD * (1, -1, -1), abs=0.5)


@pytest.mark.parametrize("code", range(4))
def test_adafruit_reads_the_mpu6050(meet, code):
    bench, module = meet("mpu6050", "adafruit_mpu6050")
    driver = module.MPU6050(AdafruitBus(bench.bus))
    driver.gyro_range = driver.accelerometer_range = code
    driver.filter_bandwidth = module.Bandwidth.BAND_44_HZ
    assert_motion(mean(bench, lambda: driver.gyro), mean(bench, lambda: driver.acceleration))
    assert driver.temperature == pytest.approx(33.0, abs=0.01)


@pytest.mark.parametrize("code", range(4))
def test_jmdev_reads_the_mpu9250_and_its_ak8963(meet, monkeypatch, code):
    bench, module = meet("mpu9250", "mpu9250_jmdev.mpu_9250")
    monkeypatch.setattr(module.smbus, "SMBus", lambda number: bench.bus)
    driver = module.MPU9250(gfs=code, afs=code, mfs=code % 2)
    driver.configure()
    assert_motion(np.radians(mean(bench, driver.readGyroscopeMaster)), mean(bench, driver.readAccelerometerMaster) * G)
    assert mean(bench, driver.readMagnetometerMaster) == pytest.approx(FIELD[[1, 0, 2]] * (1, 1, -1), abs=0.5)
    assert driver.readTemperatureMaster() == pytest.approx(33.0, abs=0.01)


@pytest.mark.parametrize("chip", ["lsm6dsox", "ism330dhcx"])
@pytest.mark.parametrize("code", range(4))
def test_adafruit_reads_the_st_imus(meet, chip, code):
    bench, module = meet(chip, f"adafruit_lsm6ds.{chip}")
    driver = getattr(module, chip.upper())(AdafruitBus(bench.bus))
    driver.gyro_range = driver.accelerometer_range = code
    assert_motion(mean(bench, lambda: driver.gyro), mean(bench, lambda: driver.acceleration))
    assert driver.temperature == pytest.approx(33.0, abs=0.01)


@pytest.mark.parametrize("code", range(4))
def test_adafruit_reads_the_lis3mdl(meet, code):
    bench, module = meet("lis3mdl", "adafruit_lis3mdl")
    driver = module.LIS3MDL(AdafruitBus(bench.bus))
    driver.range = code
    assert mean(bench, lambda: driver.magnetic) == pytest.approx(FIELD, abs=0.3)


def test_sparkfun_reads_the_mmc5983ma_and_finds_its_bridge_offset(meet):
    bench, module = meet("mmc5983ma", "qwiic_mmc5983ma")
    driver = module.QwiicMMC5983MA(i2c_driver=SparkFunBus(bench.bus))
    driver.perform_set_operation()  # its calibration leaves the bridge reversed
    assert mean(bench, driver.get_measurement_xyz_gauss) * 100 == pytest.approx(FIELD * (1, 1, -1), abs=0.2)


@pytest.mark.parametrize("code", range(2))
def test_circuitpython_reads_the_qmc5883l(meet, code):
    bench, module = meet("qmc5883l", "qmc5883l")
    driver = module.QMC5883L(AdafruitBus(bench.bus))
    driver.field_range = code
    assert mean(bench, lambda: driver.magnetic) * 100 == pytest.approx(FIELD, abs=0.2)


@pytest.mark.parametrize("code", range(4))
def test_adafruit_reads_the_qmc5883p(meet, code):
    bench, module = meet("qmc5883p", "adafruit_qmc5883p")
    driver = module.QMC5883P(AdafruitBus(bench.bus))
    driver.range = code
    assert mean(bench, lambda: driver.magnetic) * 100 == pytest.approx(FIELD, abs=0.2)


@pytest.mark.parametrize(("code", "gyro_code"), [(0, 0), (1, 1), (2, 3), (3, 3)])
def test_adafruit_reads_the_lsm9ds1_and_its_magnetometer(meet, code, gyro_code):
    """It turns no axis. PX4 takes forward, right and down as (x, y, -z), and the field's as (-x, y, -z)."""
    bench, module = meet("lsm9ds1", "adafruit_lsm9ds1")
    driver = module.LSM9DS1_I2C(AdafruitBus(bench.bus))
    driver.accel_range, driver.gyro_scale, driver.mag_gain = code << 3, gyro_code << 3, code << 5
    face_up = np.array([1, -1, -1])
    gyro, accel = mean(bench, lambda: list(driver.gyro)), mean(bench, lambda: list(driver.acceleration))
    assert_motion(gyro * (1, 1, -1) * face_up, accel * (1, 1, -1) * face_up)
    field = mean(bench, lambda: list(driver.magnetic), interval=0.1)  # it leaves the magnetometer at 10 Hz
    assert field * 100 * (-1, 1, -1) * face_up == pytest.approx(FIELD, abs=0.3)


@pytest.mark.parametrize(
    ("chip", "module_name", "driver_name"),
    [
        ("bmp280", "adafruit_bmp280", "Adafruit_BMP280_I2C"),
        ("bme280", "adafruit_bme280.basic", "Adafruit_BME280_I2C"),
        ("bmp388", "adafruit_bmp3xx", "BMP3XX_I2C"),
        ("bmp390", "adafruit_bmp3xx", "BMP3XX_I2C"),
    ],
)
def test_adafruit_reads_the_barometers(meet, chip, module_name, driver_name):
    bench, module = meet(chip, module_name)
    driver = getattr(module, driver_name)(AdafruitBus(bench.bus))
    assert mean(bench, lambda: driver.pressure * 100) == pytest.approx(STILL.pressures(0.0)[0], abs=1.5)
    assert driver.temperature == pytest.approx(33.0, abs=0.01)
