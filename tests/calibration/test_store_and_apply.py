import json
import os

import msgspec
import numpy as np
import pytest

from ahrsd.calibration import store
from ahrsd.calibration.apply import Corrector
from ahrsd.calibration.store import Calibration, Correction, ImuSection, LevelSection, MagSection, TemperatureSection
from ahrsd.errors import InputError
from ahrsd.estimators.base import FilterSettings
from ahrsd.samples import ImuBatch, MagSample, SensorRows
from tests.calibration.sessions import ACCEL_BIAS, ACCEL_MATRIX, GYRO_BIAS, HARD_IRON, SOFT_IRON, euler

G_SENSITIVITY = 1e-3 * np.arange(9.0).reshape(3, 3)


def correction(offset, errors):
    return Correction(store.as_vector(offset), store.as_matrix(np.linalg.inv(errors)))


IMU = ImuSection(
    correction(ACCEL_BIAS, ACCEL_MATRIX),
    correction(GYRO_BIAS, SOFT_IRON),
    store.as_matrix(G_SENSITIVITY),
    temperature=30.0,
    chip="icm20948",
)
MAG = MagSection(correction(HARD_IRON, SOFT_IRON), chip="ak09916")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "calibration.json"


def test_saving_keeps_the_other_sections_and_the_previous_file(path):
    store.save_section(path, "imu", IMU)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"owner's notes": "left wing"}))
    before = path.read_text()
    store.save_section(path, "mag", MAG)
    assert json.loads(before).items() < json.loads(path.read_text()).items()
    assert store.previous_path(path).read_text() == before
    loaded = store.load(path)
    assert (loaded.imu.accel, loaded.mag.field) == (IMU.accel, MAG.field)
    assert msgspec.json.decode(msgspec.json.encode(loaded), type=Calibration) == loaded


def test_files_stay_readable_by_the_daemon_under_a_strict_umask(path):
    before = os.umask(0o077)
    try:
        store.save_section(path, "imu", IMU)
        store.save_section(path, "mag", MAG)
    finally:
        assert os.umask(before) == 0o077
    assert [each.stat().st_mode & 0o777 for each in (path, store.previous_path(path), path.parent)] == [
        0o644,
        0o644,
        0o755,
    ]


