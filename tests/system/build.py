"""The guest's disk and an aarch64 installation. What comes from Debian and PyPI is cached; ahrsd is built each time."""

import contextlib
import lzma
import os
import platform
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

PROJECT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ahrsd-system-test"
GUEST_ROOT, ARM_ROOT = CACHE / "amd64", CACHE / "arm64"
PYTHON = f"python3.{sys.version_info.minor}"
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")

HOST_PACKAGES = (
    *("qemu-system-x86", "qemu-user-static", "mmdebstrap", "e2fsprogs"),
    *("ccache", "gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"),
)
GUEST_PACKAGES = "linux-image-amd64,tiny-initramfs,systemd-sysv,udev,dbus,kmod,python3-venv,mosquitto,mosquitto-clients"
ARM_PACKAGES = "python3,libpython3-dev,libstdc++6"
BOOT_MODULES = "virtio_pci,virtio_blk,crc32c_generic,ext4"


class RigError(Exception):
    """The test cannot go on."""


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    if result.returncode:
        raise RigError(f"`{' '.join(map(str, command))}` failed:\n{(result.stdout + result.stderr)[-3000:]}")
    return result.stdout


def install_host_packages():
    states = subprocess.run(["dpkg-query", "-W", "-f", "${Status}\n", *HOST_PACKAGES], capture_output=True, text=True)
    if states.stdout.count("ok installed") < len(HOST_PACKAGES):
        print("Installing QEMU and a cross-compiler", flush=True)
        run("apt-get", "update")
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        options = "-y", "--no-install-recommends", "-o", "DPkg::Lock::Timeout=900"
        run("apt-get", "install", *options, *HOST_PACKAGES, env=quiet)


def guest_disk(folder, files):
    """Writes `folder`/disk.img, with these texts by path, and with ahrsd installed as in step 5 of the guide."""
    with _stale(GUEST_ROOT, GUEST_PACKAGES, BOOT_MODULES) as stale:
        if stale:
            _debian(GUEST_ROOT, "--variant=apt", f"--include={GUEST_PACKAGES}")
            (kernel,) = os.listdir(GUEST_ROOT / "lib/modules")
            _in_guest(
                "mktirfs", "-o", "/boot/initrd", "-m", "no", "-M", "no", f"--include-modules={BOOT_MODULES}", kernel
            )
            (GUEST_ROOT / "boot/vmlinux").write_bytes(_unpacked((GUEST_ROOT / f"boot/vmlinuz-{kernel}").read_bytes()))
            (GUEST_ROOT / "usr/local/bin/ahrsd").symlink_to("/opt/ahrsd/bin/ahrsd")
    environment = GUEST_ROOT / "opt/ahrsd"
    with _stale(environment, *_dependencies()) as stale:
        if stale:
            _in_guest("python3", "-m", "venv", "/opt/ahrsd")
            run(*PIP, "install", "--target", environment / "lib" / PYTHON / "site-packages", *_dependencies())
    wheel = Path(shutil.copy(_wheel(folder / "amd64", CC="ccache gcc"), GUEST_ROOT / "tmp"))
    _in_guest("/opt/ahrsd/bin/pip", "install", "--no-index", "--no-deps", "--force-reinstall", f"/tmp/{wheel.name}")
    wheel.unlink()
    for path, text in files.items():
        (GUEST_ROOT / path).parent.mkdir(exist_ok=True)
        (GUEST_ROOT / path).write_text(text)
    run("mke2fs", "-q", "-t", "ext4", "-d", GUEST_ROOT, folder / "disk.img", "3G")


