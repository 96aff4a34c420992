"""Faults that users of other attitude systems met with these chips."""

import numpy as np
import pytest

from ahrsd import Pipeline
from ahrsd.hil import chips
from ahrsd.hil.chips.mpu import MPU_IDENTITIES
from ahrsd.hil.world.manoeuvres import Leg, hold
from tests.drivers.bench import IMUS, MAGNETOMETERS, Bench, Swaying

MODE_REGISTERS = (0x31, 0x0A, 0x22, 0x09, 0x09, 0x02, 0x0A, 0x0A, 0x31, 0x22)


def gaps(bench):
    intervals = np.diff(bench.column("t"))
    return intervals[intervals > 1.5 * np.median(intervals)]


@pytest.mark.parametrize("name", IMUS)
def test_a_chip_that_repeats_one_frame_falls_silent_is_restarted_and_comes_back(name):
    bench = Bench(name).run(1)
    bench.chips[0].frozen = True
    assert "frozen" in bench.run(0.2).health().detail
    for _ in range(10):
        assert bench.run(0.2).health().state == "failed"
    assert bench.batches[-1].t[-1] < 1.01
    assert bench.health().facts["restarts"] > 1
    bench.chips[0].frozen = False
    bench.run(4).assert_running()
    bench.assert_no_garbage()


@pytest.mark.parametrize("fault", ["repeats", "zeros"])
def test_the_attitude_is_invalid_within_half_a_second_of_a_freeze(fault):
    bench = Bench("mpu9250", source=hold([Leg(10)])).run(5)
    pipeline = Pipeline(vehicle="handheld")
    for batch in bench.batches:
        pipeline.push(batch)
    assert pipeline.solution(bench.now).tilt_valid
    bench.batches.clear()
    if fault == "repeats":
        bench.chips[0].frozen = True
    else:
        bench.chips[0].sensitivity = lambda: (0, 0)
    for batch in bench.run(0.45).batches:
        pipeline.push(batch)
    assert not pipeline.solution(bench.now).tilt_valid
    assert (bench.health().state, bench.health().facts["restarts"] > 0) == ("failed", True)
    assert all(batch.accel.any(axis=1).all() for batch in bench.batches)


@pytest.mark.parametrize("name", IMUS)
def test_a_gyro_that_sticks_by_itself_is_noticed_and_gives_nothing_after_the_restart(name):
    bench = Bench(name).run(1)
    chip = bench.chips[0]
    record = chip.record
    chip.record = lambda accel, gyro, celsius: record(accel, [7, 8, 9], celsius)
    assert "frozen" in bench.run(0.5).health().detail
    assert bench.run(3).batches[-1].t[-1] < 1.5


@pytest.mark.parametrize("name", MAGNETOMETERS)
def test_a_frozen_magnetometer_is_noticed(name):
    bench = Bench("lsm6dsox", name).run(1)
    bench.chips[1].frozen = True
    seconds = 1.3 if name in ("hmc5883l", "ist8310") else 0.5  # these often repeat by chance
    assert "frozen" in bench.run(seconds).health("magnetometer").detail
    assert bench.run(2).fields[-1].t < 1.05
    bench.chips[1].frozen = False
    assert bench.run(4.5).health("magnetometer").state == "ok"


@pytest.mark.parametrize("name", MPU_IDENTITIES)
@pytest.mark.parametrize("compass", [True, False])
def test_whatever_was_sold_as_an_mpu9250_is_named_and_runs_with_or_without_a_compass(name, compass):
    bench = Bench(name, imu={"chip": "mpu9250"})
    bench.bus.chips[1:] = [chips.create("ak8963", bench.source, bench.clock)] * compass
    bench.run(1).assert_running()
    bench.assert_no_garbage()
    assert bench.health().facts["chip"] == name
    assert (bench.health("magnetometer").state, bool(bench.fields)) == (("ok", True) if compass else ("idle", False))


@pytest.mark.parametrize(("name", "mode"), list(zip(MAGNETOMETERS, MODE_REGISTERS, strict=True)))
def test_a_compass_that_ignores_its_mode_fails_the_read_back_and_says_why(name, mode):
    bench = Bench("lsm6dsox", name)
    bench.chips[1].ignored_registers.add(mode)
    health = bench.run(2).health("magnetometer")
    assert (health.state, bench.fields) == ("failed", [])
    assert f"the {name.upper()} did not accept" in health.detail
    bench.assert_running()


