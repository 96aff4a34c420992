import math
import subprocess
import sys

import numpy as np
import pytest

import ahrsd
from ahrsd import GnssFix, ImuBatch, InputError, MagSample, Pipeline

LEVEL = (0.0, 0.0, -9.81)
HERE = (0.8, 0.1, 100.0)


def resting(start, seconds):
    t = start + np.arange(1, round(seconds * 100) + 1) / 100
    noise = np.random.default_rng(0).normal(size=(len(t), 3))
    return ImuBatch(t, noise * 1e-3, LEVEL + noise * 1e-2)


def test_the_public_api_is_this_and_no_more():
    assert {name for name in ahrsd.__all__ if getattr(ahrsd, name)} == {
        *("estimate", "Pipeline", "InputError", "Solution", "Track"),
        *("ImuBatch", "MagSample", "GnssFix", "Airspeed", "WheelSpeed", "StaticPressure", "ReceiverBytes"),
    }


def test_a_silent_imu_gives_no_attitude_rather_than_a_stale_one():
    pipeline = Pipeline()
    assert pipeline.solution().quaternion is None
    pipeline.push(resting(0, 3))
    assert pipeline.solution(3.1).tilt_valid
    late = pipeline.solution(3.5)
    assert (late.t, late.quaternion, late.tilt_valid) == (3.5, None, False)


def test_utc_comes_from_gnss_allows_for_its_delay_and_outlasts_the_fix():
    pipeline = Pipeline(gnss_delay=0.25)
    pipeline.push(resting(0, 3))
    assert pipeline.solution().utc is None
    pipeline.push(GnssFix(3.0, HERE, (0, 0, 0), utc=1.8e9))
    assert (pipeline.solution().utc - 1.8e9, pipeline.solution().fix.t) == (0.25, 3.0)
    pipeline.push(resting(3, 10))
    assert (pipeline.solution().utc - 1.8e9, pipeline.solution().fix) == (10.25, None)


def test_the_second_receiver_speaks_only_while_the_first_is_silent():
    pipeline, speakers = Pipeline(), []
    for second, receivers in enumerate([(0, 1), (0, 1), (1,), (1, 0)]):
        pipeline.push(resting(second, 1))
        for receiver in receivers:
            pipeline.push(GnssFix(second + 1.0, HERE, (0, 0, 0), receiver=receiver))
        speakers.append(pipeline.solution().fix.receiver)
    assert speakers == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"vehicle": "sledge"}, "no vehicle 'sledge'; choose from aircraft"),
        ({"filter": "ukf"}, "ukf needs GNSS velocity"),
        ({"gnss_delay": math.nan}, "from 0 to 1 second"),
        ({"home": (47.0, 8.0, 400.0)}, "radians"),
        ({"position": np.tile((47.0, 8.0, 400.0), (100, 1))}, "look like degrees"),
        ({"mag": np.zeros((3, 100))}, r"mag must have the shape \(100, 3\)"),
        ({"airspeed": ["fast"] * 100}, "airspeed must be an array of numbers"),
    ],
)
def test_estimate_names_what_is_wrong_with_its_arguments(changes, words):
    batch = resting(0, 1)
    with pytest.raises(InputError, match=words):
        ahrsd.estimate(batch.t, batch.gyro, batch.accel, **changes)


@pytest.mark.parametrize(
    ("statement", "heavy"),
    [
        ("import ahrsd.service.process", {"scipy", "matplotlib", "rich", "amqtt", "pymavlink"}),
        ("from ahrsd.cli.main import build_app; build_app()", {"numpy", "scipy", "matplotlib"}),
    ],
)
def test_the_daemon_and_the_help_leave_the_heavy_libraries_alone(statement, heavy):
    loaded = subprocess.check_output([sys.executable, "-c", f"{statement}; import sys; print(*sys.modules)"], text=True)
    assert heavy & set(loaded.split()) == set()


def test_a_tick_with_no_new_imu_sample_repeats_the_published_attitude():
    pipeline = Pipeline(vehicle="rover", gnss_delay=0.0)
    pipeline.push(resting(0, 3))
    pipeline.push(GnssFix(2.8, HERE, (0, 0, 0)))
    first = pipeline.tick(3.0)
    pipeline.push(GnssFix(3.0, HERE, (0.05, 0, 0)))
    assert pipeline.solution(3.01) != first
    assert pipeline.tick(3.01) == first
    assert not pipeline.tick(3.5).tilt_valid


def ticks(pipeline, batch):
    """Two samples before each tick, on a clock of its own."""
    for end in range(2, len(batch.t) + 1, 2):
        pipeline.push(ImuBatch(batch.t[end - 2 : end], batch.gyro[end - 2 : end], batch.accel[end - 2 : end]))
        yield pipeline.tick(end / 100 + 0.001)


@pytest.mark.parametrize("filter", ["mekf", "mekf6", "complementary"])
@pytest.mark.parametrize(("column", "value"), [("accel", 0.0), ("gyro", math.nan), ("t", 5.0)])
def test_unusable_samples_end_the_valid_attitude_as_silence_does(filter, column, value):
    batch = resting(0, 7)
    getattr(batch, column)[500:] = value
    published = list(ticks(Pipeline(filter=filter), batch))
    assert published[249].tilt_valid
    assert not any(each.tilt_valid or each.quaternion for each in published[262:])
    assert published[-1].t > 6.99


@pytest.mark.parametrize("filter", ["mekf", "mekf6"])
@pytest.mark.parametrize("ahead", [0.5, 3.0, 1e6])
def test_one_stamp_from_the_future_does_not_freeze_the_output(filter, ahead):
    batch = resting(0, 12)
    batch.t[299] += ahead
    published = list(ticks(Pipeline(filter=filter), batch))
    assert published[-1].tilt_valid
    assert published[-1].t == 12.0
    assert np.diff([each.t for each in published]).min() >= 0


@pytest.mark.parametrize("filter", ["mekf", "ukf"])
@pytest.mark.parametrize(
    "sample",
    [
        MagSample(1.0, (20.0, 45.0)),
        MagSample(1.0, np.zeros((1, 3))),
        GnssFix(1.0, HERE, (1.0, 2.0)),
        ImuBatch(np.zeros(5), np.zeros((4, 3)), np.zeros((5, 3))),
        ImuBatch(np.zeros(1), np.zeros(3), np.zeros(3)),
    ],
)
def test_a_sample_of_the_wrong_shape_is_named(filter, sample):
    with pytest.raises(InputError, match=f"{type(sample).__name__}.* must have the shape"):
        Pipeline(filter=filter).push(sample)
