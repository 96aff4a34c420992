import contextlib
import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ahrsd.earth import WEEK
from ahrsd.errors import InputError
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.logs.rinex import is_rinex, read_navigation, read_observations


def header(kind, *lines, version="3.04"):
    lines = (f"{version:>9}{'':11}{kind:20}M", "RINEX VERSION / TYPE"), *lines, ("", "END OF HEADER")
    return "".join(f"{content:60}{label}\n" for content, label in lines)


def satellite(name, *values, flag=" "):
    cells = [
        " " * 16 if value is None else f"{value:14.3f}{flag if k == 1 else ' '}7" for k, value in enumerate(values)
    ]
    return (name + "".join(cells)).rstrip() + "\n"


def epoch(second, *lines, flag=0):
    return f"> 2024 06 23 00 00{second:11.7f}  {flag}{len(lines):3}\n" + "".join(lines)


def record(title, *values):
    cells = [title, *(f"{value:19.12E}".replace("E", "D") for value in values)]
    return "".join(("    " if k else "") + "".join(cells[k : k + 4]) + "\n" for k in range(0, len(cells), 4))


TYPES = [
    ("G    6 C1C L1C D1C S1C C2W L2W", "SYS / # / OBS TYPES"),
    ("R    2 C1C L1C", "SYS / # / OBS TYPES"),
    ("C    2 C2I L2I", "SYS / # / OBS TYPES"),
    ("  1 R07  5", "GLONASS SLOT / FRQ #"),
]
G05 = "G05", 21000000.125, 110000000.25, -512.5, 44.0
OBSERVATIONS = header("O", *TYPES) + "".join(
    epoch(
        second,
        satellite(*G05, 21000003.5, 85000000.75, flag=flag),
        satellite("R07", 2e7, 1e8),
        satellite("C01", 3.7e7, None),
    )
    for second, flag in enumerate(" 1 2")
)
KEPLER = (1e-4, 1e-12, 0, 72, -98, 4e-9, 1.7, -5e-6, 6e-3, 2e-6, 5153.6, 0, 3e-8, 2.5, -6e-8, 0.97, 353, 1.3, -8e-9)
KEPLER += (-3e-10, 1, 2320, 0, 2, 0, -1e-8, 72, 604000, 4)
RECORDS = [
    record("G05 2024 06 22 23 59 44", *KEPLER),
    record("C19 2024 06 23 00 00 00", *KEPLER),
    record("S33 2024 06 23 00 00 00", *[0] * 15),
    record("R07 2024 06 23 00 15 00", 9e-5, 0, 0, 25510, 0, 0, 0, 0, -0.2, 0, 5, 0, 3.5, 0, 0),
]
NAVIGATION = header("N") + "".join(RECORDS)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(content):
        path = tmp_path_factory.getbasetemp() / "some.rnx"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def test_observations_carry_signals_channels_and_lock(saved):
    epochs = list(read_observations(saved(OBSERVATIONS), 2))
    first = epochs[0]
    assert (first.receiver, first.week, first.tow, first.t) == (2, 2320, 0, 2320 * WEEK)
    assert np.column_stack([first.system, first.satellite, first.signal, first.channel]).tolist() == [
        *([0, 5, 0, 0], [0, 5, 18, 0], [6, 7, 0, 5], [3, 1, 1, 0])
    ]
    assert (first.pseudorange[0], first.phase[0], first.doppler[0], first.strength[0]) == G05[1:]
    assert np.isnan(first.phase[3])
    assert [each.lock_time[0] for each in epochs] == [64.5, 0, 1, 2]
    assert [each.half_cycle_resolved[0] for each in epochs] == [True, True, True, False]


def test_ephemerides_are_put_in_gps_time_across_the_end_of_a_week(saved):
    gps, beidou, glonass = read_navigation(saved(NAVIGATION))
    assert (gps.clock_epoch, gps.epoch, beidou.epoch, glonass.epoch) == tuple(
        2320 * WEEK + s for s in (-16, 0, 14, 918)
    )
    assert (gps.root_axis, gps.node_rate, glonass.channel, glonass.position_ecef) == (5153.6, -8e-9, 5, (25510e3, 0, 0))


