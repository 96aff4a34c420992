"""Compiles every module that has its C types in a `.pxd` beside it."""

import os
import runpy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # the annotations are for mypy
    "infer_types": True,
    "auto_pickle": False,
    "binding": False,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "cpow": True,
}
STATES = "ahrsd/estimators/mekf/core/states.py"


def compiled_modules() -> list[Extension]:
    return [
        Extension(
            ".".join(header.with_suffix("").parts),
            [str(header.with_suffix(".py"))],
            define_macros=[("STATE_COUNT", str(runpy.run_path(STATES)["COUNT"]))],  # sizes the filter's C arrays
            depends=[STATES],
            extra_compile_args=["-O3", "-g0", "-w"],
        )
        for header in sorted(Path("ahrsd").rglob("*.pxd"))
    ]


if __name__ == "__main__":
    jobs = min(os.cpu_count() or 1, 2)  # more would exhaust a small Pi's memory
    setup(
        ext_modules=cythonize(
            compiled_modules(), build_dir="build/cython", compiler_directives=DIRECTIVES, nthreads=jobs
        ),
        options={"build_ext": {"parallel": jobs}},
    )
