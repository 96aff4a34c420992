"""The figures that the docs quote, on fewer runs than the benchmark makes."""

import datetime
import functools

import numpy as np
import pytest

from benchmarks import flights, rough_flights
from benchmarks.peers import run_vqf
from benchmarks.recordings import ARDUPILOT_DATE, REFERENCE_SIGMA, handheld_names, load, rms_degrees


@functools.cache
def flown(name):
    flight = flights.FLIGHTS[name]
    return flights.pooled([flights.fly(flight._replace(end=flight.end or 180.0), seed) for seed in range(4)])


@pytest.mark.parametrize("name", flights.FLIGHTS)
def test_a_simulated_flight_keeps_its_horizon_and_heading(name):
    flight, errors = flights.FLIGHTS[name], flown(name)
    assert rms_degrees(errors.inclination) < flight.inclination_limit
    assert np.degrees(errors.inclination.max()) < flight.worst_limit
    assert rms_degrees(errors.heading) < flights.HEADING_LIMIT


def test_sigmas_match_the_errors_over_all_those_runs():
    over_sigma = flights.pooled([*map(flown, flights.FLIGHTS)]).over_sigma
    assert np.mean(np.abs(over_sigma) < 3, axis=0).min() >= 0.98
    np.testing.assert_allclose(np.sqrt(np.mean(over_sigma**2, axis=0)), 1.0, atol=0.5)


def test_handheld_recordings_beat_vqf_by_a_tenth(data):
    scores = []
    for name in handheld_names(data):
        recording = load(data, name, every=13)
        scores.append([recording.score(recording.estimate().quaternion), recording.score(run_vqf(recording.rows))])
    ours, vqf = np.mean(scores, axis=0)
    assert len(scores) == 15
    assert ours[0] < 0.9 * vqf[0]
    assert ours[2] < 0.9 * vqf[2]


@pytest.mark.parametrize(
    ("name", "options", "inclination", "heading"),
    [
        ("aircraft/ardupilot_aerobatic", {"vehicle": "aircraft", "gnss_delay": 0.28, "date": ARDUPILOT_DATE}, 1.2, 2),
        ("aircraft/ardupilot_aerobatic", {"vehicle": "aircraft", "date": ARDUPILOT_DATE}, 1.8, 3),
        ("aircraft/ardupilot_aerobatic", {"vehicle": "aircraft", "date": ARDUPILOT_DATE, "velocity_ned": None}, 1.8, 3),
        ("car/rtk_drive", {"vehicle": "rover"}, 1, 2),
        ("aircraft/px4_circuits", {"vehicle": "aircraft"}, 2, 5),
    ],
)
def test_real_vehicles_are_accurate_valid_and_honest(data, name, options, inclination, heading):
    recording = load(data, name, every=3)
    track = recording.estimate(**options)
    score = recording.score(track.quaternion)
    assert score.inclination < inclination
    assert score.heading < heading
    assert track.heading_valid[np.searchsorted(track.t, recording.scored_t)].mean() > 0.9
    assert np.mean(np.abs(recording.errors_over_sigma(track, REFERENCE_SIGMA)) < 3) > 0.97


@pytest.mark.parametrize(
    "name", ["take-off and turns", "turns, no GNSS after the first fix", "spin, GNSS lost before it"]
)
def test_jsbsims_flights_with_real_sensors_do_not_mislead(name):
    recording = rough_flights.recording(rough_flights.CASES[name], 0, thermometer=False)
    honesty = recording.honesty(recording.estimate(vehicle="aircraft"))
    assert honesty.misleading <= 1
    assert np.mean(honesty.over_sigma < 3) > 0.97
    assert honesty.tilt_valid > 0.75


def test_a_spin_without_gnss_is_coasted_through_and_valid_soon_after():
    recording = rough_flights.recording(rough_flights.CASES["spin, GNSS lost before it"], 1)
    track = recording.estimate(vehicle="aircraft")
    rates = np.linalg.norm(recording.rows.gyro, axis=1)
    assert np.degrees(rates[(track.t > 105) & (track.t < 120)].mean()) > 25
    assert np.degrees(recording.errors(track.quaternion)[0].max()) < 10
    assert track.tilt_valid[track.t > 150].all()


@pytest.mark.parametrize(
    ("name", "inclination"),
    [
        ("warm-up-in-orbit.aircraft", 0.4),
        ("cold-soak.aircraft", 1.0),
        ("gnss-velocity-fault.rover", 1.0),
        ("car-joined-late-no-gnss.rover", 5.0),
        ("mower-in-reverse.rover", 1.0),
        ("xsens-in-motion.handheld", 2.0),  # the reference is another filter, from which vqf differs by 1.2°
        ("wand-gyro-clips.handheld", 6.3),  # vqf's
    ],
)
def test_recordings_of_known_faults_do_not_mislead(data, name, inclination):
    recording, vehicle = load(data, f"cases/{name}", every=3), name.partition(".")[2]
    track = recording.estimate(vehicle=vehicle, date=datetime.date(2026, 12, 20))
    honesty = recording.honesty(track, free_north=vehicle == "handheld")
    assert recording.score(track.quaternion).inclination < inclination
    assert honesty.misleading <= 1
    assert np.mean(honesty.over_sigma < 3) > 0.97
    assert honesty.heading_valid > 0.8 or "mower" not in name
