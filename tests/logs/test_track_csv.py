import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.estimators.base import track_of
from ahrsd.instruments.panel import with_panel_of
from ahrsd.logs.replay import Overview
from ahrsd.logs.track_csv import HEADER, csv_rows
from ahrsd.solution import Solution


def test_unknowns_are_empty_times_are_exact_and_heading_never_prints_as_360():
    almost_north = tuple(rotation.from_euler([0, 0, -1e-8]).tolist())
    t = np.array([1781870400.123456, 1 / 3])
    track = track_of(t, [Solution(0), Solution(1, almost_north, sigma=(0, 0, np.pi), tilt_valid=True)])
    before, after = (
        dict(zip(HEADER.strip().split(b","), row.split(b","), strict=True)) for row in csv_rows(track).split()
    )
    assert {name for name, cell in before.items() if cell} == {
        b"t",
        b"tilt_valid",
        b"heading_valid",
        b"heading_is_true",
    }
    assert [float(row[b"t"]) for row in (before, after)] == t.tolist()
    assert (after[b"heading"], after[b"sigma_heading"], after[b"tilt_valid"]) == (b"0.0", b"180.0", b"1")


def test_an_overview_of_a_long_track_stays_small_and_evenly_spaced():
    overview = Overview(most=100)
    for start in range(0, 7700, 77):
        track = track_of(np.arange(start, start + 77.0), [Solution(0)] * 77)
        overview.add(replace(track, sources={"gnss": np.ones(77, dtype=bool)} if start > 3000 else {}))
    assert overview.track.t.tolist() == list(range(0, 7700, 128))
    assert overview.track.sources["gnss"].tolist() == (overview.track.t >= 3003).tolist()


def test_the_panel_follows_the_first_releases_columns_in_degrees_and_si():
    panel = {"specific_force": (1, 2, 3), "slip": np.radians(4), "load_factor": 5, "velocity_ned": (6, 7, 8)}
    panel |= {"position": (np.radians(9.123456789), np.radians(190), 11), "pressure_altitude": 12, "vertical_speed": 13}
    solutions = [Solution(0, **panel)]
    row = csv_rows(with_panel_of(track_of(np.zeros(1), solutions), solutions)).split(b",")
    assert HEADER.split(b",")[17:19] == [b"gyro_bias_z", b"acceleration_x"]
    assert list(map(float, row[18:])) == [1, 2, 3, 4, 5, 6, 7, 8, 9.123456789, -170, 11, 12, 13]
