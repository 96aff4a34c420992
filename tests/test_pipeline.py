import math
import subprocess
import sys

import numpy as np
import pytest

import ahrsd
from ahrsd import GnssFix, ImuBatch, InputError, Pipeline

LEVEL = (0.0, 0.0, -9.81)
HERE = (0.8, 0.1, 100.0)


def resting(start, seconds):
    t = start + np.arange(1, round(seconds * 100) + 1) / 100
    noise = np.random.default_rng(0).normal(size=(len(t), 3))
    return ImuBatch(t, noise * 1e-3, LEVEL + noise * 1e-2)


def test_the_public_api_is_this_and_no_more():
    assert {name for name in ahrsd.__all__ if getattr(ahrsd, name)} == {
        *("estimate", "Pipeline", "InputError", "Solution", "Track"),
        *("ImuBatch", "MagSample", "GnssFix", "Airspeed", "ReceiverBytes"),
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
