import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import functools
import gc
import io
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings
from msgspec.structs import replace

from ahrsd.cli.main import main
from ahrsd.logs import receiver_log

gc.set_threshold(20_000)  # by default, much time goes into scanning the imported libraries for garbage
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings. `ReceiverLogs` reads a file at least twice, so these are decoded only once."""
    if not os.environ.get("AHRSD_DATA"):
        pytest.skip("AHRSD_DATA does not name the folder of real recordings")
    folder, read = Path(os.environ["AHRSD_DATA"]).resolve(), receiver_log.read_receiver_log
    decoded = functools.cache(lambda path: list(read(path)))

    def read_once(path, receiver=0, damage=None):
        if not path.is_relative_to(folder):
            return read(path, receiver, damage)
        return (replace(sample, receiver=receiver) for sample in decoded(path))

    with mock.patch.object(receiver_log, "read_receiver_log", read_once):
        yield folder


@pytest.fixture(scope="session")
def program():
    """Gives the path of a system program, or skips the test."""

    def find(name):
        return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def ahrsd_command():
    """Runs `ahrsd ...` as a user would. No run may end in a traceback."""

    def run(*arguments, timeout=300, **options):
        command = [sys.executable, "-m", "ahrsd", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def ahrsd_here():
    """The same in this process, which saves a second of imports."""

    def run(*arguments):
        with (
            mock.patch.object(sys, "argv", ["ahrsd", *map(str, arguments)]),
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()) as err,
            pytest.raises(SystemExit) as end,
        ):
            main()
        code, last_words = (1, end.value.code) if isinstance(end.value.code, str) else (end.value.code, "")
        return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue() + last_words)

    return run


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(each.longrepr[2].removeprefix("Skipped: ") for each in terminalreporter.stats.get("skipped", ()))
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped: {reason}", yellow=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return failed_if_skipped((yield))


def failed_if_skipped(report):
    if report.skipped and os.environ.get("AHRSD_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped, but AHRSD_NO_SKIPS is set: {report.longrepr}"
    return report
