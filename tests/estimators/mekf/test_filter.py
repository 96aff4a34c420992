"""Bad input, gaps, determinism and long runs."""

import json
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from ahrsd import InputError
from ahrsd.estimators.base import Estimator
from ahrsd.estimators.mekf.core import kalman
from ahrsd.hil.world.manoeuvres import Leg, fly
from ahrsd.hil.world.sensors import SensorErrors, simulate
from ahrsd.observations import BaselineObservation, HeadingObservation
from ahrsd.samples import Airspeed, GnssFix, ImuBatch, MagSample, SensorRows, WheelSpeed
from ahrsd.section import VEHICLES
from benchmarks.scaling import STEADY, steady_faults
from tests.estimators.mekf import uncompiled
from tests.estimators.mekf.scenes import named, new_filter, run, stream

COLUMNS = SensorRows.__struct_fields__


def part(rows, which):
    return SensorRows(*(None if (column := getattr(rows, name)) is None else column[which] for name in COLUMNS))


def flight(end=30):
    return simulate(named("figure-of-eight"), end=end, airspeed_rate=10, wheel_rate=10, thermometer=True)


def test_a_table_a_stream_and_stretches_all_give_the_same_numbers():
    rows, _ = flight()
    whole = new_filter("aircraft").run(rows)
    streamed = Estimator.run(new_filter("aircraft"), rows)
    for name in "quaternion", "sigma", "tilt_valid", "heading_valid", "heading_source", "heading_is_true", "gyro_bias":
        np.testing.assert_allclose(getattr(streamed, name), getattr(whole, name), atol=1e-9)
    mekf, stretches = new_filter("aircraft"), []
    for start in range(0, len(rows.t), 7):
        stretches.append(mekf.run(part(rows, slice(start, start + 7))).quaternion)
        mekf.health(), mekf.learned(), mekf.prior(rows.t[start])  # asking changes nothing
    np.testing.assert_array_equal(np.concatenate(stretches), whole.quaternion)


@pytest.mark.parametrize("vehicle", ["aircraft", "handheld"])
def test_the_compiled_filter_agrees_with_its_source_run_as_plain_python(vehicle):
    assert not kalman.__file__.endswith(".py")
    rows, _ = flight(12) if vehicle == "aircraft" else simulate(named("rocking"), end=10, gnss_rate=0)
    compiled = new_filter(vehicle)
    plain = uncompiled.mekf.filter.Mekf(compiled.settings)
    np.testing.assert_allclose(plain.run(rows).quaternion, compiled.run(rows).quaternion, atol=1e-7)


def test_the_wall_clock_plays_no_part(monkeypatch):
    rows, truth = flight(10)
    expected = run(rows, truth).track.quaternion
    for step in 6 * 365 * 86400, -3600:
        monkeypatch.setattr(time, "time", lambda now=time.time() + step: now)  # noqa: B008
        np.testing.assert_array_equal(run(rows, truth).track.quaternion, expected)


@pytest.mark.parametrize("column", [name for name in COLUMNS if name != "pressure"])
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -1e300])
def test_one_bad_value_changes_next_to_nothing(column, value):
    rows, truth = flight()
    getattr(rows, column)[1999] = value
    result = run(rows, truth)
    assert np.isfinite(result.track.quaternion).all()
    assert np.isfinite(result.track.sigma).all()
    assert max(result.tilt[2000:].max(), result.heading[2000:].max()) < 1.5
    assert result.track.heading_valid[2000:].all()


@pytest.mark.parametrize("fault", ["repeated", "backward", "one far ahead", "set back an hour", "six years on"])
def test_bad_stamps_never_latch(fault):
    rows, truth = simulate(named("rest"), end=20)
    first, last, change = {
        "repeated": (1000, 1001, -0.01),
        "backward": (1000, 1010, -0.3),
        "one far ahead": (1000, 1001, 1e6),
        "set back an hour": (1000, None, -3600),
        "six years on": (1000, None, 1.9e8),
    }[fault]
    rows.t[first:last] += change
    result = run(rows, truth, "rover")
    assert result.worst_while_valid < 4
    assert result.track.heading_valid[1500:].all()


@pytest.mark.parametrize("column", ["t", "accel"])
def test_the_flags_drop_while_the_samples_are_unusable(column):
    rows, truth = simulate(named("rest"), end=12)
    getattr(rows, column)[1000:] = 0.0
    result = run(rows, truth, "rover")
    assert not result.track.tilt_valid[1025:].any()
    assert result.filter.health()["inertial"].state == "degraded"


numbers = st.one_of(st.floats(), st.floats(-20, 20), st.floats(-3000, 3000))
vectors = st.tuples(numbers, numbers, numbers)
stamps = st.one_of(st.floats(2.5, 4.0), st.floats())
measurements = st.one_of(
    st.builds(
        lambda t, gyro, accel: ImuBatch(t + np.arange(12) / 100, np.tile(gyro, (12, 1)), np.tile(accel, (12, 1))),
        stamps,
        vectors,
        vectors,
    ),
    st.builds(MagSample, stamps, vectors),
    st.builds(Airspeed, stamps, numbers),
    st.builds(WheelSpeed, stamps, numbers),
    st.builds(GnssFix, stamps, st.none() | vectors, st.none() | vectors, st.none() | numbers, utc=st.none() | numbers),
    st.builds(HeadingObservation, stamps, numbers, st.floats(0, 0.1) | numbers, vectors),
    st.builds(
        lambda t, ranges, baseline, variance, share: BaselineObservation(
            t,
            np.array(ranges),
            np.eye(3),
            np.tile(baseline, (3, 1)),
            np.diag([variance] * 3),
            share,
            share,
            independent=True,
        ),
        stamps,
        vectors,
        vectors,
        st.floats(0, 1) | numbers,
        numbers,
    ),
)


