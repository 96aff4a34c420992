import contextlib
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from ahrsd.calibration import store
from ahrsd.cli.main import build_app
from ahrsd.errors import InputError
from tests.calibration.sessions import (
    ACCEL_BIAS,
    GRAVITY,
    GYRO_BIAS,
    HARD_IRON,
    Session,
    euler,
    six_faces,
    swing,
    write_csv,
)

FACES, TUMBLE = six_faces().read(), Session().tumble(20).read()


def calibrate(*arguments):
    return CliRunner().invoke(build_app("calibrate"), ["calibrate", *map(str, arguments)], catch_exceptions=False)


def printed(*arguments):
    return json.loads(calibrate(*arguments, "--json").stdout)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("mag_out.txt", "mag"),
        ("xsens_acc.mat", "imu"),
        ("annotated_session.csv", "imu"),
        ("example_ferraris_session.csv", "imu"),
    ],
)
def test_every_real_recording_calibrates_as_it_is(data, name, command):
    assert printed(command, data / "calibration" / name)["verdict"] == "good"


def test_with_a_file_and_json_it_only_prints_and_the_fit_applies_as_documented(tmp_path, ahrsd_command):
    np.savetxt(tmp_path / "mag.txt", np.round(TUMBLE.mag / 0.15), "%d")
    result = ahrsd_command("calibrate", "mag", "mag.txt", "--json", "--out", "calibration.json", cwd=tmp_path)
    fit = json.loads(result.stdout)
    sizes = np.linalg.norm([np.dot(fit["matrix"], raw - fit["offset"]) for raw in TUMBLE.mag / 0.15], axis=1)
    assert sizes.std() / sizes.mean() < 0.008  # 0.3 µT of noise on 49 µT is 0.6%
    assert sizes.mean() == pytest.approx(fit["field_strength"], rel=0.001)
    assert (result.returncode, [each.name for each in tmp_path.iterdir()]) == (0, ["mag.txt"])
    assert "nothing is saved" in result.stderr


@pytest.mark.parametrize("command", ["imu", "mag", "level", "temperature"])
def test_a_refusal_has_no_fit_fails_and_saves_nothing(tmp_path, command):
    path = write_csv(tmp_path / "still.csv", Session().rest(5).read())
    result = calibrate(command, path, "--json")
    assert (result.exit_code, json.loads(result.stdout)["verdict"]) == (1, "refused")
    assert "offset" not in result.stdout
    assert calibrate(command, path, "--out", tmp_path / "c.json").exit_code == 1
    assert not (tmp_path / "c.json").exists()


def test_a_file_in_g_and_degrees_is_printed_in_those_and_saved_in_si(tmp_path):
    path, out = tmp_path / "faces.txt", tmp_path / "c.json"
    np.savetxt(path, np.c_[10 * np.arange(len(FACES.accel)), FACES.accel / GRAVITY, np.degrees(FACES.gyro)], "%.5g")
    fit = printed("imu", path)
    assert fit["accel"]["offset"] == pytest.approx(ACCEL_BIAS / GRAVITY, abs=5e-4)
    assert fit["gyro"]["offset"] == pytest.approx(np.degrees(GYRO_BIAS), abs=0.02)
    calibrate("imu", path, "--out", out)
    assert store.load(out).imu.accel.offset == pytest.approx(ACCEL_BIAS, abs=0.005)
    assert store.load(out).imu.gyro.offset == pytest.approx(GYRO_BIAS, abs=3e-4)


def test_counts_are_saved_only_once_their_size_is_given(tmp_path):
    path, out = tmp_path / "[red]mag.txt", tmp_path / "c.json"
    np.savetxt(path, np.round(TUMBLE.mag / 0.15), "%d")
    result = calibrate("mag", path, "--out", out)
    assert (result.exit_code, "--mag-unit" in result.stdout, out.exists()) == (0, True, False)
    calibrate("mag", path, "--out", out, "--mag-unit", "0.15uT")
    assert store.load(out).mag.field.offset == pytest.approx(HARD_IRON, abs=0.2)


def test_a_short_gap_in_a_turn_does_not_change_gyro_scale(tmp_path):
    path = write_csv(tmp_path / "turn.csv", six_faces().turn([0, 0, 360], 4).rest().read(), ("gyro", "accel"))
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2900] + lines[2908:]))
    gyro = printed("imu", path)["gyro"]
    assert (gyro["turns"], gyro["matrix"][0][0]) == (1, pytest.approx(1, abs=0.002))


def warm_up(path):
    degrees = np.linspace(10, 30, 2000)
    np.savetxt(
        path,
        np.c_[np.random.default_rng(0).normal(0, 0.002, (2000, 3)) + 1e-3 * degrees[:, None], degrees],
        header="gx gy gz temp",
    )
    return path


RECORDINGS = {
    "imu": lambda path: write_csv(path, FACES),
    "mag": lambda path: write_csv(path, swing(400, 10).read()),
    "level": lambda path: write_csv(path, Session().rest().poses([euler(pitch=20)]).read()),
    "noise": lambda path: write_csv(path, Session().rest(20).read()),
    "temperature": warm_up,
}


