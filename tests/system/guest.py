"""A Debian machine under QEMU, with a root shell, a subscriber to its broker, and USB sockets.

Its clock counts a nanosecond for each instruction and jumps over idle time. The virtual hardware and every wait in the
test run on that clock. This thread has real-time priority on QEMU's core, so the guest stands still while a device
works out its answer. A busy host therefore makes the test longer, but makes nothing in the guest late.
"""

import contextlib
import json
import os
import selectors
import socket
import subprocess
import time
from collections import defaultdict

from ahrsd.hil.rig.observer import Heard
from tests.system.build import GUEST_ROOT, RigError

HPET_COUNTER, HPET_TICK = 0xFED000F0, 1e-8
KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 quiet systemd.mask=getty.target systemd.mask=modprobe@drm.service "
    "nohz=off "  # the tick keeps each jump of an idle guest's clock to 4 ms
    "tsc_early_khz=1000000 tsc=reliable no_timer_check mitigations=off init_on_alloc=0 cryptomgr.notests"  # for speed
)
STEP = 0.005
"""Guest seconds between steps of the receivers"""
GLANCE, STUCK = 0.002, 600
"""Host seconds: between looks at the guest's clock, and for which that may stand still"""
END = "--exit status "
LOGGED = 20_000
"""Characters of a command's output. Only a file that is fetched has more"""


def _unit(port, command):
    """Runs a command on a virtio serial port."""
    device = f"/dev/virtio-ports/{port}"
    script = f"until test -c {device}; do sleep 0.1; done; exec 0<>{device} >&0; {command}"
    return f"[Unit]\nAfter=mosquitto.service\n[Service]\nExecStart=/bin/sh -c '{script}'\n"


FILES = {
    "etc/systemd/system/test-shell.service": _unit("shell", "echo up; exec sh 2>&1"),
    "etc/systemd/system/test-subscriber.service": _unit("mqtt", 'exec mosquitto_sub -h 127.0.0.1 -v -t "ahrsd/#"'),
    "etc/systemd/system/multi-user.target.d/test.conf": "[Unit]\nWants=test-shell.service test-subscriber.service\n",
    "etc/modules-load.d/test.conf": "i2c-dev\n",  # as raspi-config sets on a Pi
    # The PC's own SMBus becomes bus 0, so that ours is bus 1 as on a Pi.
    "etc/modprobe.d/test.conf": "softdep i2c_tiny_usb pre: i2c_piix4\n",
}