@pytest.fixture(scope="module")
def at_rest():
    return simulate(named("rest"), end=12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("vehicle", VEHICLES)
@given(nonsense=st.lists(measurements, max_size=15))
def test_no_input_leaves_the_state_non_finite(at_rest, vehicle, nonsense):
    rows, _ = at_rest
    mekf = new_filter(vehicle)
    mekf.run(part(rows, slice(300)))
    for measurement in nonsense:
        mekf.push(measurement)
        solution = mekf.solution(3.0)
        assert (
            solution.quaternion is None or np.isfinite([*solution.quaternion, *solution.sigma, *solution.rates]).all()
        )
    track = mekf.run(part(rows, slice(300, None)))
    assert np.isfinite(track.quaternion[-1]).all()
    json.dumps([health.facts for health in mekf.health().values()] + [mekf.learned()], allow_nan=False)


def test_samples_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="shape"):
        new_filter("rover").push(ImuBatch(np.zeros(5), np.zeros((4, 3)), np.zeros((5, 3))))


@pytest.mark.parametrize(
    ("name", "vehicle", "start"), [("figure-of-eight", "aircraft", 49.5), ("drive", "rover", 23.0)]
)
@pytest.mark.parametrize("gap", [0.05, 0.5, 1.0, 3.0, 10.0])
def test_a_gap_widens_the_sigma_and_is_never_wrong_while_valid(name, vehicle, start, gap):
    rows, truth = simulate(named(name), end=start + gap + 15)
    kept = (rows.t < start) | (rows.t > start + gap)
    result = run(part(rows, kept), truth[kept], vehicle)
    after = np.searchsorted(result.track.t, start)
    assert result.track.sigma[after, 0] > result.track.sigma[after - 1, 0]
    assert gap < 1 or not result.track.tilt_valid[after]
    assert result.worst_while_valid < 5
    assert result.last.heading_valid


@pytest.mark.parametrize("flagged", [True, False])
def test_clipping_drops_the_flags_at_once_and_they_return(flagged):
    rows, truth = simulate(fly([Leg(20, speed=55), Leg(2, roll=True), Leg(20)], step=0.01))
    limit = np.radians(250)
    clipped = np.column_stack([np.abs(rows.gyro).max(axis=1) > limit, np.zeros(len(rows.t), bool)])
    result = stream(replace(rows, gyro=rows.gyro.clip(-limit, limit)), truth, clipped=clipped if flagged else None)
    assert result.tilt[result.during(5)].max() > 10
    assert result.worst_while_valid < 5
    assert result.track.heading_valid[result.during(30)].all()
    assert result.last.resets <= 3


def test_one_wild_gyro_sample_is_not_integrated():
    rows, truth = flight()
    rows.gyro[2000, 0] = 30.0
    assert run(rows, truth).tilt[2000:].max() < 5  # integrated, it would be 17°


@pytest.mark.parametrize("rate", [10, 2000])
def test_tuning_is_free_of_the_sample_rate(rate):
    errors = SensorErrors(gyro_noise=np.radians(0.03) * rate**0.5, accel_noise=0.04 * rate**0.5)
    result = run(*simulate(named("take-off"), errors, end=45, imu_rate=rate))
    assert result.track.heading_valid[result.during(5)].all()
    assert result.tilt[result.during(5)].max() < 1


def test_what_was_learned_helps_a_restart_but_is_never_over_trusted():
    rows, truth = simulate(named("figure-of-eight"), end=90, gnss_delay=0.3)
    learned = json.loads(json.dumps(run(rows, truth).filter.learned()))
    assert new_filter("aircraft", learned=learned).gnss_delay == pytest.approx(0.3, abs=0.02)
    stale = learned | {
        "gyro_bias": [0.07, -0.07, 0.07],
        "gnss_delay": [0.0],
        "mag_offset": [0.9, -30.0, np.nan],
        "mounting": "x",
    }
    result = run(rows, truth, learned=stale)
    assert result.worst_while_valid < 5
    assert result.tilt[-1] < 0.5
    assert new_filter("aircraft", learned=learned | {"version": 2}).gnss_delay == 0.1


def test_no_source_is_in_use_before_the_first_sample():
    assert {health.state for health in new_filter("aircraft").health().values()} == {"idle", "starting"}


@pytest.mark.parametrize("name", STEADY)
def test_after_hours_the_error_is_inside_a_bounded_sigma_and_the_covariance_is_positive_definite(name):
    """benchmarks/scaling.py holds a whole day to the same limits."""
    assert steady_faults(name, hours=3) == []
