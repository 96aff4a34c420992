from types import SimpleNamespace

import pytest

from ahrsd.drivers import probe
from ahrsd.drivers.chips.bosch import Bmp280
from ahrsd.drivers.chips.ms4525do import Ms4525do
from tests.drivers.bench import Bench, Stranger, Swaying

BAROMETERS = ("bmp280", "bme280", "bmp388", "bmp390")
each_kind = pytest.mark.parametrize("name", ["bmp280", "bmp388", "ms4525do"])


def running(name, **options):
    kind = "airspeed" if name == "ms4525do" else "barometer"
    bench = Bench("mpu6050", name, **{kind: {}}, **options).run(1.2)
    return bench, kind, bench.chips[1], bench.pitot if name == "ms4525do" else bench.static


@pytest.mark.parametrize("celsius", [-30.0, 70.0])
@pytest.mark.parametrize("name", [*BAROMETERS, "ms4525do"])
def test_the_pressure_is_true_at_its_stamp(name, celsius):
    bench, kind, chip, samples = running(name, temperature=celsius)
    assert (bench.health(kind).state, bench.health(kind).facts["chip"]) == ("ok", name)
    assert len(samples) > 15
    # The stamp is right to 35 ms, in which the pressure moves by 11 Pa. The rest is noise.
    truth = bench.source.pressures([each.t for each in samples])[:, int(kind == "airspeed")] + chip.biases()[0]
    assert [each.pressure for each in samples] == pytest.approx(truth, abs=16)
    bench.assert_running()


def test_the_bmp280s_worked_example():
    """The data sheet's counts give 100653 Pa."""
    chip = Bench("bmp280").chips[0]
    data = (415148 << 4).to_bytes(3) + (519888 << 4).to_bytes(3)
    driver = Bmp280(
        SimpleNamespace(read=lambda at, size: chip.registers[at : at + size], write=lambda *_: None), "bmp280"
    )
    list(driver.reset())
    chip.put(0xF7, data)
    assert driver.measure() == pytest.approx(100653.27, abs=0.02)


@pytest.mark.parametrize(("counts", "psi"), [(1638, -1), (8192, 0), (14745, 1)])
def test_the_ms4525dos_range_lies_between_a_tenth_and_nine_tenths_of_its_counts(counts, psi):
    device = SimpleNamespace(receive=lambda size: counts.to_bytes(2) + b"\x60\x00", send=lambda data: None)
    assert Ms4525do(device, "ms4525do", 1).measure() == pytest.approx(psi * 6894.757, abs=1)


@each_kind
@pytest.mark.parametrize(("fault", "words"), [("frozen", "is frozen"), ("absent", "does not answer")])
def test_a_fault_gives_no_samples_is_named_and_leaves_the_imu_alone(name, fault, words):
    bench, kind, chip, samples = running(name)
    setattr(chip, fault, True)
    count = len(bench.run(0.12) and samples)
    health = bench.run(2.6).health(kind)
    assert (len(samples), health.state, words in health.detail) == (count, "failed", True)
    bench.assert_running()
    setattr(chip, fault, False)
    assert len(bench.run(1.5) and samples) > count + 5


@pytest.mark.parametrize("name", ["bmp280", "bmp388"])
def test_a_barometer_that_resets_gives_no_wrong_pressure(name):
    bench, kind, chip, samples = running(name, source=Swaying(0.01))
    chip.reset()
    assert "lost its configuration" in bench.run(1).health(kind).detail
    assert bench.now - samples[-1].t < 0.2
    assert [each.pressure for each in samples] == pytest.approx([84000] * len(samples), abs=8)


def test_an_ms4525do_that_reports_a_fault_is_not_believed():
    bench, kind, chip, samples = running("ms4525do")
    chip.faulty, count = True, len(samples)
    assert "a fault of its own" in bench.run(0.3).health(kind).detail
    assert len(samples) == count


def test_what_is_not_configured_is_not_addressed():
    bench = Bench("mpu6050", "bmp280", "ms4525do")
    for chip in bench.chips[1:]:
        chip.exchange = lambda *_: pytest.fail("it was addressed")
    assert set(bench.run(1).sensors.health()) == {"imu", "magnetometer"}


def test_an_ms4525do_and_a_bno055_are_told_apart_though_both_answer_0xa0():
    bench = Bench("ms4525do")
    bench.chips[0].offset = 0.0
    bench.chips[0].reset()
    assert [chip.name for chip in probe.scan(1, lambda _: bench.bus, bench.clock, bench.sleep).chips] == ["ms4525do"]
    bench.bus.chips = [Stranger(0x28, dict(enumerate(b"\xa0\xfb\x32\x0f\x11\x03\x15")))]
    assert [chip.name for chip in probe.scan(1, lambda _: bench.bus, bench.clock, bench.sleep).chips] == ["bno055"]


def test_a_barometer_without_a_driver_is_named():
    bench = Bench("mpu6050", barometer={})
    bench.bus.chips.append(Stranger(0x77, {0xD0 % 128: 0x61}))
    assert "no supported barometer answers on /dev/i2c-1, only the BME680" in bench.run(1).health("barometer").detail
