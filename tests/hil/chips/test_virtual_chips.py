import errno

import pytest
from smbus2 import i2c_msg

from ahrsd.errors import InputError
from tests.drivers.bench import Bench


def test_an_mpu6050_ignores_writes_until_its_reset_is_over_and_it_is_awake():
    bench = Bench("mpu6050")
    bench.bus.write_byte_data(0x68, 0x6B, 0x80)
    bench.bus.write_byte_data(0x68, 0x1B, 0x18)
    assert (bench.bus.read_byte_data(0x68, 0x6B), bench.bus.read_byte_data(0x68, 0x1B)) == (0xC0, 0x00)
    bench.sleep(0.1)
    bench.bus.write_byte_data(0x68, 0x1B, 0x18)
    assert (bench.bus.read_byte_data(0x68, 0x6B), bench.bus.read_byte_data(0x68, 0x1B)) == (0x40, 0x00)
    bench.bus.write_byte_data(0x68, 0x6B, 0x01)
    bench.sleep(0.005)
    bench.bus.write_byte_data(0x68, 0x1B, 0x18)
    assert bench.bus.read_byte_data(0x68, 0x1B) == 0x18


def test_a_full_fifo_loses_its_oldest_bytes_and_its_framing():
    bench = Bench("mpu9250").run(0.5)
    bench.sleep(1.0)
    assert bench.bus.read_i2c_block_data(0x68, 0x72, 2) == [2, 0]
    assert bench.bus.read_byte_data(0x68, 0x3A) & 0x10


def test_the_oscillator_runs_off_by_its_clock_error():
    assert Bench("mpu9250", clock_error=-0.02).run(3).health().facts["rate"] == pytest.approx(196, abs=0.1)


def test_a_built_in_magnetometer_answers_only_through_the_bypass():
    bus = Bench("mpu9250").bus
    with pytest.raises(OSError, match="Remote I/O"):
        bus.read_byte_data(0x0C, 0x00)
    bus.write_byte_data(0x68, 0x37, 0x02)
    assert bus.read_byte_data(0x0C, 0x00) == 0x48


def test_the_bus_takes_one_read_and_only_at_the_end_like_a_pis():
    with pytest.raises(OSError, match="not supported") as refusal:
        Bench("mpu9250").bus.i2c_rdwr(i2c_msg.read(0x68, 1), i2c_msg.write(0x68, [0x75]))
    assert refusal.value.errno == errno.EOPNOTSUPP


def test_an_unknown_chip_is_refused_with_the_choices():
    with pytest.raises(InputError, match="choose from icm20948"):
        Bench("bno055")
