"""Writing a command's results without harming its inputs, or the last good result."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from ahrsd.errors import InputError

_PLOT_ENDINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse before the work is done, not after."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_file() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is an input, and writing would destroy it; choose another name")
    if path.suffix.lower() == ".mcap":
        raise InputError(f"{path} is a name for a recording; choose another name")


def check_plot(path: Path, inputs: Iterable[Path], out: Path | None) -> None:
    check_output(path, inputs)
    if path.suffix.lower() not in _PLOT_ENDINGS or (out and path.resolve() == out.resolve()):
        raise InputError(f"--plot needs a file of its own that ends in .png, .svg or .pdf, not {path}")


@contextlib.contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Gives a path to write, with the same ending. It takes the place of `path` only if all goes well."""
    target = path.resolve()
    draft = target.with_name(f".{os.getpid()}.{path.name[-100:]}")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        draft.touch()
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.filename not in (None, str(draft)):
            raise
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def open_output(path: Path) -> Iterator[BinaryIO]:
    """A drafted file, compressed if its name ends in .gz. `-`, a pipe or a device is written as it comes."""
    with contextlib.ExitStack() as stack:
        if str(path) in ("-", "/dev/stdout"):
            file = sys.stdout.buffer
        elif path.exists() and not path.is_file():
            file = stack.enter_context(path.open("wb"))
        else:
            file = stack.enter_context(stack.enter_context(drafted(path)).open("wb"))
        if path.suffix.lower() == ".gz":
            import gzip

            file = stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0))
        yield file
