import re
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from ahrsd.cli.hil_papers import command
from ahrsd.errors import InputError
from ahrsd.estimators.papers import constrained, slerp
from ahrsd.hil.papers import EXPERIMENTS, slerp_mekf
from ahrsd.hil.papers.antennas import lines_of_sight
from ahrsd.hil.papers.findings import compared


def papers(*arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [*arguments, "--quick"], catch_exceptions=False)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_no_result_is_worse_than_the_paper_s_without_a_known_cause(name):
    result = papers(name)
    assert result.exit_code == 0, result.output
    assert re.search(r"(agrees|better): [1-9].* 0 failed", result.output)


def test_a_claim_that_does_not_reproduce_is_given_its_cause_and_plots_are_written(tmp_path):
    result = papers("Jwo", "--plots", str(tmp_path / "new"))
    assert re.search(r"least squares.* assumed \(1\)(.*\n)+.*filter at 1 Hz.* worse \(2\)", result.output)
    assert "(2) at 1 Hz the rates change too much" in result.output
    assert Path(tmp_path, "new/jwo.png").read_bytes().startswith(b"\x89PNG")
    assert papers("jwo").output == result.output != papers("jwo", "--seed", "1").output


def test_a_filter_that_falls_short_fails_the_command(monkeypatch):
    monkeypatch.setattr(constrained, "update", lambda belief, observation: belief)
    result = papers("chiang")
    assert result.exit_code == 1
    assert "FAILED" in result.output


def test_a_figure_agrees_only_within_the_factor_on_both_sides():
    outcomes = [compared(ours, 3.0) for ours in (1.9, 2.1, 4.4, 4.6, np.nan)]
    assert outcomes == ["better", "agrees", "agrees", "worse", "worse"]


def test_an_unknown_paper_is_refused():
    with pytest.raises(InputError, match="no paper 'kalman'; choose from filarsky"):
        papers("kalman")


def test_an_aged_gyro_gives_the_error_that_a_long_run_ends_with():
    def last_minute(seconds, age):
        trial = slerp_mekf._Trial(seconds, 60, np.array([1e-4]), np.array([age]), np.random.default_rng(0))
        return trial.errors(slerp.update)[-60:].mean()

    assert last_minute(120, 680.0) == pytest.approx(last_minute(800, 0.0), rel=0.1)


def test_the_sky_has_chiangs_dilution_of_precision():
    design = np.column_stack([lines_of_sight(7), np.ones(7)])
    assert np.sqrt(np.trace(np.linalg.inv(design.T @ design))) == pytest.approx(2.0, abs=0.1)
