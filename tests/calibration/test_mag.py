import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

from ahrsd.calibration import ellipsoid
from ahrsd.calibration.fit import Refused, spread
from ahrsd.calibration.mag import Companions, fit_mag
from ahrsd.calibration.mag_axes import SQUARE_AXES
from tests.calibration.sessions import FIELD_NED, HARD_IRON, SOFT_IRON, Session, degrees_apart, euler, swing

TUMBLE = Session().tumble()
READ, IDEAL = TUMBLE.read(), TUMBLE.ideal()


def heading_error(fit, raw, ideal):
    """The largest, in degrees, when level."""
    x, y, _ = fit.corrected(raw).T
    return np.degrees(np.abs(np.angle((x + 1j * y) / (ideal[:, 0] + 1j * ideal[:, 1])))).max()


def patch():
    random = np.random.default_rng(0)
    return Rotation.from_rotvec(random.uniform(-0.3, 0.3, (900, 3))).apply(FIELD_NED) + random.normal(0, 0.3, (900, 3))


def field_error(fit, raw):
    corrected = fit.corrected(raw)
    return np.degrees(
        np.arccos(
            np.mean((corrected * IDEAL.mag).sum(1) / np.linalg.norm(corrected, axis=1)) / np.linalg.norm(FIELD_NED)
        )
    )


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e3])
def test_a_tumble_gives_hard_and_soft_iron_in_any_unit(unit):
    fit = fit_mag(READ.mag * unit)
    assert fit.verdict == "good"
    assert fit.offset / unit == pytest.approx(HARD_IRON, abs=0.05)
    assert fit.matrix @ SOFT_IRON == pytest.approx(np.eye(3) * np.cbrt(np.linalg.det(SOFT_IRON)), abs=0.002)


@pytest.mark.parametrize("kind", ["scattered", "huge", "one stuck value", "a magnet for a while", "inside"])
def test_outliers_leave_the_fit_nearly_unchanged(kind):
    raw, random = READ.mag.copy(), np.random.default_rng(1)
    rows = np.arange(1000, 1120) if kind == "a magnet for a while" else random.choice(len(raw), 120, replace=False)
    raw[rows] = {
        "scattered": raw[rows] + random.normal(0, 60, (120, 3)),
        "huge": random.uniform(-4900, 4900, (120, 3)),
        "one stuck value": -4096.0,
        "a magnet for a while": raw[rows] + (70.0, 20.0, 0.0),
        "inside": HARD_IRON + random.normal(0, 5, (120, 3)),
    }[kind]
    fit = fit_mag(raw)
    assert fit.verdict == "good"
    assert fit.offset == pytest.approx(HARD_IRON, abs=0.1)
    assert 90 <= fit.facts["outliers"] <= 125  # 120 were spoilt; some land near the sphere, and noise adds a few


def test_a_quiet_rest_at_an_extreme_is_not_saturation():
    raw = np.round(np.vstack([np.tile(READ.mag[READ.mag[:, 2].argmax()], (3000, 1)), READ.mag]))
    assert fit_mag(raw).verdict == "good"


def test_a_long_rest_does_not_outvote_the_turning():
    assert fit_mag(Session().rest(600).tumble(15).read().mag).offset == pytest.approx(HARD_IRON, abs=0.3)


@pytest.mark.parametrize("model", ["axis-aligned", "min-max"])
def test_the_thesis_models_fit_scale_but_not_cross_terms(model):
    raw = IDEAL.mag * (1.2, 0.9, 1.0) + HARD_IRON + np.random.default_rng(0).normal(0, 0.3, IDEAL.mag.shape)
    fit = fit_mag(raw, model)
    assert spread(fit.corrected(raw)) < 1.0
    assert np.count_nonzero(fit.matrix) == 3
    assert spread(fit_mag(READ.mag, model).corrected(READ.mag)) > 3


