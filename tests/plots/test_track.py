import numpy as np
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.hil.world.sensors import simulate
from ahrsd.plots.track import draw_track, plot_track
from tests.estimators.mekf.scenes import named, run


def test_the_plot_shows_angles_with_bands_biases_and_sources():
    track = run(*simulate(named("mid-turn"), end=10)).track
    roll, _, heading, _, gyro, accel, sources = draw_track(track).axes
    np.testing.assert_allclose(roll.lines[0].get_ydata(), np.degrees(rotation.to_euler(track.quaternion)[:, 0]))
    band = roll.collections[1].get_paths()[0].vertices
    assert np.isclose(np.ptp(band[band[:, 0] == band[:, 0].max(), 1]), 6 * np.degrees(track.sigma[-1, 0]))
    assert heading.get_ylabel().startswith("true heading")
    assert len(gyro.lines) == len(accel.lines) == 3
    assert "gnss velocity" in [label.get_text() for label in sources.get_yticklabels()]


def test_a_track_that_never_aligned_still_draws(tmp_path):
    rows, truth = simulate(named("rest"), end=1)
    plot_track(run(replace(rows, accel=rows.accel * np.nan), truth).track, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_log_s_own_attitude_is_drawn_beside_ours():
    track = run(*simulate(named("rest"), end=1)).track
    own = np.tile(rotation.from_euler(np.radians([40, 0, 0])), (len(track.t), 1))
    roll = draw_track(track, own).axes[0]
    np.testing.assert_allclose(roll.lines[1].get_ydata(), 40)
    assert roll.get_ylim()[1] > 40
