import asyncio
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from ahrsd.calibration import store
from ahrsd.cli.main import build_app
from ahrsd.errors import InputError
from ahrsd.hil.world.manoeuvres import Leg, hold
from benchmarks.carrier import M8P
from tests.drivers.receiver.bench import ANTENNAS, open_bench, run
from tests.gnss.array import PAIR, Array, resting

PLACES = np.array([(0.0, 0.0, 0.0), (1.4, 0.1, -0.2), (0.3, 0.8, 0.0)])


def calibrate(*arguments):
    return CliRunner().invoke(
        build_app("calibrate"), ["calibrate", "antennas", *map(str, arguments)], catch_exceptions=False
    )


def configure(folder, places):
    tables = [
        f'[[receiver]]\nport = "{folder}/port{index}"\nantenna = {np.array(place).tolist()}\nrate = 1\n'
        for index, place in enumerate(places)
    ]
    (folder / "ahrsd.toml").write_text('version = 1\nvehicle = "rover"\n' + "".join(tables))
    return "--config", folder / "ahrsd.toml", "--out", folder / "calibration.json"


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    return Array(PLACES, resting(), "GE").write_logs(tmp_path_factory.mktemp("rest"), range(0, 180, 4))


def test_a_known_heading_gives_the_positions_within_their_uncertainty(logs, tmp_path):
    result = json.loads(calibrate(*logs, "--heading", 70, "--json", "--plot", tmp_path / "plot.svg").stdout)
    assert result["verdict"] == "good"
    assert (np.abs(result["positions"] - PLACES[1:]) < 3 * np.array(result["positions_sigma"])).all()
    assert np.max(result["positions_sigma"]) < 0.01
    assert "From above" in (tmp_path / "plot.svg").read_text()


def test_rough_positions_are_refined_and_saved(logs, tmp_path):
    result = calibrate(*logs, *configure(tmp_path, PLACES * 1.015 + (2, 0, -1)))
    assert "good" in result.stdout
    assert "70° true" in " ".join(result.stdout.split())
    assert np.abs(store.load(tmp_path / "calibration.json").antennas.positions_body - PLACES).max() < 0.01


@pytest.mark.parametrize("options", [[], ["--heading", 70]])
def test_swapped_receivers_are_named_and_nothing_is_saved(logs, tmp_path, options):
    result = calibrate(logs[0], logs[2], logs[1], *configure(tmp_path, PLACES), *options)
    assert result.exit_code == 1
    assert "swapped: 1 and 2" in " ".join(result.stdout.split())
    assert not (tmp_path / "calibration.json").exists()


def test_a_survey_that_the_daemon_would_refuse_is_shown_but_not_saved(logs, tmp_path):
    result = calibrate(*logs, *configure(tmp_path, PLACES * 1.3), "--heading", 70)
    assert "antenna = [1.39" in result.stdout or "antenna = [1.40" in result.stdout
    assert not (tmp_path / "calibration.json").exists()


def test_a_vehicle_that_turned_is_refused(tmp_path):
    paths = Array(PAIR, hold([Leg(50), Leg(5, turn=2), Leg(50, turn=0)], step=0.5)).write_logs(
        tmp_path, range(0, 100, 4)
    )
    result = calibrate(*paths, "--json")
    assert (result.exit_code, json.loads(result.stdout)["verdict"]) == (1, "refused")
    assert "moved" in result.stdout


def test_real_receivers_are_surveyed_with_no_known_length(data, tmp_path):
    result = json.loads(calibrate(*M8P.files(data), "--json").stdout)
    assert result["verdict"] == "partial"
    assert result["baselines_ned"] == [pytest.approx(M8P.reference, abs=0.003)]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Virtual receivers, served on a clock that skips every wait."""
    with open_bench(tmp_path) as bench:

        async def beside_the_receivers(work):
            serving = asyncio.create_task(bench.serve())
            await work
            serving.cancel()

        monkeypatch.setattr(asyncio, "run", lambda work: run(beside_the_receivers(work)))
        yield bench


def test_a_live_survey_is_saved_with_its_logs(bench, tmp_path):
    bench.add(), bench.add()
    result = calibrate(*configure(tmp_path, ANTENNAS[:2]), "--minutes", 1.9, "--heading", 70)
    assert "good" in result.stdout
    assert store.load(tmp_path / "calibration.json").antennas.positions_body[1] == pytest.approx((1, 0, 0), abs=0.015)
    assert len(list(tmp_path.glob("calibration-samples/*.ubx"))) == 2


def test_a_live_survey_stops_early_for_a_missing_receiver(bench, tmp_path):
    bench.add()
    with pytest.raises(InputError, match="receiver 1 gives nothing"):
        calibrate(*configure(tmp_path, ANTENNAS[:2]))
