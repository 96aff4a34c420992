"""Replays one recording with the aarch64 build and with the host's, and compares them."""

import sys

import numpy as np

from tests.system.build import run

TOLERANCE = 1e-3
"""Degrees. The two round differently, since ARM fuses multiplications with additions"""
LIST_COMPILED = """
import importlib, pathlib, platform, ahrsd
top = pathlib.Path(ahrsd.__file__).parents[1]
names = [".".join(path.relative_to(top).with_suffix("").parts) for path in top.glob("ahrsd/**/*.pxd")]
print(platform.machine(), *(importlib.import_module(name).__file__ for name in names))
"""


def compare_with_host(arm_python, recording, folder):
    """Gives the arguments of each check."""
    machine, *modules = run(*arm_python, "-c", LIST_COMPILED).split()
    compiled = sum(each.endswith("aarch64-linux-gnu.so") for each in modules)
    checks = [("the aarch64 build loads", machine == "aarch64" and 0 < compiled == len(modules), f"{compiled} modules")]

    tables = []
    for name, python in ("host", [sys.executable]), ("arm", arm_python):
        run(*python, "-m", "ahrsd", "replay", recording, "--out", folder / f"{name}.csv")
        tables.append(np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True))
    host, arm = tables
    same = len(host) == len(arm) and all((host[key] == arm[key]).all() for key in ("t", "tilt_valid", "heading_valid"))
    valid = int(arm["heading_valid"].sum())
    checks.append(("its replay has the host's times and flags", same and valid, f"{valid} of {len(arm)} rows valid"))
    if same:
        worst = np.nanmax([np.abs((arm[key] - host[key] + 180) % 360 - 180) for key in ("roll", "pitch", "heading")])
        checks.append((f"and the host's angles, to {TOLERANCE:g}°", worst <= TOLERANCE, f"at worst {worst:.1g}° apart"))
    return checks
