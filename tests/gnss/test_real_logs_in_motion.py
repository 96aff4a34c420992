"""Real receivers' noise, slips and clocks, with a known motion added."""

import subprocess

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import rotation
from ahrsd.gnss.signals import frequency
from ahrsd.hil.receivers.messages import rxm_rawx
from benchmarks.carrier_logs import M8P, MOSAIC, only_gps_l1, read_pairs
from benchmarks.carrier_motion import add_motion, run


def first_epochs(data, recording, count):
    pairs, orbits = read_pairs(data, recording)
    return [tuple(only_gps_l1(each, range(33)) for each in pair) for pair in pairs[:count]], orbits


@pytest.mark.parametrize(("recording", "count"), [(M8P, 16), (MOSAIC, 50)], ids=["m8p", "mosaic"])
def test_motion_costs_no_fixes_and_little_accuracy(data, recording, count):
    pairs, orbits = first_epochs(data, recording, count)
    still = run(recording, pairs, orbits, "at rest")
    for motion in ("turning and spinning", "banking in flight"):
        moving = run(recording, pairs, orbits, motion)
        assert (moving.fixed, moving.wrong) == (still.fixed, 0)
        assert moving.level < 1.2 * still.level  # a regression bound


def test_rtklib_finds_the_motion_that_was_added(data, program, tmp_path):
    trajectory, moved = add_motion(MOSAIC, *first_epochs(data, MOSAIC, 45), "turning and spinning")
    for name, epochs in zip(("base", "rover"), zip(*moved, strict=True), strict=True):
        stated = (replace(each, sigma_phase=np.full(len(each.phase), 0.004)) for each in epochs)  # RINEX has none
        (tmp_path / f"{name}.ubx").write_bytes(b"".join(map(rxm_rawx, stated)))
        subprocess.run([program("convbin"), "-v", "3.04", f"{name}.ubx"], cwd=tmp_path, check=True, capture_output=True)
    options = ["-p", "4", "-f", "1", "-m", "10", "-a"]
    command = [program("rnx2rtkp"), *options, "rover.obs", "base.obs", MOSAIC.navigation(data)]
    printed = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    east, north, up, quality = np.loadtxt(printed.splitlines(), comments="%", usecols=(2, 3, 4, 5)).T
    truth = rotation.rotate(trajectory.attitude([base.t for base, _ in moved]), MOSAIC.antennas()[1])
    assert (quality == 1).mean() > 0.9  # RTKLIB takes a few epochs to fix
    assert np.abs(np.column_stack([north, east, -up]) - truth)[quality == 1].max() < 0.02


def test_the_added_doppler_is_the_rate_of_the_added_range(data):
    pairs, orbits = first_epochs(data, MOSAIC, 30)
    _, moved = add_motion(MOSAIC, pairs, orbits, "banking in flight")
    phase, doppler = (
        np.array(
            [getattr(after[1], name) - getattr(before[1], name) for before, after in zip(pairs, moved, strict=True)]
        )
        for name in ("phase", "doppler")
    )
    simpson = (doppler[:-2] + 4 * doppler[1:-1] + doppler[2:]) / 3
    wavelength = 299792458 / frequency(0, 0)
    assert np.nanmax(np.abs(doppler)) * wavelength > 30
    assert np.nanmax(np.abs(phase[2:] - phase[:-2] + simpson)) * wavelength < 0.1
