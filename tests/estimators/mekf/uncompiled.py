"""The filter's source run as plain Python. Compiled code hides its inner parts, and these tests need them."""

import importlib
import sys
from importlib.machinery import FileFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from unittest import mock

import ahrsd
import ahrsd.estimators.mekf.filter  # so that all that it needs from elsewhere is already imported

_PACKAGE = "ahrsd.estimators"


def _load():
    spec = spec_from_file_location("ahrsd.vectors", Path(ahrsd.__file__).with_name("vectors.py"))
    spec.loader.exec_module(vectors := module_from_spec(spec))
    folders = [str(path.parent) for path in Path(ahrsd.estimators.__file__).parent.rglob("__init__.py")]
    finders = {folder: FileFinder(folder, (SourceFileLoader, [".py"])) for folder in folders}
    others = {name: module for name, module in sys.modules.items() if not name.startswith(_PACKAGE)}
    with (
        mock.patch.dict(sys.path_importer_cache, finders),
        mock.patch.dict(sys.modules, others | {spec.name: vectors}, clear=True),
        mock.patch.object(ahrsd, "estimators"),
        mock.patch.object(ahrsd, "vectors", vectors),
    ):
        importlib.import_module(f"{_PACKAGE}.mekf.filter")
        return sys.modules[f"{_PACKAGE}.mekf"], vectors


mekf, vectors = _load()
assert mekf.core.kalman.__file__.endswith(".py")
