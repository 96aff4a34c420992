import csv
import gzip
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from ahrsd import earth
from ahrsd.drivers.receiver.decoder import decode_log
from ahrsd.earth import SPEED_OF_LIGHT, WEEK
from ahrsd.errors import InputError
from ahrsd.gnss.orbits.ephemeris import propagate
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.gnss.signals import SYSTEM_LETTERS, band, frequency
from ahrsd.hil.world.constellations import constellation
from ahrsd.logs.rinex import read_navigation, read_observations
from ahrsd.samples import NavigationWords, RawEpoch, System

START = 2400 * WEEK
LOGS = {
    "m8p-static-33cm": "rover-20181004-1237.ubx.gz",
    "single-f9-pygnssutils": "pygpsdata_testobsnavdata.log",
    "single-gen20-walk": "gnss_1730.ubx",
}
SYSTEMS = (System.GPS, System.GALILEO, System.BEIDOU, System.QZSS, System.GLONASS)


@pytest.fixture(scope="module", params=LOGS)
def heard(request, data):
    """The folder of RTKLIB's results, and the orbits and epochs that we get from the same log."""
    folder = data / "gnss" / request.param
    content = (folder / LOGS[request.param]).read_bytes()
    orbits, epochs = Orbits(keep_all=True), []
    for sample in decode_log([gzip.decompress(content) if content[0] == 0x1F else content], 0):
        if isinstance(sample, RawEpoch):
            epochs.append(sample)
        elif isinstance(sample, NavigationWords) and epochs:
            orbits.add_words(sample, epochs[-1].week, epochs[-1].tow)
    return folder / "expected", orbits, epochs


def sent_from(orbits, epoch):
    sent = epoch.tow - epoch.pseudorange / SPEED_OF_LIGHT
    clock = orbits.states(epoch.system, epoch.satellite, epoch.week, sent).clock
    return orbits.states(epoch.system, epoch.satellite, epoch.week, sent - clock)


def locate(orbits, epoch):
    states = sent_from(orbits, epoch)
    ranges = (epoch.pseudorange + SPEED_OF_LIGHT * states.clock)[states.known]
    estimate = np.zeros(4)
    for _ in range(6):
        lines = estimate[:3] - states.position_ecef[states.known]
        distance = np.linalg.norm(lines, axis=1)
        slopes = np.column_stack([lines / distance[:, None], np.ones(len(lines))])
        estimate += np.linalg.lstsq(slopes, ranges - distance - estimate[3])[0]
    return estimate[:3]


def first_of(system, t=0.0):
    return constellation(system, START)[0].ephemeris(START + t)


def test_real_logs_give_rtklib_s_ephemerides(heard):
    expected, orbits, _ = heard
    ours = {(each.system, each.satellite, each.epoch): each for each in orbits.ephemerides}
    theirs = {(each.system, each.satellite, each.epoch): each for each in read_navigation(expected / "ephemeris.nav")}
    assert {key[:2] for key in ours} == {key[:2] for key in theirs}
    for key, ephemeris in ours.items():
        mine, reference = propagate([ephemeris, theirs[key]], ephemeris.epoch, np.array([-1800.0, 1800.0]))
        np.testing.assert_allclose(mine[:, :3], reference[:, :3], rtol=0, atol=0.002)
        # Galileo has a clock model for each of its two messages.
        np.testing.assert_allclose(mine[:, 3], reference[:, 3], rtol=0, atol=3e-9 if key[0] == 2 else 1e-13)
        assert ephemeris.healthy == theirs[key].healthy


