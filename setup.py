"""Compiles every module that has its C types in a `.pxd` beside it."""

import gc
import os
import runpy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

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
    "emit_code_comments": False,
    "optimize.unpack_method_calls": False,  # it doubles the C of a Python call
}
STATES = "ahrsd/estimators/mekf/core/states.py"
SHARED = "ahrsd._cython_shared"
"""Cython's support code, which each module would otherwise compile for itself."""
OPTIMISATION = {
    "-O3": {"kalman.pxd"},
    "-O2": {"vectors.pxd"},
    "-Og": {"aiding", "alignment", "monitors", "outputs", "parameters.pxd"},
}
"""By folder or file, where it is not -O1. -O3 takes twice as long to compile, and -Og two thirds as long."""
QUIET = ["-g0", "-w"]
UNOPTIMISED_IMPORT = ("CYTHON_SMALL_CODE", "__attribute__((optimize(0)))")
"""Cython puts this macro on the code that runs once, at import, which is most of a small module."""


def optimisation(header: Path) -> str:
    return next((level for level, names in OPTIMISATION.items() if names & {*header.parts}), "-O1")


def compiled_modules() -> list[Extension]:
    state_count = "STATE_COUNT", str(runpy.run_path(STATES)["COUNT"])  # sizes the filter's C arrays
    return [
        Extension(
            ".".join(header.with_suffix("").parts),
            [str(header.with_suffix(".py"))],
            define_macros=[state_count, UNOPTIMISED_IMPORT],
            depends=[STATES],
            extra_compile_args=[optimisation(header), "-fno-math-errno", *QUIET],
        )
        for header in sorted(Path("ahrsd").rglob("*.pxd"))
    ]


class IncrementalBuild(build_ext):
    def run(self) -> None:
        if self.editable_mode:
            self.build_lib = "build/editable"  # in pip's temporary folder, every module would be built every time
        super().run()


if __name__ == "__main__":
    gc.set_threshold(20_000)  # by default, Cython spends much of its time in the garbage collector
    jobs = min(os.cpu_count() or 1, 2)  # more would exhaust a small Pi's memory
    shared = Extension(SHARED, [], define_macros=[UNOPTIMISED_IMPORT], extra_compile_args=["-Og", *QUIET])
    setup(
        ext_modules=cythonize(
            [shared, *compiled_modules()],
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
            nthreads=jobs,
        ),
        cmdclass={"build_ext": IncrementalBuild},
        options={"build_ext": {"parallel": jobs}},
    )
