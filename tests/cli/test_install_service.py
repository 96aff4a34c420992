"""Every run here is given --root or --dry-run: none may touch the computer that it runs on."""

import os
import re
import sys

import pytest

from ahrsd.service.config import load_config

UNIT = "etc/systemd/system/ahrsd.service"
CONFIGURATION = "etc/ahrsd/ahrsd.toml"


def test_the_files_are_put_in_place_readable_and_the_unit_runs_this_environment(ahrsd_command, tmp_path):
    result = ahrsd_command("install-service", "--root", tmp_path, umask=0o077)
    assert result.returncode == 0
    written = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*") if not path.is_dir()}
    link = "etc/systemd/system/multi-user.target.wants/ahrsd.service"
    assert written == {UNIT, CONFIGURATION, link, "etc/sysusers.d/ahrsd.conf", "etc/udev/rules.d/99-ahrsd.rules"}
    assert os.readlink(tmp_path / link) == f"/{UNIT}"
    assert all(path.lstat().st_mode & 0o004 for path in tmp_path.rglob("*"))
    assert f'ExecStart="{sys.executable}" -P -m ahrsd run\n' in (tmp_path / UNIT).read_text()


def test_a_second_run_keeps_the_configuration_and_renews_the_unit(ahrsd_here, tmp_path):
    ahrsd_here("install-service", "--root", tmp_path)
    unit = (tmp_path / UNIT).read_text()
    (tmp_path / UNIT).write_text("old")
    (tmp_path / CONFIGURATION).write_text("mine")
    lines = ahrsd_here("install-service", "--root", tmp_path).stdout.splitlines()
    assert [line for line in lines if line.startswith(("create", "replace"))] == [f"replace {tmp_path / UNIT}"]
    assert ((tmp_path / UNIT).read_text(), (tmp_path / CONFIGURATION).read_text()) == (unit, "mine")


def test_a_dry_run_changes_nothing(ahrsd_here, tmp_path):
    result = ahrsd_here("install-service", "--dry-run", "--root", tmp_path)
    assert f"would create {tmp_path / UNIT}" in result.stdout
    assert list(tmp_path.iterdir()) == []


def test_a_dry_run_for_this_computer_lists_the_commands(ahrsd_here, program):
    program("systemd-sysusers")
    assert "would run systemd-sysusers ahrsd.conf" in ahrsd_here("install-service", "--dry-run").stdout


@pytest.mark.parametrize("obstacle", ["file", "link"])
def test_a_root_that_cannot_take_the_files_is_refused_with_nothing_written(ahrsd_here, tmp_path, obstacle):
    root, outside = tmp_path / "root", tmp_path / "outside"
    (root / "etc").mkdir(parents=True)
    outside.mkdir()
    if obstacle == "file":
        (root / "etc/systemd").touch()
    else:
        (root / "etc/systemd").symlink_to(outside)
    result = ahrsd_here("install-service", "--root", root)
    assert result.returncode == 1
    assert {"file": "is not a folder", "link": "leads out of"}[obstacle] in result.stderr
    assert [*outside.iterdir(), *(root / "etc").iterdir()] == [root / "etc/systemd"]


def test_the_example_configuration_loads_as_it_is_and_with_every_setting_turned_on(ahrsd_here, tmp_path):
    ahrsd_here("install-service", "--root", tmp_path)
    path = tmp_path / CONFIGURATION
    assert load_config(path).receivers == ()
    path.write_text(re.sub(r"(?m)^#(?=\S)", "", path.read_text()))
    config = load_config(path)
    assert (len(config.receivers), len(config.outputs), config.imu.mounting) == (2, 2, (180, 0, 0))
    assert config.page
    assert config.recorder


def test_the_udev_rules_keep_gpsd_off_the_configured_ports(ahrsd_here, tmp_path):
    config, rules = tmp_path / "etc/ahrsd/ahrsd.toml", tmp_path / "etc/udev/rules.d/99-ahrsd.rules"
    config.parent.mkdir(parents=True)
    outputs = "".join(f"[[output]]\nserial = '{port}'\n" for port in ("/dev/ttyUSB1", '/dev/a", RUN+="b', "/dev/tty*"))
    config.write_text(f"[[receiver]]\nport = '/dev/serial/by-path/platform-xhci-hcd.0-usb-0:1:1.0-port0'\n{outputs}")
    assert ahrsd_here("install-service", "--root", tmp_path).returncode == 0
    added = rules.read_text().partition("ahrsd.toml.\n")[2].splitlines()
    assert [line.split(", ")[1] for line in added] == [
        'SYMLINK=="serial/by-path/platform-xhci-hcd.0-usb-0:1:1.0-port0"',
        'KERNEL=="ttyUSB1"',
    ]
    assert all(line.endswith('ENV{SYSTEMD_WANTS}=""') for line in added)
    config.write_text("[[receiver")
    result = ahrsd_here("install-service", "--root", tmp_path)
    assert (result.returncode, "not kept off the configured ports" in result.stdout) == (0, True)
