import collections
import itertools
import math

import msgspec
import numpy as np
import pytest

from ahrsd.earth import utc_from_gps
from ahrsd.gnss.orbits.ephemeris import propagate
from ahrsd.gnss.orbits.navigation.assembler import Assembler
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.hil.world.broadcast import navigation_words
from ahrsd.hil.world.manoeuvres import Leg, hold
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from ahrsd.logs.rinex import read_navigation
from ahrsd.samples import System
from tests.hil.rtklib import convert

JAPAN = (math.radians(35), math.radians(137), 100.0)
"""All five systems are in view there, with BeiDou's geostationary satellites."""


def receiver_under(systems="GECJR", bands=(1, 2), **place):
    return SimulatedReceiver(Sky(hold([Leg(2)], origin=JAPAN, **place), systems, bands), 0, (0, 0, 0))


def heard(receiver, t):
    satellites = zip(receiver.sky.satellites, receiver.hears(t), strict=True)
    return {(each.system, each.number): each for each, tracked in satellites if tracked}


def listen(receiver, start, end):
    for t in range(start, end):
        for words in navigation_words(receiver.sky, receiver, t, t + 1):
            yield t + 1, words


def assert_same_orbits(ephemerides, receiver, t):
    satellites = heard(receiver, t)
    assert {(each.system, each.satellite) for each in ephemerides} >= set(satellites)
    now = receiver.sky.start + t
    for each in ephemerides:
        if satellite := satellites.get((each.system, each.satellite)):
            decoded, true = propagate([each, satellite.ephemeris(now)], now, np.zeros(1))[:, 0]
            assert np.linalg.norm(decoded[:3] - true[:3]) < 2.0, each
            assert abs(decoded[3] - true[3]) < 2e-9, each


@pytest.mark.parametrize("utc", [1781870400.0, utc_from_gps(2500, -31.0), utc_from_gps(3072, 7.0)])
def test_every_satellite_in_view_is_decoded_within_a_minute_even_as_the_week_rolls_over(utc):
    receiver, orbits = receiver_under(utc=utc), Orbits()
    for t, words in listen(receiver, 0, 75):
        orbits.add_words(words, *receiver.sky.gps_time(t))
    assert {each.system for each in orbits.ephemerides} == set(System) - {System.SBAS, System.NAVIC}
    assert_same_orbits(orbits.ephemerides, receiver, 0)


def test_rtklib_decodes_the_same_orbits(program, tmp_path):
    receiver = receiver_under()
    converted = convert(program, receiver, 95, tmp_path / "sky")
    assert (System.BEIDOU, 1) in heard(receiver, 0)
    assert_same_orbits(read_navigation(converted.with_suffix(".nav")), receiver, 0)


def test_pieces_come_at_each_system_s_real_rate_however_the_time_is_divided():
    receiver = receiver_under(bands=(1,))
    steps = np.arange(0, 30.01, 0.2).tolist()
    pieces = [w for span in itertools.pairwise(steps) for w in navigation_words(receiver.sky, receiver, *span)]
    counts = collections.Counter((each.system, each.satellite) for each in pieces)
    for system, number in heard(receiver, 0).keys() & heard(receiver, 30).keys():
        geostationary = system == System.BEIDOU and number <= 5
        assert counts[system, number] == (50 if geostationary else 15 if system in (2, 6) else 5)


def test_a_jammed_receiver_hears_nothing():
    receiver = receiver_under()
    receiver.jammed = True
    assert navigation_words(receiver.sky, receiver, 0, 30) == []


@pytest.mark.parametrize(("system", "number"), [("G", None), ("J", None), ("E", None), ("R", None), ("C", 1), ("C", 7)])
def test_no_single_wrong_bit_changes_an_ephemeris(system, number):
    receiver = receiver_under(system, bands=(1,))
    number = number or next(iter(heard(receiver, 0)))[1]
    pieces = [(receiver.sky.start + t, each) for t, each in listen(receiver, 60, 125) if each.satellite == number]

    def decode(pieces):
        assembler = Assembler()
        return next(filter(None, (assembler.add(each, now) for now, each in pieces)), None)

    clean = decode(pieces)
    while decode(pieces[:-1]):
        pieces.pop()
    *before, (now, last) = pieces
    outcomes = collections.Counter()
    for bit in range(32 * len(last.words)):
        words = tuple(word ^ (place == bit // 32) << bit % 32 for place, word in enumerate(last.words))
        outcomes[decode([*before[-50:], (now, msgspec.structs.replace(last, words=words))])] += 1
    assert clean
    assert set(outcomes) == {None, clean}
    assert outcomes[None] >= 85


@pytest.mark.parametrize(("system", "change"), [("G", 7182), ("E", 582), ("C", 3596), ("R", 1800)])
def test_pieces_from_either_side_of_a_new_issue_are_never_mixed(system, change):
    receiver, random = receiver_under(system), np.random.default_rng(0)
    pieces = list(listen(receiver, change - 60, change + 120))
    epochs = collections.defaultdict(set)
    for _ in range(10):
        assembler = Assembler()
        for t, words in pieces:
            if random.random() < 0.7 and (ephemeris := assembler.add(words, receiver.sky.start + t)):
                epochs[ephemeris.satellite].add(ephemeris)
    assert max(map(len, epochs.values())) == 2
    assert_same_orbits(set().union(*epochs.values()), receiver, change)