def cross_build(folder):
    """Cross-builds ahrsd, and gives the command that starts an emulated aarch64 Python which has it."""
    with _stale(ARM_ROOT, ARM_PACKAGES) as stale:
        if stale:
            _debian(ARM_ROOT, "--variant=extract", "--architectures=arm64", f"--include={ARM_PACKAGES}")
    libraries = ARM_ROOT / "opt/libraries"
    with _stale(libraries, *_dependencies()) as stale:
        if stale:
            platforms = [f"--platform=manylinux_2_{glibc}_aarch64" for glibc in range(17, 37)]
            platforms.append("--platform=manylinux2014_aarch64")
            run(*PIP, "install", "--target", libraries, "--only-binary=:all:", *platforms, *_dependencies())
    wheel = _wheel(
        folder / "arm64",
        CC="ccache aarch64-linux-gnu-gcc",
        LDSHARED="aarch64-linux-gnu-gcc -shared",
        CPPFLAGS=f"-I{ARM_ROOT}/usr/include/{PYTHON} -idirafter {ARM_ROOT}/usr/include",
        SETUPTOOLS_EXT_SUFFIX=f".cpython-3{sys.version_info.minor}-aarch64-linux-gnu.so",
    )
    shutil.unpack_archive(wheel, wheel.parent, "zip")
    path = f"PYTHONPATH={wheel.parent}:{libraries}"
    return ["qemu-aarch64-static", "-L", ARM_ROOT, "-E", path, ARM_ROOT / "usr/bin" / PYTHON, "-P"]


@contextlib.contextmanager
def _stale(folder, *recipe):
    """Whether `folder` has to be made again. It counts as made only if the block ends without an error."""
    stamp = folder / ".recipe"
    text = "\n".join([platform.freedesktop_os_release()["VERSION_CODENAME"], PYTHON, *recipe])
    stale = not stamp.exists() or stamp.read_text() != text
    if stale:
        print(f"Making {folder}", flush=True)
        run("rm", "-rf", "--one-file-system", folder)
    yield stale
    stamp.write_text(text)


def _debian(root, *options):
    """This machine's release, from its own sources and with its own settings for reaching them."""
    run("apt-get", "update")
    line = "deb $(REPO_URI) $(RELEASE) $(COMPONENT)"
    sources = run("apt-get", "indextargets", "--format", line, "Origin: Debian", "Identifier: Packages").splitlines()
    settings = run("apt-config", "dump", "--no-empty", "Acquire").splitlines()
    settings = [f"--aptopt={each}" for each in settings if each.startswith(("Acquire::http", "Acquire::Check-"))]
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    # In a mount namespace of its own, so that an interrupted run leaves nothing mounted in the cache.
    run("unshare", "--mount", "mmdebstrap", *options, *settings, release, root, *sorted(set(sources)))
    if not (root / "usr/bin" / PYTHON).exists():
        raise RigError(f"Debian {release} has no {PYTHON}: run `make clean test-system PYTHON=/usr/bin/python3`")


def _unpacked(kernel):
    """The same kernel, which then need not spend emulated time on unpacking itself at each boot."""
    return lzma.LZMADecompressor().decompress(kernel[kernel.index(b"\xfd7zXZ\0") :])


def _in_guest(*command):
    run("chroot", GUEST_ROOT, "env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", *command)


def _dependencies():
    return tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]


def _wheel(folder, **variables):
    """Built in a copy of the source that keeps only Cython's output between runs. ccache keeps the rest."""
    copy = CACHE / "source/project"
    # Cython notices a changed module or header, but not a changed directive.
    with _stale(copy.parent, version("Cython"), (PROJECT / "setup.py").read_text()):
        copy.mkdir(parents=True, exist_ok=True)
    wanted = {Path(name) for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE")}
    wanted |= {Path("ahrsd", path) for path in _files(PROJECT / "ahrsd") if path.suffix not in (".so", ".pyc")}
    for path in _files(copy) - wanted:
        if not path.is_relative_to("build/cython"):
            (copy / path).unlink()
    for leftover in (*copy.glob("*.egg-info"), *copy.glob("build/lib*")):
        shutil.rmtree(leftover)
    for path in wanted:
        content, target = (PROJECT / path).read_bytes(), copy / path
        if not target.exists() or target.read_bytes() != content:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    environment = os.environ | {"CCACHE_DIR": str(CACHE / "ccache"), **variables}
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, copy, env=environment)
    return next(folder.glob("*.whl"))


def _files(top):
    return {
        Path(folder, name).relative_to(top) for folder, _, names in os.walk(top, followlinks=True) for name in names
    }