@pytest.mark.parametrize("command", RECORDINGS)
def test_every_fit_gives_verdict_residuals_uncertainty_a_picture_and_a_section(tmp_path, command):
    path = RECORDINGS[command](tmp_path / "recording.csv")
    text = calibrate(command, path, "--plot", tmp_path / "fit.svg", "--out", tmp_path / "c.json").stdout
    section = getattr(store.load(tmp_path / "c.json"), command)
    for part in (f": {section.verdict}", " before, ", "±"):
        assert part in text
    assert section.reason[:25] in (tmp_path / "fit.svg").read_text()
    fit = printed(command, path)
    assert {"offset", "matrix", "verdict", "reason", "model", "residual"} <= fit.get("accel", fit).keys()


def test_a_terminal_without_utf_8_still_gets_the_result(tmp_path):
    arguments = ["calibrate", "noise", str(RECORDINGS["noise"](tmp_path / "rest.csv"))]
    assert "rad/s/?Hz" in CliRunner(charset="latin-1").invoke(build_app("calibrate"), arguments).stdout


def test_a_refusal_is_drawn_too(tmp_path):
    calibrate("imu", write_csv(tmp_path / "moving.csv", TUMBLE), "--plot", tmp_path / "why.svg")
    assert "Refused. The sensor was moving" in (tmp_path / "why.svg").read_text()


@pytest.mark.parametrize(
    ("command", "heading", "options", "cause"),
    [
        ("mag", "ax,ay,az", [], "no magnetometer columns"),
        ("noise", "gx,gy,gz", [], "--rate"),
        ("imu", "ax,ay,az", ["--accel-unit", "furlongs"], "choose from m/s2, g"),
        ("imu", "ax,ay,az", ["--plot", "fit.doc"], r"\.png"),
        ("imu", "# ahrsd samples: 2\nax,ay,az", [], "upgrade"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, command, heading, options, cause):
    np.savetxt(tmp_path / "file.csv", FACES.accel[:50], delimiter=",", header=heading, comments="")
    with pytest.raises(InputError, match=cause):
        calibrate(command, tmp_path / "file.csv", *options)


@pytest.mark.parametrize("command", RECORDINGS)
@pytest.mark.parametrize("count", [1, 13, 130])
def test_dead_or_senseless_samples_never_give_a_fit(tmp_path, command, count):
    random = np.random.default_rng(0)
    for values in (np.zeros((count, 10)), np.ones((count, 10)), random.integers(0, 2, (count, 10))):
        header = "t gx gy gz ax ay az mx my mz temp"
        np.savetxt(tmp_path / "file.txt", np.c_[np.arange(count) / 100, values], header=header)
        with contextlib.suppress(InputError):
            assert printed(command, tmp_path / "file.txt")["verdict"] == "refused"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--plot mag.svg", "is an input"),
        ("--out mag.svg", "is an input"),
        ("--out both.png --plot both.png", "a file of its own"),
        ("--out -", "use --json"),
    ],
)
def test_an_output_that_would_destroy_something_is_refused_first(tmp_path, options, cause):
    np.savetxt(tmp_path / "mag.svg", TUMBLE.mag)
    with contextlib.chdir(tmp_path), pytest.raises(InputError, match=cause):
        calibrate("mag", "mag.svg", *options.split())
    assert [each.name for each in tmp_path.iterdir()] == ["mag.svg"]
    assert np.loadtxt(tmp_path / "mag.svg") == pytest.approx(TUMBLE.mag)


def test_a_field_that_the_stated_unit_makes_absurd_is_not_saved(tmp_path):
    np.savetxt(tmp_path / "mag.txt", TUMBLE.mag)
    result = calibrate("mag", tmp_path / "mag.txt", "--mag-unit", "gauss", "--out", tmp_path / "calibration.json")
    assert "Not saved" in result.stdout and not (tmp_path / "calibration.json").exists()


@pytest.mark.parametrize("zero", [0, 2**15], ids=["signed counts printed as unsigned", "zero at mid-scale"])
def test_unsigned_counts_fit_like_signed_ones(tmp_path, zero):
    np.savetxt(tmp_path / "mag.txt", (np.round(TUMBLE.mag / 0.15) + zero) % 2**16, "%d")
    fit = printed("mag", tmp_path / "mag.txt")
    assert (fit["verdict"], fit["offset"]) == ("good", pytest.approx(np.divide(HARD_IRON, 0.15) + zero, abs=2))


def test_a_file_with_no_samples_is_a_refusal_in_json_too(tmp_path, ahrsd_command):
    (tmp_path / "imu.txt").write_text("ax,ay,az\n")
    result = ahrsd_command("calibrate", "imu", tmp_path / "imu.txt", "--json")
    refusal = json.loads(result.stdout)
    assert (result.returncode, refusal["verdict"], refusal["accel"]["verdict"]) == (1, "refused", "refused")
    assert "no rows of numbers" in refusal["reason"] and "no rows of numbers" in result.stderr