def test_half_a_sphere_is_within_its_stated_uncertainty():
    fit = fit_mag(READ.mag[IDEAL.mag[:, 2] > 0])
    assert (np.abs(fit.offset - HARD_IRON) < 3.5 * fit.offset_sigma).all()


@pytest.mark.parametrize("degrees", [5, 10, 35, 50])
def test_a_swing_with_some_tilting_is_never_confidently_wrong(degrees):
    random = np.random.default_rng(degrees)
    session = Session()
    for heading in range(0, 720, 40):
        session.move(euler(*random.uniform(-degrees, degrees, 2), heading))
    fit = fit_mag(session.read().mag)
    assert (np.abs(fit.offset - HARD_IRON) < 3.5 * fit.offset_sigma).all()
    assert fit.verdict == "partial" or fit.offset == pytest.approx(HARD_IRON, abs=1.5)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (lambda: READ.mag[:8], "Too few samples"),
        (lambda: Session().rest(30).read().mag, "hardly"),
        (lambda: np.round(Session().rest(30).read().mag), "hardly"),
        (lambda: np.ones((500, 3)), "hardly"),
        (lambda: np.random.default_rng(0).uniform(-50, 50, (2000, 3)), "no ellipsoid"),
        (lambda: swing(80).read().mag, "half a"),
        (lambda: patch(), "half a|too few directions|hardly"),
        (lambda: np.outer(np.linspace(-1, 1, 500), (1, 2, 3)), "half a"),
        (lambda: np.clip(READ.mag - HARD_IRON, -30, 30), "saturated"),
    ],
    ids=["few", "still", "still counts", "stuck", "random", "short arc", "small patch", "a line", "saturated"],
)
def test_data_that_cannot_support_a_fit_is_refused(raw, cause):
    with pytest.raises(Refused, match=cause):
        fit_mag(raw())


def test_some_saturation_is_left_out_and_named():
    fit = fit_mag(np.minimum(READ.mag, [80, 200, 200]))
    assert (fit.verdict, "saturated" in fit.reason) == ("partial", True)
    assert fit.offset == pytest.approx(HARD_IRON, abs=0.2)


def test_all_48_square_axes_are_found_mirror_images_included():
    for axes in SQUARE_AXES:
        raw = READ.mag @ axes
        fit = fit_mag(raw[::12], known=Companions(READ.accel[::12], northern=True))
        assert fit.facts["mirrored"] == (np.linalg.det(axes) < 0)
        assert field_error(fit, raw) < 0.8  # a regression bound


@pytest.mark.parametrize("sensors", [("accel",), ("gyro",), ("accel", "gyro")])
def test_axes_at_an_odd_angle_are_found_from_either_inertial_sensor(sensors):
    axes = euler(25, -10, 130).as_matrix()
    fit = fit_mag(READ.mag @ axes, known=Companions(**{name: getattr(READ, name) for name in sensors}))
    assert degrees_apart(fit.matrix @ axes.T @ SOFT_IRON, np.eye(3)) < 1.0


def test_the_hemisphere_tells_a_mirror_image_from_a_turn():
    southern = TUMBLE.attitudes.inv().apply(FIELD_NED * (1, 1, -1))
    assert fit_mag(southern, known=Companions(READ.accel)).facts["axes"] == ["+X", "+Y", "+Z"]
    turned = southern * (-1, -1, 1)
    assert fit_mag(turned, known=Companions(READ.accel, northern=False)).facts["axes"] == ["-X", "-Y", "+Z"]
    unsaid = fit_mag(turned, known=Companions(READ.accel))
    assert (unsaid.verdict, "--hemisphere south" in unsaid.reason) == ("partial", True)


def test_an_imu_that_was_not_turned_with_it_gives_no_axes():
    accel, gyro, _ = Session().tumble(seed=5).read()
    fit = fit_mag(READ.mag, known=Companions(accel, gyro))
    assert (fit.verdict, "axes" in fit.facts) == ("partial", False)


