"""Puts the service's files in place."""

import os
import re
import shutil
import site
import subprocess
import sys
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Literal, NamedTuple

from ahrsd.errors import InputError
from ahrsd.files import write_atomically

UNIT = Path("/etc/systemd/system/ahrsd.service")
BOOT_LINK = Path("/etc/systemd/system/multi-user.target.wants/ahrsd.service")
USERS = Path("/etc/sysusers.d/ahrsd.conf")
RULES = Path("/etc/udev/rules.d/99-ahrsd.rules")
CONFIGURATION = Path("/etc/ahrsd/ahrsd.toml")

CREATE_USER = ("systemd-sysusers", USERS.name)
RELOADS = (
    ("systemctl", "daemon-reload"),
    ("udevadm", "control", "--reload"),
    ("udevadm", "trigger", "--subsystem-match=i2c-dev", "--subsystem-match=tty"),
)
HIDDEN_FROM_THE_SERVICE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_LEAVE_ALONE = 'ENV{ID_MM_DEVICE_IGNORE}="1", ENV{SYSTEMD_WANTS}=""'


class Step(NamedTuple):
    action: Literal["create", "replace", "keep"]
    path: Path
    content: bytes | Path
    """What the file holds, or where the link points"""


def unit_text(python: Path, needed_folders: Iterable[Path]) -> str:
    """The unit for this interpreter. Needed folders that the sandbox would hide are shown to it, read-only."""
    hidden = {
        folder for folder in needed_folders if any(folder.is_relative_to(place) for place in HIDDEN_FROM_THE_SERVICE)
    }
    lines = [f"ExecStart={_quoted(python)} -P -m ahrsd run"]
    lines += [f"BindReadOnlyPaths={_quoted(folder)}" for folder in sorted(hidden) if hidden.isdisjoint(folder.parents)]
    return re.sub(r"(?m)^ExecStart=.*", lambda _: "\n".join(lines), _shipped(UNIT).decode())


def rules_text(ports: Iterable[str]) -> str:
    """gpsd's own rules also claim common USB adapters, which only the configuration can tell from other devices."""
    lines = []
    for port in ports:
        if name := re.fullmatch(r"/dev/((tty[A-Za-z]+\d+)|[\w./:+@=,#-]+)", os.path.normpath(port)):
            lines.append(f'SUBSYSTEM=="tty", {"KERNEL" if name[2] else "SYMLINK"}=="{name[1]}", {_LEAVE_ALONE}')
    heading = f"\n# The same for the ports in {CONFIGURATION}.\n" if lines else ""
    return _shipped(RULES).decode() + heading + "".join(f"{line}\n" for line in lines)


def plan(root: Path, ports: Iterable[str] = ()) -> list[Step]:
    # The interpreter's link is not followed: a virtual environment is known by the path that Python is started by.
    package_parent = Path(str(files("ahrsd"))).parent
    if package_parent.is_relative_to(site.getusersitepackages()):
        raise InputError("ahrsd was installed for this user alone; install it in a virtual environment in /opt/ahrsd")
    unit = unit_text(Path(sys.executable), [Path(sys.prefix), Path(sys.base_prefix), package_parent])
    contents: dict[Path, bytes | Path] = {
        **{path: _shipped(path) for path in (USERS, CONFIGURATION)},
        RULES: rules_text(ports).encode(),
        UNIT: unit.encode(),
        BOOT_LINK: UNIT,
    }
    steps = []
    for place, content in contents.items():
        path = root / place.relative_to("/")
        if not path.parent.resolve().is_relative_to(root.resolve()):
            raise InputError(f"{path.parent} is a link that leads out of {root}")
        if not os.path.lexists(path):
            steps.append(Step("create", path, content))
        elif place in (CONFIGURATION, BOOT_LINK) or (path.is_file() and path.read_bytes() == content):
            steps.append(Step("keep", path, content))
        else:
            steps.append(Step("replace", path, content))
    return steps


def check_writable(steps: Iterable[Step]) -> None:
    """So that a refusal leaves nothing half installed."""
    for step in steps:
        folder = next(folder for folder in step.path.absolute().parents if folder.exists())
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder")
        if step.action != "keep" and not os.access(folder, os.W_OK):
            raise InputError(f"cannot write to {folder}: run `sudo {sys.executable} -m ahrsd install-service`")


def carry_out(step: Step) -> None:
    if step.action == "keep":
        return
    umask = os.umask(0o022)  # the service's own user must be able to read these
    try:
        step.path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(step.content, Path):
            step.path.symlink_to(step.content)
        else:
            write_atomically(step.path, step.content)
    finally:
        os.umask(umask)


def commands() -> list[tuple[str, ...]]:
    """What makes this computer take the files up. While an image is being built nothing runs that could reload."""
    if not shutil.which(CREATE_USER[0]):
        raise InputError(f"{CREATE_USER[0]} is missing, so this computer has no systemd; for an image, give --root")
    return [CREATE_USER, *RELOADS] if Path("/run/systemd/system").is_dir() else [CREATE_USER]


def run(command: tuple[str, ...]) -> None:
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if result.returncode:
        raise InputError(f"the files are in place, but `{' '.join(command)}` failed: {result.stderr.strip()}")


def _shipped(place: Path) -> bytes:
    return files("ahrsd.systemd").joinpath(place.name).read_bytes()


def _quoted(path: Path) -> str:
    if not str(path).isprintable() or set(str(path)) & set("\"'\\$:"):
        raise InputError(f"systemd cannot start a program from {str(path)!r}; install ahrsd in /opt/ahrsd")
    return '"{}"'.format(str(path).replace("%", "%%"))