def test_a_byte_dropped_from_an_lsm9ds1_spoils_one_sample_at_most():
    """Its FIFO stays in step, so nothing shows the loss."""
    bench = Bench("lsm9ds1").run(0.5)
    for after in range(12):
        bench.chips[0].drop_byte(after)
        bench.run(0.1)
    t = bench.column("t")
    gyro, accel = bench.source.inertial(t - 1 / 238, t)
    errors = np.hstack([(bench.column("gyro") - gyro) / 0.03, (bench.column("accel") - accel) / 0.25])
    assert 0 < (np.abs(errors) > 1).any(axis=1).sum() <= 12  # at most one sample for each byte that was lost
    assert len(gaps(bench)) == 0


@pytest.mark.parametrize("name", [name for name in IMUS if name != "lsm9ds1"])
def test_a_byte_dropped_from_the_fifo_is_detected_counted_and_cured(name):
    bench = Bench(name).run(1)
    for _ in range(5):
        bench.chips[0].drop_byte()
        bench.run(0.2)
    assert "out of step" in bench.run(2).health().detail
    assert bench.health().facts["gaps"] == len(gaps(bench)) == 5
    assert gaps(bench).max() < 0.05
    bench.run(1.5).assert_running()
    bench.assert_no_garbage()


@pytest.mark.parametrize("name", ["icm20948", "mpu6050", "icm42688p"])
def test_a_byte_dropped_anywhere_in_a_read_shifts_no_axis(name):
    bench = Bench(name).run(0.5)
    for after in range(34):
        bench.chips[0].drop_byte(after)
        bench.run(0.3)
    gyro, accel = bench.worst_errors()
    assert gyro < np.radians(10)  # a last digit can be spoiled, in one sample
    assert accel < 0.25
    assert bench.health().facts["gaps"] == 34


@pytest.mark.parametrize("name", IMUS)
def test_register_defaults_restored_in_flight_give_no_garbage(name):
    bench = Bench(name).run(1)
    bench.chips[0].reset()
    assert "lost its configuration" in bench.run(0.3).health().detail
    bench.run(3.5).assert_running()
    bench.assert_no_garbage()
    assert bench.health().facts["restarts"] == 1
    assert gaps(bench).max() < 0.5


@pytest.mark.parametrize(
    ("name", "register", "value"),
    [
        *(("icm20948", *change) for change in [(0x201, 0x19), (0x214, 0x1D), (0x67, 0x0E), (0x200, 9), (0x7F, 0x20)]),
        *(("mpu9255", *change) for change in [(0x1B, 0x00), (0x1B, 0x18), (0x1C, 0x00), (0x23, 0xF8), (0x1A, 0x00)]),
        *(("icm42688p", *change) for change in [(0x4F, 0x07), (0x50, 0x27), (0x4C, 0x20), (0x4D, 0x91)]),
        *(("lsm6dsox", *change) for change in [(0x11, 0x50), (0x10, 0x5E), (0x09, 0x05)]),
        *(("lsm9ds1", *change) for change in [(0x10, 0x88), (0x20, 0x9F), (0x22, 0x40), (0x23, 0x00)]),
    ],
)
def test_one_register_changed_by_noise_gives_no_garbage(name, register, value):
    bench = Bench(name).run(1.13)
    bench.chips[0].registers[register] = value
    bench.run(2.5)
    assert bench.health().facts["restarts"] == 1
    assert bench.now - bench.batches[-1].t[-1] < 0.03
    gyro, accel = bench.worst_errors()
    assert gyro < 0.06  # regression bounds
    assert accel < 0.3


@pytest.mark.parametrize(
    ("name", "register", "value"),
    [
        ("ak8963", 0x0A, 0x06),
        ("lis3mdl", 0x21, 0x20),
        ("qmc5883l", 0x09, 0x09),
        ("hmc5883l", 1, 0x20),
        ("qmc5883p", 0x0B, 0x0C),
        ("ist8310", 0x0D, 0x10),
        ("lsm9ds1-mag", 0x21, 0x20),
    ],
)
def test_a_magnetometer_whose_range_changes_gives_no_garbage(name, register, value):
    bench = Bench("lsm6dsox", name).run(1.13)
    bench.chips[1].registers[register] = value
    assert "lost its configuration" in bench.run(1).health("magnetometer").detail
    assert bench.now - bench.fields[-1].t < 0.1
    bench.assert_no_garbage()


@pytest.mark.parametrize("name", ["mpu9255", "icm20948"])
def test_a_day_at_rest_with_a_fault_every_hour_never_tumbles(name):
    """Each hour is three seconds of running; the rest of it passes between two polls."""
    bench = Bench(name, source=Swaying(0.0))
    chip, random = bench.chips[0], np.random.default_rng(1)
    faults = [
        chip.reset,
        chip.magnetometer.reset,
        chip.drop_byte,
        lambda: setattr(chip, "clock_error", random.normal() / 300),
    ]
    for hour in range(24):
        bench.now = hour * 3600.0
        bench.run(1, interval=0.03)
        faults[hour % len(faults)]()
        bench.run(2, interval=0.03)
        assert bench.now - min(bench.batches[-1].t[-1], bench.fields[-1].t) < 0.1
    bench.assert_no_garbage()