@pytest.mark.parametrize("with_imu", [False, True])
def test_a_level_swing_fits_the_plane_and_says_the_vertical_was_not_observed(with_imu):
    read, ideal = swing().read(), swing().ideal().mag
    fit = fit_mag(read.mag, known=Companions(read.accel, read.gyro) if with_imu else Companions())
    assert (fit.verdict, fit.facts["unobserved_axis"]) == ("partial", "Z")
    assert "vertical (Z) was not observed" in fit.reason
    assert heading_error(fit, ideal @ SOFT_IRON.T + HARD_IRON, ideal) < 0.5
    assert (np.abs(fit.offset - HARD_IRON)[2] < fit.offset_sigma[2]).all()


def test_a_swing_holds_for_a_sensor_mounted_at_an_angle():
    mounting = euler(100, 20, 0)
    session = swing(start=mounting)
    read, ideal = session.read(), session.ideal().mag
    fit = fit_mag(read.mag, known=Companions(read.accel, read.gyro))
    x, y, _ = mounting.apply(fit.corrected(ideal @ SOFT_IRON.T + HARD_IRON)).T
    north, east, _ = mounting.apply(ideal).T
    assert np.degrees(np.abs(np.angle((x + 1j * y) / (north + 1j * east)))).max() < 0.7  # a regression bound


def test_a_swing_on_rough_ground_with_outliers_still_fits():
    session = swing()
    random = np.random.default_rng(0)
    rocking = Rotation.from_rotvec(
        np.sin(np.arange(len(session.attitudes))[:, None] * (0.031, 0.043, 0)) * 2, degrees=True
    )
    raw = (session.attitudes * rocking).inv().apply(FIELD_NED) @ SOFT_IRON.T + HARD_IRON
    raw[::15] += random.normal(0, 50, raw[::15].shape)
    ideal = session.ideal().mag
    assert heading_error(fit_mag(raw), ideal @ SOFT_IRON.T + HARD_IRON, ideal) < 2


def test_a_swing_keeps_the_vertical_and_the_axes_of_an_earlier_tumble():
    axes = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 1]])
    bench = fit_mag(READ.mag @ axes, known=Companions(READ.accel, READ.gyro, northern=True))
    read, vehicle_iron = swing().read(), np.array([6.0, -9.0, 0.0])
    known = Companions(read.accel, read.gyro)
    with pytest.raises(Refused, match="axes are not the IMU's"):
        fit_mag(read.mag @ axes + vehicle_iron, known=known)
    fit = fit_mag(read.mag @ axes + vehicle_iron, "swing", known._replace(earlier=(bench.offset, bench.matrix)))
    assert field_error(fit, READ.mag @ axes + vehicle_iron) < 1.5  # a regression bound


def test_a_swing_guesses_the_vertical_from_the_dip():
    read = swing().read()
    fit = fit_mag(read.mag, known=Companions(read.accel, read.gyro, down_over_level=FIELD_NED[2] / FIELD_NED[0]))
    assert fit.corrected(read.mag)[:, 2].mean() == pytest.approx(FIELD_NED[2], abs=1.5)
    assert fit.facts["vertical_observed"] is False


def test_a_swing_refuses_the_full_model():
    with pytest.raises(Refused, match="one plane"):
        fit_mag(swing().read().mag, "full")


@pytest.mark.parametrize("parameters", [(0.1, -0.2, 1.1, 0.1, -0.1), (0.1, -0.2, 0.3, 1.1, 0.1, -0.1, 0.05, 0.1, -0.2)])
def test_the_jacobian_of_the_distances_matches_finite_differences(parameters):
    parameters, points = np.array(parameters), np.random.default_rng(0).normal(size=(20, 2 + len(parameters) // 9))
    numerical = approx_fprime(parameters, ellipsoid._distances, 1e-8, points)
    np.testing.assert_allclose(ellipsoid._jacobian(parameters, points), numerical, atol=1e-5)