def test_an_interrupted_save_loses_nothing(path, monkeypatch):
    store.save_section(path, "imu", IMU)
    before, calls = path.read_bytes(), iter([None, None])

    def fsync(_):
        if next(calls, "third") == "third":
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(KeyboardInterrupt):
        store.save_section(path, "mag", MAG)
    assert {each.read_bytes() for each in path.parent.iterdir()} == {before}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"version": 2}', "upgrade"),
        ('{"version": 1, "imu"', "damaged"),
        ("", "damaged"),
        ("[1]", "version"),
        ('{"version": 1, "mag": {"field": {"offset": [1, 2]}}}', r"\$.mag.field.offset"),
        ('{"version": 1, "mag": {"field": {"ofset": [1, 2, 3]}}}', "ofset"),
        ('{"version": 1, "mag": {"field": {"matrix": [[1,0,0],[0,1,0],[0,0,0]]}}}', "flattens"),
        ('{"version": 1, "level": {"body_from_sensor": [0, 0, 0, 0]}}', "length 1"),
    ],
)
def test_a_newer_or_damaged_file_is_refused_and_never_overwritten(tmp_path, content, cause):
    path = tmp_path / "calibration.json"
    path.write_text(content)
    with pytest.raises(InputError, match=cause):
        store.load(path)
    with pytest.raises(InputError, match=cause):
        store.save_section(path, "imu", IMU)
    assert path.read_text() == content


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_edited_in_notepad_reads_the_same(path, encoding):
    store.save_section(path, "imu", IMU)
    before = store.load(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert store.load(path) == before


def test_health_names_what_is_uncalibrated_or_from_another_chip(path):
    assert "IMU is uncalibrated" in store.load(path).health("icm20948", None).detail
    assert Calibration(imu=IMU).health("icm20948", None).state == "ok"
    both = Calibration(imu=IMU, mag=MAG)
    assert both.for_chips("ICM-20948", None) == both
    assert both.for_chips("mpu6050", "ak09916") == Calibration(mag=MAG)
    health = both.health("mpu6050", "ak09916")
    assert (health.state, "another chip (icm20948, not mpu6050)" in health.detail) == ("degraded", True)


def test_calibration_narrows_the_filters_prior_on_accelerometer_bias():
    calibrated, raw = (FilterSettings(**each.filter_hints()) for each in (Calibration(imu=IMU, mag=MAG), Calibration()))
    assert calibrated.accel_bias_sigma < raw.accel_bias_sigma / 10
    assert (calibrated.mag_calibrated, raw.mag_calibrated) == (True, False)


def test_the_corrector_undoes_the_errors_and_the_mounting():
    mounting = euler(170, 30, -80)
    body = np.random.default_rng(0).normal(size=(3, 5, 3))
    gyro, accel, mag = (mounting.inv().apply(each) for each in body)
    raw = (
        gyro @ SOFT_IRON.T + accel @ G_SENSITIVITY.T + GYRO_BIAS,
        accel @ ACCEL_MATRIX.T + ACCEL_BIAS,
        mag @ SOFT_IRON.T + HARD_IRON,
    )
    corrector = Corrector(Calibration(imu=IMU, mag=MAG), mounting.as_quat(scalar_first=True))
    rows, batch = corrector.rows(SensorRows(np.arange(5.0), *raw)), corrector.imu(ImuBatch(np.arange(5.0), *raw[:2]))
    assert np.array([rows.gyro, rows.accel, rows.mag]) == pytest.approx(body, abs=1e-7)
    assert np.array([batch.gyro, batch.accel]) == pytest.approx(body[:2], abs=1e-7)
    assert corrector.mag(MagSample(0.0, tuple(raw[2][0]))).field == pytest.approx(body[2, 0], abs=1e-7)


def test_a_dead_sensors_zeros_stay_zeros():
    corrector = Corrector(Calibration(imu=IMU, mag=MAG))
    assert not corrector.imu(ImuBatch(np.zeros(1), np.zeros((1, 3)), np.zeros((1, 3)))).accel.any()
    assert corrector.mag(MagSample(0.0, (0.0, 0.0, 0.0))).field == (0.0, 0.0, 0.0)


@pytest.mark.parametrize(("degrees", "held"), [(30.0, 30.0), (12.0, 12.0), (70.0, 40.0)])
@pytest.mark.parametrize("with_faces", [False, True])
def test_gyro_bias_follows_temperature_within_the_span(degrees, held, with_faces):
    model = TemperatureSection(25.0, (10.0, 40.0), ((0.01, 0.0, 0.0), (0.001, 0.0, 0.0)))
    imu = ImuSection(Correction(), Correction((0.02, 0.0, 0.0)), temperature=30.0) if with_faces else None
    batch = Corrector(Calibration(imu=imu, temperature=model)).imu(
        ImuBatch(np.zeros(1), np.zeros((1, 3)), np.ones((1, 3)), degrees)
    )
    assert -batch.gyro[0, 0] == pytest.approx((0.02 if with_faces else 0.015) + 0.001 * (held - 30))


def test_level_stays_level_when_the_accelerometer_is_calibrated_afterwards():
    mounting = euler(90, 0, 90)
    force = mounting.inv().apply([0, 0, -9.8])
    crooked = (euler(2, -3, 0) * mounting).as_quat(scalar_first=True)
    level = LevelSection(tuple(crooked), store.as_vector(ACCEL_MATRIX @ force + ACCEL_BIAS))
    assert abs(np.dot(Calibration(imu=IMU, level=level).mounting, mounting.as_quat(scalar_first=True))) > 1 - 1e-6


def test_rows_follow_their_temperature_which_holds_from_one_stretch_to_the_next():
    model = TemperatureSection(reference=20.0, span=(10.0, 40.0), coefficients=((0.0, 0.0, 0.0), (0.001, 0.0, 0.0)))
    corrector, zeros = Corrector(Calibration(temperature=model)), np.zeros((3, 3))
    stretches = [[np.nan, 30, np.nan], [np.nan] * 3, [np.nan, 15, 90]]
    rates = [corrector.rows(SensorRows(zeros[0], zeros, zeros, temperature=np.array(each))).gyro for each in stretches]
    assert np.vstack(rates)[:, 0] == pytest.approx([0, *[-0.01] * 6, 0.005, -0.02])
