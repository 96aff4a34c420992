"""Files as each format version stored them. They are never edited: every later release must open them whole."""

import json
import shutil
import tomllib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from ahrsd.calibration import store
from ahrsd.gnss.orbits.store import Orbits
from ahrsd.logs.calibration_samples import read_recording
from ahrsd.logs.recording.reader import Recording
from ahrsd.logs.sensors.source import Reading
from ahrsd.service import saved_state
from ahrsd.service.config import load_config

VERSION_1 = Path(__file__).parent / "1"


def holds(whole, stored):
    """Whether all that was stored is there. A later version may have more."""
    if isinstance(stored, dict):
        return all(key in whole and holds(whole[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(whole) == len(stored) and all(map(holds, whole, stored))
    return whole == stored


def test_a_configuration():
    path = VERSION_1 / "configuration.toml"
    assert holds(msgspec.to_builtins(load_config(path)), tomllib.loads(path.read_text()))


def test_a_calibration():
    path = VERSION_1 / "calibration.json"
    assert holds(msgspec.to_builtins(store.load(path)), json.loads(path.read_text()))


def test_a_saved_state(tmp_path):
    stored = json.loads(Path(shutil.copy(VERSION_1 / "state.json", tmp_path)).read_text())
    setup = saved_state.restored(tmp_path, next(Recording(VERSION_1 / "recording.mcap").events()))
    assert setup.learned == stored["learned"] != {}
    assert holds(Orbits.restore(setup.orbits).dump(), stored["orbits"])


def test_a_recording(ahrsd_here, tmp_path):
    result = ahrsd_here("replay", VERSION_1 / "recording.mcap", "--out", tmp_path / "out.csv")
    assert result.returncode == 0
    assert "Another version of ahrsd (0.1.0) made the recording" in result.stderr
    assert "differ" not in result.stderr
    last = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)[-1]
    assert (last["roll"], last["pitch"], last["heading"]) == pytest.approx((0, 0, 70), abs=1)
    assert last["tilt_valid"] == last["heading_valid"] == 1


def test_calibration_samples():
    path = VERSION_1.with_name("calibration-samples-1") / "mag.csv"
    stored, notes = np.genfromtxt(path, delimiter=",", skip_header=4), []
    for lead, columns in {"gyro": slice(1, 4), "accel": slice(4, 7), "mag": slice(7, 10)}.items():
        samples = read_recording(path, (lead,), Reading(), notes.append)
        assert samples.sensors[lead].tolist() == stored[np.isfinite(stored[:, columns.start]), columns].tolist()
        assert (samples.units[lead], samples.rate) == (1, pytest.approx(12.5))
        assert (samples.sensors["temperature"] == 31.25).all()
    assert (samples.chips, notes) == ({"imu": "icm20948", "magnetometer": "ak09916"}, [])
