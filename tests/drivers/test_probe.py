import pytest

from ahrsd.drivers.probe import scan
from ahrsd.errors import InputError
from tests.drivers.bench import IMUS, MAGNETOMETERS, UNSUPPORTED, Bench, Stranger


def probe(bench):
    """The scan, and the addresses that it wrote to."""
    written_to, exchange = set(), bench.bus.exchange

    def spy(address, written, wanted):
        if len(written) > 1:
            written_to.add(address)
        return exchange(address, written, wanted)

    bench.bus.exchange = spy
    return scan(1, lambda name: bench.bus, bench.clock, bench.sleep), written_to


@pytest.mark.parametrize("name", IMUS + MAGNETOMETERS)
def test_each_chip_is_named_and_left_as_it_was(name):
    bench = Bench(name)
    chip = bench.chips[0]
    before, store, changed = bytes(chip.registers), chip.store, set()
    chip.store = lambda register, value: (changed.add(register), store(register, value))
    found, written_to = probe(bench)
    assert [entry.name for entry in found.chips] == [part.name for part in bench.bus.chips]
    assert written_to <= ({chip.address} if name in IMUS else set())
    assert all(chip.registers[register] == before[register] for register in changed)


def test_a_compass_behind_a_sleeping_mpu6050_is_found():
    bench = Bench("mpu6050", "hmc5883l")
    imu, compass = bench.chips
    compass.answers = imu.bypassed
    assert [entry.name for entry in probe(bench)[0].chips] == ["mpu6050", "hmc5883l"]
    assert (imu.registers[0x6B], imu.registers[0x37]) == (0x40, 0x00)


@pytest.mark.parametrize(("name", "user_ctrl"), [("mpu9250", 0x6A), ("icm20948", 0x03)])
def test_a_compass_behind_a_running_auxiliary_master_is_found(name, user_ctrl):
    bench = Bench(name)
    bench.bus.write_byte_data(0x68, user_ctrl, 0x20)
    assert [entry.kind for entry in probe(bench)[0].chips] == ["imu", "magnetometer"]
    assert bench.bus.read_byte_data(0x68, user_ctrl) == 0x20


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_a_chip_without_a_driver_is_named_and_never_written_to(name):
    bench = Bench()
    bench.bus.chips.append(chip := Stranger(*UNSUPPORTED[name]))
    found, written_to = probe(bench)
    assert [entry[:3] for entry in found.chips] == [(chip.address, "unsupported", name)]
    assert (written_to, found.speed) == (set(), None)


def test_other_devices_at_those_addresses_are_not_taken_for_them():
    bench = Bench()
    clock, expander, converter = Stranger(0x68, {0: 0x24, 3: 5}), Stranger(0x20, {}), Stranger(0x4A, {})
    expander.exchange = lambda written, wanted: pytest.fail("its outputs were set") if written else b"\x22" * wanted
    converter.exchange = lambda written, wanted: (b"\x05\x01" * wanted)[:wanted]
    bench.bus.chips += [clock, expander, converter]
    found, written_to = probe(bench)
    assert ([entry[:3] for entry in found.chips], written_to) == ([(0x68, "unknown", None)], set())


def test_an_icm20948_in_another_bank_is_reported_and_not_written_to():
    bench = Bench("icm20948")
    bench.bus.write_byte_data(0x68, 0x7F, 0x20)
    found, written_to = probe(bench)
    assert ([entry[:3] for entry in found.chips], written_to) == ([(0x68, "unknown", None)], set())


@pytest.mark.parametrize("speed", [40_000, 400_000])
def test_the_speed_is_measured_apart_from_the_time_in_the_kernel(speed):
    bench = Bench("mpu6050")
    bench.bus.speed, bench.bus.sleep = speed, lambda seconds: bench.sleep(seconds + 0.0002)
    assert probe(bench)[0].speed == pytest.approx(speed)


def test_a_bus_that_cannot_be_used_is_refused_with_the_cause(tmp_path):
    (tmp_path / "file").touch()
    for name, cause in (tmp_path / "i2c-1", "turn I2C on"), (tmp_path / "file", "not an I2C bus"):
        with pytest.raises(InputError, match=cause):
            scan(str(name))
    bench = Bench("mpu6050")
    bench.bus.hang = 1.0
    with pytest.raises(InputError, match="timed out"):
        probe(bench)
