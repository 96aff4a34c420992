"""What Linux says about its buses and ports. Nothing here opens a device."""

import contextlib
import os
import re
from pathlib import Path

_UBLOX_VENDOR = "1546"
_IDLE_CORE_CLOCK = {
    r"Raspberry Pi (Compute Module )?4": 200 / 500,
    r"Raspberry Pi ((Compute Module )?3|Zero)": 250 / 400,
}
"""By model, as a share of the busy one"""


class Machine:
    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root

    def usual_ports(self) -> list[str]:
        """Every USB serial port by its socket, and the UART on a Pi's pins."""
        on_pins = "dev/ttyAMA0" if "Raspberry Pi 5" in self._model else "dev/serial0"
        by_device: dict[Path, str] = {}
        for pattern in ("dev/serial/by-path/*", "dev/ttyACM*", "dev/ttyUSB*", on_pins):
            for path in sorted(self._root.glob(pattern)):
                by_device.setdefault(path.resolve(), str(path))
        return list(by_device.values())

    def usual_bus(self) -> str:
        """The one on a Pi's pins. The others belong to displays and cameras."""
        return str(self._root / "dev/i2c-1")

    def stable_name(self, port: str) -> str:
        """The name of the port's USB socket, where it has one."""
        sockets = sorted(self._root.glob("dev/serial/by-path/*"))
        return next((str(each) for each in sockets if _same(each, port)), os.path.abspath(port))

    def i2c_speed(self, device: str) -> int | None:
        """Hz, as set in the device tree."""
        content = self._read(f"sys/class/i2c-dev/{Path(device).name}/device/of_node/clock-frequency")
        return int.from_bytes(content, "big") if len(content) == 4 else None

    def idle_i2c_share(self, device: str) -> float:
        """The share of its set speed that a bus keeps while the Pi is idle. Its clock is divided from the core's."""
        driver = (self._root / f"sys/class/i2c-dev/{Path(device).name}/device").resolve().parent / "driver"
        if driver.resolve().name != "i2c-bcm2835":
            return 1.0
        return next((share for model, share in _IDLE_CORE_CLOCK.items() if re.match(model, self._model)), 1.0)

    def is_ublox_usb(self, port: str) -> bool:
        return self._usb_id(port)[0] == _UBLOX_VENDOR

    def is_mini_uart(self, port: str) -> bool:
        return _kernel_name(port) == "ttyS0" and "Raspberry Pi" in self._model

    def has_console(self, port: str) -> bool:
        names = re.findall(r"\bconsole=(\w+)", self._text("proc/cmdline"))
        return any(_same(self._root / "dev" / name, port) for name in names)

    def users(self, port: str) -> list[str]:
        """The programs that have the port open. Of other users' programs, only the command line can be seen."""
        names = set()
        for process in self._processes():
            with contextlib.suppress(OSError):  # it may end while we look
                name = (process / "comm").read_text(errors="replace").strip()
                if self._holds(process, port) or (name in ("gpsd", "agetty") and self._is_given(process, port)):
                    names.add(name)
        return sorted(names)

    def gpsd_will_take(self, port: str) -> bool:
        text = self._text("etc/default/gpsd")
        listed = " ".join(re.findall(r'^DEVICES="?([^"\n]*)', text, re.MULTILINE)).split()
        on_plugging = re.search(r'^USBAUTO="?true', text, re.MULTILINE) and self._gpsd_claims(port)
        return bool(on_plugging) or any(_same(self._root / name.lstrip("/"), port) for name in listed)

    def modem_manager_will_probe(self, port: str) -> bool:
        if not re.fullmatch(r"tty(ACM|USB)\d+", _kernel_name(port)):
            return False
        running = any(self._read(process / "comm") == b"ModemManager\n" for process in self._processes())
        return running and not re.search(r"ID_MM_(DEVICE|PORT)_IGNORE=1", self._udev_properties(port))

    def _usb_id(self, port: str) -> tuple[str, str]:
        """Vendor and product. An adapter's port lies one level deeper in its USB device than a ttyACM does."""
        device = f"sys/class/tty/{_kernel_name(port)}/device/.." + "/.." * _kernel_name(port).startswith("ttyUSB")
        return self._text(f"{device}/idVendor").strip(), self._text(f"{device}/idProduct").strip()

    def _gpsd_claims(self, port: str) -> bool:
        """Its hot-plug rules list some common adapters too. A later rule, such as ours, may have undone that."""
        properties = self._udev_properties(port)
        if properties:
            return "gpsdctl@" in properties
        rules = self._text("etc/udev/rules.d/60-gpsd.rules") or self._text("usr/lib/udev/rules.d/60-gpsd.rules")
        return self._usb_id(port) in re.findall(r'(?m)^[^#\n]*idVendor}=="(\w+)".*idProduct}=="(\w+)"', rules)

    def _udev_properties(self, port: str) -> str:
        return self._text(f"run/udev/data/c{self._text(f'sys/class/tty/{_kernel_name(port)}/dev').strip()}")

    @property
    def _model(self) -> str:
        return self._text("proc/device-tree/model")

    def _processes(self) -> list[Path]:
        return [process for process in self._root.glob("proc/[0-9]*") if process.name != str(os.getpid())]

    def _holds(self, process: Path, port: str) -> bool:
        files = set()
        with contextlib.suppress(OSError):
            for descriptor in (process / "fd").iterdir():
                with contextlib.suppress(OSError):
                    files.add(os.readlink(descriptor))
        device = os.path.realpath(port)
        is_its_far_end = device.startswith("/dev/pts/") and bool(files & {"/dev/ptmx", "/dev/pts/ptmx"})
        return device in files and not is_its_far_end

    def _is_given(self, process: Path, port: str) -> bool:
        words = self._text(process / "cmdline").split("\0")[1:]
        return any(word and _same(self._root / "dev" / word.removeprefix("/dev/"), port) for word in words)

    def _read(self, name: str | Path) -> bytes:
        try:
            return (self._root / name).read_bytes()
        except OSError:
            return b""

    def _text(self, name: str | Path) -> str:
        return self._read(name).decode(errors="replace")


def _kernel_name(port: str) -> str:
    return os.path.basename(os.path.realpath(port))


def _same(path: Path, port: str) -> bool:
    return os.path.realpath(path) == os.path.realpath(port)
