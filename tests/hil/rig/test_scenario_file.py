import re
from xml.etree import ElementTree

import pytest

from ahrsd.errors import InputError
from ahrsd.hil.rig.scenario import load_scenario


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[fault]]\nkind = "fire"\nat = 3', "fault.0.: kind cannot be 'fire'.*nack-storm"),
        ('[[fault]]\nkind = "jamming"\nat = 20', "seconds must be at least 26"),
        ('[[fault]]\nkind = "byte-loss"\nat = 2\nreceiver = 3', "needs 4 antennas"),
        ('[sensors]\nimu = "mpu6050"\n[[fault]]\nkind = "magnetometer-lost"\nat = 2', "needs a virtual magnetometer"),
        ('trajectory = "orbit"', "one of rest, "),
        ("[[leg]]\nbank = 30", r"leg\[0\].seconds is missing"),
        ("version = 2", "upgrade ahrsd"),
    ],
)
def test_a_mistake_in_a_scenario_is_named(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_scenario(str(tmp_path / "mine.toml"))


def test_a_users_scenario_that_misses_a_limit_exits_with_1_and_says_which(ahrsd_here, tmp_path):
    path = tmp_path / "[red]mine.toml"
    path.write_text('about = "$x$"\nseconds = 4\n[limits]\nsettle = 2\ntilt = 0.001\n[[leg]]\nseconds = 4\nspeed = 40')
    result = ahrsd_here("hil", "run", path, "--simulated-time", "--junit", tmp_path / "r.xml", "--plots", tmp_path)
    assert result.returncode == 1
    assert [line.split()[1:3] for line in result.stdout.splitlines() if "FAIL" in line] == [["tilt", "error"]]
    assert "<failure" in (tmp_path / "r.xml").read_text()


def test_each_of_several_scenarios_is_reported_and_one_failure_fails_the_run(ahrsd_here, tmp_path):
    paths = {tilt: tmp_path / f"{tilt}.toml" for tilt in (0.001, 5)}
    for tilt, path in paths.items():
        path.write_text(f"seconds = 2\n[limits]\nsettle = 1\nheading = 5\ntilt = {tilt}")
    result = ahrsd_here("hil", "run", *paths.values(), "--simulated-time", "--junit", tmp_path / "r.xml")
    assert (result.returncode, "1 of 2 passed" in result.stdout) == (1, True)
    assert re.search(r"5\.toml +pass", result.stdout)
    assert [suite.get("failures") for suite in ElementTree.parse(tmp_path / "r.xml").getroot()] == ["1", "0"]