class Guest(contextlib.ExitStack):
    def __init__(self, folder, usb_sockets):
        super().__init__()
        self.heard = defaultdict(list)
        """What the subscriber got since the last boot, by the topic's last word"""
        self._folder, self._usb_sockets = folder, usb_sockets
        self._selector = self.enter_context(selectors.DefaultSelector())
        self._messages = self.enter_context((folder / "mqtt.log").open("w"))
        self._steps, self._output, self._partial_line = [], bytearray(), b""
        self.time = 0.0
        """The guest's seconds when `now` last read them"""
        self._ticks = self._next_step = 0
        self._last_moved = self._last_look = time.monotonic()

    def start(self):
        """Gives a connection for each USB socket."""
        usb = [f"usb{number}" for number in range(self._usb_sockets)]
        pairs = {name: socket.socketpair() for name in ("shell", "mqtt", "monitor", "qtest", *usb)}
        command = [
            *("qemu-system-x86_64", "-nodefaults", "-display", "none", "-nic", "none", "-m", "1G"),
            *("-accel", "tcg", "-cpu", "Nehalem", "-icount", "shift=0,sleep=off"),
            *("-kernel", GUEST_ROOT / "boot/vmlinux", "-initrd", GUEST_ROOT / "boot/initrd", "-append", KERNEL_OPTIONS),
            *("-drive", f"file={self._folder}/disk.img,format=raw,if=virtio,cache=unsafe"),
            *("-serial", f"file:{self._folder}/console.log", "-device", "virtio-serial", "-device", "qemu-xhci"),
            *("-mon", "monitor", "-object", "qtest,id=clock,chardev=qtest,log=none"),
        ]
        for name, (_, theirs) in pairs.items():
            command += ["-chardev", f"socket,id={name},fd={theirs.fileno()}"]
        for name in "shell", "mqtt":
            command += ["-device", f"virtserialport,chardev={name},name={name}"]
        for number, name in enumerate(usb, 1):
            command += ["-device", f"usb-redir,chardev={name},port={number}"]
        descriptors = [theirs.fileno() for _, theirs in pairs.values()]
        self._take_precedence()
        qemu = self.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=descriptors))
        self.callback(qemu.kill)
        self._sockets = {name: self.enter_context(ours) for name, (ours, _) in pairs.items()}
        for ours, theirs in pairs.values():
            ours.settimeout(STUCK)
            theirs.close()
        self._qtest = self._sockets["qtest"].makefile("rb")
        self.serve(self._sockets["shell"], self._output.extend)
        self.serve(self._sockets["mqtt"], self._hear)
        return [self._sockets[name] for name in usb]

    def serve(self, connection, receive, step=None):
        """While the test waits, `receive` gets the connection's bytes, and `step` the time every 5 ms."""
        self._selector.register(connection, selectors.EVENT_READ, receive)
        self._steps += [step] if step else []

    def now(self):
        """The guest's seconds, from its HPET, which a reset clears."""
        self._sockets["qtest"].sendall(b"readq %#x\n" % HPET_COUNTER)
        reply = self._qtest.readline()
        if not reply.startswith(b"OK"):
            raise RigError("QEMU has stopped")
        ticks = int(reply.split()[1], 16)
        if ticks > self._ticks:
            self.time += (ticks - self._ticks) * HPET_TICK
            self._last_moved = time.monotonic()
        elif time.monotonic() - self._last_moved > STUCK:
            raise RigError("the guest's clock has stopped")
        self._ticks, self._last_look = ticks, time.monotonic()
        return self.time

    def wait(self, seconds, until=lambda: False):
        """Keeps the hardware running. Says whether the condition came true."""
        deadline = self.now() + seconds
        while not until():
            if self.time > deadline:
                return False
            for key, _ in self._selector.select(GLANCE):
                key.data(key.fileobj.recv(1 << 16))
            if time.monotonic() >= self._last_look + GLANCE:
                self.now()
            if self.time >= self._next_step:
                self._next_step = self.time + STEP
                for step in self._steps:
                    step(self.time)
        return True

    def wait_for_boot(self):
        if not self.wait(90, lambda: self._output.endswith(b"up\n")):
            raise RigError("the guest did not boot")

    def reset(self):
        """As by the reset line: what the kernel had not written to the disk is lost."""
        self._sockets["monitor"].sendall(b"system_reset\n")
        self._output.clear()
        before = self._ticks
        self.wait(5, lambda: self._ticks < before)
        self._partial_line = b""
        self.heard.clear()

    def run(self, command, seconds=120):
        """Runs a shell command as root, and gives its exit status and output."""
        self._output.clear()
        self._sockets["shell"].sendall(f"({command}) </dev/null; printf '%s%03d' '{END}' $?\n".encode())
        if not self.wait(seconds, lambda: self._output[:-3].endswith(END.encode())):
            raise RigError(f"`{command}` did not end in the guest")
        text, _, status = self._output.decode(errors="replace").rpartition(END)
        with (self._folder / "commands.log").open("a") as log:
            print(f"[{self.time:.1f}] $ {command}\n{text[:LOGGED]}[exit {int(status)}]\n", file=log)
        return int(status), text.strip()

    def output(self, command):
        status, text = self.run(command)
        if status:
            raise RigError(f"`{command}` failed in the guest:\n{text}")
        return text

    def _take_precedence(self):
        """Over a child that is started next. Lowering QEMU's priority would let any other program starve it."""
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {max(cores)})
        self.callback(os.sched_setaffinity, 0, cores)
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(1))
        except PermissionError:
            raise RigError("this machine refuses real-time priority, which the virtual hardware needs") from None
        self.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))

    def _hear(self, data):
        *lines, self._partial_line = (self._partial_line + data).split(b"\n")
        now = self.now()
        for line in lines:
            topic, _, payload = line.decode().partition(" ")
            print(f"{now:.3f} {topic} {payload}", file=self._messages)
            self.heard[topic.rpartition("/")[2]].append(Heard(now, json.loads(payload)))
