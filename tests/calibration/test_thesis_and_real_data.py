import numpy as np
import pytest
from scipy.stats import binom, norm

from ahrsd.calibration.fit import spread
from ahrsd.calibration.imu import fit_imu
from ahrsd.calibration.mag import Companions, fit_mag
from ahrsd.logs.sensor_csv import read_sensor_rows
from benchmarks.calibration import against_imucal, study


def test_draws_of_the_thesis_error_model_are_recovered_within_their_uncertainty():
    """The limits are what Gaussian errors exceed once in 1000 runs. benchmarks/calibration.py makes 200 draws."""
    result = study(40, seconds=5, tumble_samples=600)
    everything = np.concatenate(list(result.scores.values()))
    for name, scores in (result.scores | {"all": everything}).items():
        for sigmas in 2, 3:
            # A symmetric matrix gives the same error twice.
            most = 2 * binom.isf(0.001, len(scores) // 2, 2 * norm.sf(sigmas))
            assert (np.abs(scores) > sigmas).sum() <= most, name
        assert name == "accel misalignment" or scores.std() > 0.4, f"{name} is stated far too timidly"
    assert np.median(result.tilt) < 0.1
    assert np.median(result.heading) < 0.5
    assert result.outlier_shift.max() < 0.3  # a regression bound


def test_a_real_tumble_in_counts_ends_within_2_1_per_cent(data):
    field = np.loadtxt(data / "calibration/mag_out.txt")
    assert spread(fit_mag(field).corrected(field)) <= 2.1


@pytest.mark.parametrize("name", ["annotated_session.csv", "example_ferraris_session.csv"])
def test_real_six_face_sessions_agree_with_imucal(data, name):
    scores = against_imucal(data / "calibration", name)
    if name == "annotated_session.csv":
        # Its turns were made 1.5° off the faces, as its accelerometer shows. imucal takes them to be square.
        assert np.abs(scores.pop("gyro misalignment")).max() < 4
    assert {part: worst for part, each in scores.items() if (worst := np.abs(each).max()) > 2} == {}


def test_real_arbitrary_poses_fitted_on_one_half_hold_on_the_other(data):
    accel = np.loadtxt(data / "calibration/xsens_acc.mat")[:, 1:]
    first, second = fit_imu(accel[:28000], rate=100.0).accel, fit_imu(accel[28000:], rate=100.0).accel
    assert spread(first.corrected(second.poses)) < 0.1


def test_mirrored_axes_are_found_in_a_real_recording(data):
    rows = list(read_sensor_rows(data / "handheld/21_undisturbed_fast_combined.csv.gz"))
    accel, gyro, mag = (np.vstack([getattr(each, name) for each in rows]) for name in ("accel", "gyro", "mag"))
    fit = fit_mag(mag[:, [1, 0, 2]] + (25, -60, 10), known=Companions(accel, gyro, northern=True))
    assert fit.facts["axes"] == ["+Y", "+X", "+Z"]
    assert fit.offset == pytest.approx((25, -60, 10), abs=1.5)