@pytest.mark.parametrize("name", IMUS)
@pytest.mark.parametrize("stall", [0.05, 0.3, 1.0, 3.0])
def test_a_stalled_reader_loses_nothing_or_reports_the_gap(name, stall):
    lasts = {
        "icm20948": 0.14,
        "mpu9250": 0.19,
        "mpu6050": 0.4,
        "icm42688p": 0.6,
        "icm20689": 0.19,
        "lsm9ds1": 0.12,
    }.get(name, 0.95)
    bench = Bench(name).run(1)
    bench.now += stall
    health = bench.run(0.5).health()
    bench.assert_no_garbage()
    assert health.facts["restarts"] == 0
    if stall < lasts:
        assert (health.state, len(gaps(bench))) == ("ok", 0)
    else:
        assert gaps(bench) == pytest.approx([stall], abs=0.05)
        assert (health.state, health.facts["gaps"]) == ("degraded", 1)
        assert "overflowed" in health.detail


@pytest.mark.parametrize(("name", "data"), [("mpu9250", b"\x74"), ("lsm9ds1", b"\x18")])
def test_a_stall_between_the_count_and_the_data_gives_no_garbage(name, data):
    bench = Bench(name).run(1)
    exchange = bench.bus.exchange

    def stalling(address, written, wanted):
        if written == data and bench.now < 1.05:
            bench.now += 0.3
        return exchange(address, written, wanted)

    bench.bus.exchange = stalling
    assert bench.run(1).health().facts["gaps"] == 1
    bench.assert_no_garbage()


def test_a_backlog_longer_than_an_smbus_block_comes_in_one_read():
    bench = Bench("mpu9250").run(1)
    with pytest.raises(ValueError, match="32 bytes"):
        bench.bus.read_i2c_block_data(0x68, 0x74, 240)
    bench.now += 0.1
    assert len(bench.sensors.poll()[0].t) * 12 >= 240


@pytest.mark.parametrize(("speed", "warned"), [(40_000, True), (100_000, False), (400_000, False)])
def test_a_slow_bus_is_measured_and_the_fix_is_named(speed, warned):
    bench = Bench("icm20948")
    bench.bus.speed = speed
    health = bench.run(4).health()
    assert health.facts["bus_khz"] == speed / 1000
    assert (health.facts["bus_load"] > 0.6, health.state == "degraded") == (warned, warned)
    assert all(fix in health.detail for fix in ("i2c_arm_baudrate=400000", "core_freq_min")) == warned
    assert len(gaps(bench)) == 0
    bench.assert_no_garbage()


def test_a_bus_that_is_slow_except_while_the_pi_is_busy_is_named():
    bench = Bench("icm20948")
    for _ in range(6):
        for bench.bus.speed, seconds in (100_000, 0.05), (40_000, 0.45):
            bench.run(seconds)
    assert (bench.health().facts["bus_khz"], "too slow" in bench.health().detail) == (40, True)


@pytest.mark.parametrize("seed", range(len(MAGNETOMETERS)))
def test_a_bus_that_reads_noise_never_raises_and_recovers(seed):
    bench = Bench(IMUS[seed % len(IMUS)], MAGNETOMETERS[seed]).run(0.5)
    exchange, random = bench.bus.exchange, np.random.default_rng(seed)

    def noisy(address, written, wanted):
        data = exchange(address, written, wanted)
        return random.bytes(wanted) if random.random() < 0.1 else data

    bench.bus.exchange = noisy
    bench.run(5).bus.exchange = exchange
    assert (np.diff(bench.run(1.5).column("t")) > 0).all()
    bench.batches.clear()
    bench.fields.clear()
    bench.run(3.5).assert_running()
    assert bench.worst_errors()[0] < 0.03


@pytest.mark.parametrize("names", [("icm20948",), ("mpu9250",), ("lsm6dsox", "mmc5983ma"), ("lsm9ds1", "ist8310")])
def test_a_daemon_paused_at_any_transfer_blames_no_chip_and_gets_no_garbage(names):
    bench = Bench(*names)
    exchange, random = bench.bus.exchange, np.random.default_rng(0)

    def pausing(address, written, wanted):
        bench.now += 1.0 if random.random() < 0.02 else 0.0
        return exchange(address, written, wanted)

    bench.bus.exchange = pausing
    bench.run(150).assert_no_garbage()
    assert [health.facts["restarts"] for health in bench.sensors.health().values()] == [0, 0]