def test_real_satellites_stand_where_rtklib_sees_them(heard):
    expected, orbits, epochs = heard
    here = locate(orbits, epochs[len(epochs) // 2])
    ned_from_ecef = earth.ned_from_ecef(earth.position_from_ecef(here))
    systems = {letter: system for system, letter in SYSTEM_LETTERS.items()}
    with (expected / "azel.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["sat"][0] != "S"]
    numbers = [systems[row["sat"][0]] for row in rows], [int(row["sat"][1:]) for row in rows]
    states = orbits.states(*numbers, int(rows[0]["gps_week"]), [float(row["tow_s"]) for row in rows])
    north, east, down = ned_from_ecef @ (states.position_ecef - here).T
    azimuth, elevation = np.radians([[float(row["az_deg"]), float(row["el_deg"])] for row in rows]).T
    assert len(rows) >= 10
    assert np.abs(np.arctan2(-down, np.hypot(north, east)) - elevation).max() < math.radians(0.06)
    assert np.abs(np.angle((north + 1j * east) / np.exp(1j * azimuth)) * np.cos(elevation)).max() < math.radians(0.06)


def test_orbits_clocks_and_frequencies_explain_a_real_receiver_s_ranges_and_dopplers(data):
    folder = data / "gnss" / "mosaic-static-1m"
    epoch = next(read_observations(folder / "base.obs"))
    latitude, longitude, height = map(float, (folder / "base_position.txt").read_text().split())
    position = math.radians(latitude), math.radians(longitude), height
    here, states = (
        earth.ecef_from_position(position),
        sent_from(Orbits(read_navigation(folder / "base.nav"), keep_all=True), epoch),
    )
    lines = states.position_ecef - here
    distance = np.linalg.norm(lines, axis=1)
    high = -lines @ earth.ned_from_ecef(position)[2] / distance > 0.3
    sagnac = earth.ROTATION_RATE * np.cross(states.position_ecef, here)[:, 2] / SPEED_OF_LIGHT
    ranges = epoch.pseudorange - distance - sagnac + SPEED_OF_LIGHT * states.clock
    rates = epoch.doppler * SPEED_OF_LIGHT / frequency(epoch.system, epoch.signal, epoch.channel)
    rates += (states.velocity_ecef * lines).sum(axis=1) / distance - SPEED_OF_LIGHT * states.clock_rate
    assert set(epoch.system[high]) == set(SYSTEMS)
    assert {1, 3, 59} <= set(epoch.satellite[high & (epoch.system == System.BEIDOU)])
    assert (
        np.ptp(ranges[high & (band(epoch.system, epoch.signal) == 1)]) < 50
    )  # a solar maximum's ionosphere, and group delays
    assert np.ptp(rates[high]) < 0.2


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_fast_lookup_agrees_with_the_orbit_equations(system):
    ephemeris = first_of(system)
    tows = np.random.default_rng(0).uniform(-1000, 1000, 40)
    states = Orbits([ephemeris]).states([system] * 40, [ephemeris.satellite] * 40, 2400, tows)
    for k, tow in enumerate(tows):
        before, now, after = propagate([ephemeris], START, tow + np.array([-0.05, 0, 0.05]))[0]
        np.testing.assert_allclose(states.position_ecef[k], now[:3], rtol=0, atol=2e-3)
        np.testing.assert_allclose(states.velocity_ecef[k], (after - before)[:3] / 0.1, rtol=0, atol=1e-4)
        assert states.clock[k] == pytest.approx(now[3], abs=1e-14)


def test_a_time_may_be_counted_from_either_week():
    orbits = Orbits([first_of(System.GPS)])
    early, late = orbits.states([0], [1], 2399, WEEK - 0.07), orbits.states([0], [1], 2400, -0.07)
    np.testing.assert_allclose(early.position_ecef, late.position_ecef, rtol=0, atol=1e-6)


def test_what_is_missing_stale_or_out_of_range_is_not_known():
    orbits = Orbits([first_of(System.GPS), first_of(System.GLONASS)])
    asked = [
        (0, 1, 0),
        (0, 2, 0),
        (0, 1, 86400),
        (6, 1, 7200),
        (0, 1, math.nan),
        (0, 1, math.inf),
        (6, 255, 0),
        (99, 1, 0),
    ]
    system, satellite, tow = zip(*asked, strict=True)
    states = orbits.states(system, satellite, 2400, tow)
    assert states.known.tolist() == [True] + [False] * 7
    assert np.isnan(states.position_ecef[1:]).all()
    assert len(orbits.states(np.zeros(0, int), np.zeros(0, int), 2400, 0.0).known) == 0


def test_a_satellite_is_dropped_as_soon_as_it_says_it_is_unhealthy():
    orbits = Orbits([first_of(System.GPS, -1)])
    assert orbits.states([0], [1], 2400, 0).known[0]
    assert orbits.add(replace(first_of(System.GPS), healthy=False))
    assert not orbits.states([0], [1], 2400, 0).known[0]


def test_live_orbits_stay_small_and_count_only_real_changes():
    orbits, satellite = Orbits(), constellation(System.GALILEO, START)[0]
    changes = sum(orbits.add(satellite.ephemeris(START + t)) for t in range(0, 86400, 300))
    assert (changes, len(orbits.ephemerides)) == (144, 2)
    assert not orbits.add(replace(satellite.ephemeris(START), root_axis=0.0))


def test_saved_orbits_come_back_exactly_and_a_newer_or_damaged_file_is_refused():
    orbits = Orbits(map(first_of, SYSTEMS))
    dumped = json.loads(json.dumps(orbits.dump()))
    assert Orbits.restore(dumped).ephemerides == orbits.ephemerides
    with pytest.raises(InputError, match="version 2"):
        Orbits.restore(dumped | {"version": 2})
    with pytest.raises(InputError, match="damaged"):
        Orbits.restore(dumped | {"ephemerides": [{"type": "kepler"}]})


@given(
    st.integers(0, 8),
    st.integers(0, 255),
    st.integers(0, 12),
    st.lists(st.integers(0, 2**32 - 1), max_size=16),
    st.floats(),
)
def test_arbitrary_words_give_no_orbit(system, satellite, signal, words, tow):
    assert not Orbits().add_words(NavigationWords(0, system, satellite, signal, 0, tuple(words)), 2400, tow)


def test_signals_that_are_not_known_have_no_frequency_or_band():
    system, signal = [6, 6, 3, 0, 1, 200], [0, 2, 4, 200, 0, 0]
    np.testing.assert_equal(
        frequency(system, signal, [-7, 6, 0, 0, 0, 0]), [1598.0625e6, 1248.625e6, 1268.52e6] + [np.nan] * 3
    )
    assert band(system, signal).tolist() == [1, 2, 6, 0, 0, 0]
