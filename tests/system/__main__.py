"""`make test-system`: the service under a real kernel and systemd, and a replay on aarch64."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import fcntl
import platform
import shutil
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor

from tests.system import arm, build
from tests.system.build import RigError
from tests.system.guest import FILES, Guest
from tests.system.results import Results
from tests.system.service import ServiceTest
from tests.system.vehicle import USB_SOCKETS, Vehicle

RUN = build.CACHE / "last-run"


def test_everything(results):
    build.install_host_packages()
    print("Building ahrsd and the guest's disk", flush=True)
    build.guest_disk(RUN, FILES)
    any_core = 0, os.sched_getaffinity(0)
    with (
        ThreadPoolExecutor(1, initializer=os.sched_setaffinity, initargs=any_core) as background,
        Guest(RUN, USB_SOCKETS) as guest,
    ):
        arm_python = background.submit(build.cross_build, RUN)
        test = ServiceTest(guest, Vehicle(guest, guest.start(), RUN), results)
        test.set_up()
        test.start_with_the_imu_held()
        test.heading_from_the_antennas()
        test.hung_receiver()
        test.replugged_receiver()
        last_published = test.hard_reset()
        recording = test.fetch_recording(RUN / "recordings")
        comparison = background.submit(lambda: arm.compare_with_host(arm_python.result(), recording, RUN))
        test.replay(recording.name, last_published)
    for check in comparison.result():
        results.check(*check)


def main():
    if os.geteuid() or platform.machine() != "x86_64" or not shutil.which("apt-get"):
        sys.exit("The system test needs root on an x86-64 Debian machine, to install packages and build the guest.")
    build.CACHE.mkdir(parents=True, exist_ok=True)
    results = Results()
    with (build.CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        shutil.rmtree(RUN, ignore_errors=True)
        RUN.mkdir()
        try:
            test_everything(results)
        except RigError as error:
            results.check("the test runs to its end", False, error)
        except Exception:
            results.check("the test runs to its end", False, traceback.format_exc())
    print(f"The guest's console, commands, disk and recordings are in {RUN}")
    print(f"{results.passed} passed, {results.failed} failed")
    return bool(results.failed)


sys.exit(main())