def test_version_4_skips_the_messages_it_does_not_know(saved):
    titles = "> EPH G05 LNAV\n", "> EPH C19 CNV1\n", "> EPH S33 SBAS\n", "> EPH R07 FDMA\n"
    content = header("N", version="4.00") + "".join(map(str.__add__, titles, RECORDS))
    assert [each.satellite for each in read_navigation(saved(content))] == [5, 7]


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("Flight of Zoë\n\n" + text.replace("\n", "  \n\n")).encode("cp1252"),
        lambda text: text.lower().rstrip(),
    ],
)
def test_files_read_the_same_however_they_were_saved(saved, resave):
    assert is_rinex(saved(resave(NAVIGATION)))
    assert read_navigation(saved(resave(NAVIGATION))) == read_navigation(saved(NAVIGATION))
    assert repr(list(read_observations(saved(resave(OBSERVATIONS))))) == repr(
        list(read_observations(saved(OBSERVATIONS)))
    )


def test_events_scale_factors_and_other_time_systems_are_honoured(saved):
    more = ("G   10   1 L1C", "SYS / SCALE FACTOR"), (f"{'':48}BDT", "TIME OF FIRST OBS")
    new_types = f"{'G    2 L1C C1C':60}SYS / # / OBS TYPES\n"
    body = epoch(0, satellite(*G05)) + f">{'':30}4  1\n{new_types}" + epoch(1, satellite("G05", 50.0, 2e7), flag=1)
    first, second = read_observations(saved(header("O", *TYPES, *more) + body))
    assert (first.tow, first.phase[0], first.pseudorange[0]) == (14, 11000000.025, 21000000.125)
    assert (second.pseudorange[0], second.phase[0], second.lock_time[0]) == (2e7, 5.0, 0)


def test_a_file_cut_anywhere_never_gives_a_wrong_number(saved):
    whole = next(read_observations(saved(OBSERVATIONS)))
    true = {*whole.pseudorange.tolist(), *whole.phase.tolist()}
    for end in range(OBSERVATIONS.rindex(">"), len(OBSERVATIONS)):
        last = list(read_observations(saved(OBSERVATIONS[:end])))[-1]
        values = np.concatenate([last.pseudorange, last.phase])
        assert set(values[np.isfinite(values)]) <= true
    everything = read_navigation(saved(NAVIGATION))
    for end in range(len(NAVIGATION) - len(RECORDS[-1]), len(NAVIGATION)):
        assert read_navigation(saved(NAVIGATION[:end])) in (everything, everything[:-1])


def test_a_lost_epoch_line_does_not_put_two_epochs_under_one_time(saved, caplog):
    damaged = OBSERVATIONS.replace("> 2024 06 23 00 00  1.0", "  2024 06 23 00 00  1.0")
    epochs = list(read_observations(saved(damaged)))
    assert [(each.tow, each.lock_time[0]) for each in epochs] == [(2, 0), (3, 1)]
    assert "skipped 1 damaged record" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a RINEX file"),
        (b"\xb5\x62" * 5000, "not a RINEX file"),
        (NAVIGATION, "holds RINEX navigation data"),
        (header("O", version="2.11"), "version 2.11"),
        (f"{'3.0':20}{'COMPACT RINEX FORMAT':40}CRINEX VERS   / TYPE\n", "crx2rnx"),
        (OBSERVATIONS[:200], "no END OF HEADER"),
        (header("O", ("G    1 C1C", "SYS / # / OBS TYPES")), "no carrier phase"),
        (header("O", *TYPES), "no readable epoch"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "binary",
)
def test_a_file_that_cannot_be_used_says_why(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        list(read_observations(saved(content)))


@st.composite
def mangled(draw, text):
    content = text.encode()
    scraps = st.binary(max_size=8) | st.text("0123456789 .-DE>\nGRnaif", max_size=20).map(str.encode)
    for scrap in draw(st.lists(scraps, min_size=1, max_size=4)):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + scrap + content[start + draw(st.sampled_from([0, len(scrap), 70])) :]
    return gzip.compress(content)[: draw(st.integers(0, 600))] if draw(st.integers(0, 5)) == 0 else content


@settings(max_examples=300)
@given(mangled(OBSERVATIONS))
def test_mangled_observations_are_read_soundly_or_refused(saved, content):
    with contextlib.suppress(InputError):
        for each in read_observations(saved(content)):
            assert 0 <= each.tow < WEEK
            assert (each.satellite > 0).all()
            assert not np.isinf([each.pseudorange, each.phase, each.strength]).any()


@settings(max_examples=300)
@given(mangled(NAVIGATION))
def test_mangled_ephemerides_are_orbits_or_refused(saved, content):
    with contextlib.suppress(InputError):
        for each in read_navigation(saved(content)):
            states = Orbits([each]).states([each.system], [each.satellite], 0, each.epoch)
            assert np.isfinite(states.position_ecef).all() == each.healthy
