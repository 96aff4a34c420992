"""Follows docs/raspberry-pi.md in the guest from `doctor` on, and then causes faults. Times are the guest's."""

import base64
import io
import json
import re
import tarfile

import numpy as np

from ahrsd.hil.rig.errors import mqtt_errors
from ahrsd.hil.rig.scenario import Limits
from tests.system.build import RigError
from tests.system.vehicle import MOUNTING

CONFIG, RECORDINGS = "/etc/ahrsd/ahrsd.toml", "/var/lib/ahrsd/recordings"
BUS, KERNEL_DRIVER = "/sys/bus/i2c/devices/i2c-1", "inv-mpu6050-i2c"
ACCURATE, WRONG = 1.0, 5.0
"""Degrees: the promise with two antennas, and what no attitude marked valid may exceed"""
FIRST_HEADING = 90
"""Seconds. The orbits are broadcast every 30 s, and a receiver can miss the start of one round"""
SETTLE = Limits().settle
"""Seconds after a start, as on the rig, whose 1° is for a settled attitude"""
RECOVERY, STEADY = 20, 5
HANG = 16
"""Longer than the 5 s for which the kernel waits on each of closing, opening and setting up the port"""
LONGEST_SILENCE = 0.5


class ServiceTest:
    def __init__(self, guest, vehicle, results):
        self._guest, self._vehicle, self._check = guest, vehicle, results.check

    def set_up(self):
        guest = self._guest
        guest.wait_for_boot()
        guest.output("until [ -c /dev/i2c-1 -a -c /dev/ttyACM1 ]; do sleep 0.2; done; udevadm settle")
        guest.output("systemctl is-active test-subscriber")
        links = guest.output("ls /sys/class/net")
        self._check("the guest boots with no network", links == "lo", guest.output("uname -sr"))

        status, text = guest.run("ahrsd doctor")
        parts = ["MPU6050", "LIS3MDL", *(port.receiver.unique_id for port in self._vehicle.ports)]
        found = status == 0 and all(part in text for part in parts)
        if not self._check("doctor finds both chips and both receivers", found, text.splitlines()[-1]):
            raise RigError(text)

        ports = self._vehicle.ports
        ports.sort(key=lambda port: text.index(port.receiver.unique_id))
        antennas = (",".join(map(str, port.receiver.simulated.antenna_body)) for port in ports)
        guest.output("ahrsd init --vehicle aircraft " + " ".join(f"--antenna {each}" for each in antennas))
        named = guest.output(f"cat {CONFIG}").count('port = "/dev/serial/by-path/')
        self._check("init names each receiver by its USB socket", named == len(ports))
        guest.output(
            rf"sed -i -e 's/^# mounting = .*/mounting = {list(MOUNTING)}/' -e 's/^# \[recorder]/[recorder]/' {CONFIG}"
        )
        guest.output("ahrsd install-service")
        self._check("install-service enables the unit", guest.run("systemctl is-enabled ahrsd")[0] == 0)

    def start_with_the_imu_held(self):
        guest, imu = self._guest, self._vehicle.imu
        guest.output(f"modprobe {KERNEL_DRIVER} && echo mpu6050 {imu.address} >{BUS}/new_device")
        guest.output(f"test -d {BUS}/1-{imu.address:04x}/driver")
        settings = slice(0x19, 0x1D)  # the rate, low-pass filter and both ranges
        before = imu.registers[settings]
        status, text = guest.run("ahrsd doctor")
        problems = [line.strip() for line in text.splitlines() if line.strip().startswith("problem")]
        named = status == 1 and any(KERNEL_DRIVER in line for line in problems)
        self._check("doctor names the kernel driver that holds the IMU", named, "; ".join(problems))

        self._factory_settings("at the start")
        guest.output("systemctl restart ahrsd")
        self._started = guest.now()
        named = guest.wait(RECOVERY, lambda: KERNEL_DRIVER in self._fault("imu"))
        self._check("the service's status names it", named, self._fault("imu"))
        self._check("neither changes the kernel's settings", imu.registers[settings] == before)
        guest.output(f"echo 1-{imu.address:04x} >{BUS}/1-{imu.address:04x}/driver/unbind")
        self._check("the tilt is valid once it lets go", guest.wait(RECOVERY, lambda: self._latest("tilt_valid")))

    def heading_from_the_antennas(self):
        self._accurate("from factory receivers", self._started, FIRST_HEADING, SETTLE)
        process = f"/proc/{self._unit('MainPID')}"
        facts = self._guest.output(f"stat -c %U {process}; cat {process}/status; chrt -p {self._unit('MainPID')}")
        confined = facts.startswith("ahrsd\n") and all(each in facts for each in ("Seccomp:\t2", "SCHED_FIFO"))
        self._check("it runs as its own user, in the sandbox, at real-time priority", confined)
        _, text = self._guest.run("runuser -u nobody -- ahrsd status --json")
        states = {name: health["state"] for name, health in json.loads(text)["sensors"].items()}
        self._check("`ahrsd status` shows any user every sensor ok", set(states.values()) == {"ok"}, ", ".join(states))

    def hung_receiver(self):
        port = self._vehicle.ports[1]

        def replug():  # as the message advises
            port.unplug()
            self._guest.wait(1)
            port.plug()

        self._receiver_fault("hung", 1, "has hung", HANG, port.hang, replug)

    def replugged_receiver(self):
        port = self._vehicle.ports[0]
        self._receiver_fault("replugged", 0, "unplugged|does not exist", 4, port.unplug, port.plug)

    def hard_reset(self):
        guest = self._guest
        self._never_wrong("before the reset")
        boot, last = guest.output("cat /proc/sys/kernel/random/boot_id"), self._latest("t")
        reset = guest.now()
        guest.reset()
        guest.wait_for_boot()
        if guest.output("cat /proc/sys/kernel/random/boot_id") == boot:
            raise RigError("the guest was not reset")
        self._accurate("after a hard reset", reset, FIRST_HEADING, SETTLE)
        self._never_wrong("after the reset")
        self._check("the service came up at its first try", self._unit("NRestarts") == "0")
        guest.output("systemctl stop ahrsd")
        journal = guest.output("journalctl --no-pager -o short-monotonic -u ahrsd")
        self._check("it stops cleanly", self._unit("Result") == "success" and "Traceback" not in journal)
        return last

    def fetch_recording(self, folder):
        """The first file of the run that the reset cut short."""
        archive = base64.b64decode(self._guest.output(f"tar -C {RECORDINGS} -c . | base64"))
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        return min(folder.glob("*.mcap"))

    def replay(self, name, last_published):
        status, text = self._guest.run(f"ahrsd replay {RECORDINGS}/{name} --out /tmp/attitude.csv")
        agrees = status == 0 and "solutions agree with those published" in text
        self._check("the recording that the reset cut replays", agrees, " ".join(text.splitlines()))
        lost = last_published - float(self._guest.output("tail -n 1 /tmp/attitude.csv").split(",")[0])
        # Half a second waits for its chunk, and there is a sync each second.
        self._check("it lacks at most its last 2 s", lost <= 2, f"{lost:.1f} s")

    def _receiver_fault(self, kind, number, words, seconds, begin, end):
        guest, name = self._guest, f"receiver {number}"
        process, began, first_status = self._unit("MainPID"), guest.now(), len(guest.heard["status"])
        begin()
        guest.wait(seconds)
        fault = self._fault(name)
        end()
        others = {
            each.partition(":")[0] for _, status in guest.heard["status"][first_status:] for each in status["faults"]
        }
        named = re.search(words, fault) and f"receiver {1 - number}" not in others
        self._check(f"a {kind} receiver is named, and the other is not", named, fault)
        ended = guest.now()
        back = guest.wait(RECOVERY, lambda: not self._fault(name))
        self._check("it is taken up again", back, f"after {guest.now() - ended:.1f} s")
        self._accurate("again", ended, RECOVERY)

        errors = self._errors()
        valid = errors.arrival[(errors.arrival > began) & np.isfinite(errors.tilt)]
        silence, invalid = np.diff([began, *valid, guest.now()]).max(), (errors.arrival > began).sum() - len(valid)
        measured = f"{invalid} invalid, and at most {silence:.2f} s between {len(valid)} valid"
        self._check("the tilt never stopped", not invalid and silence <= LONGEST_SILENCE, measured)
        self._check("the service did not restart", (self._unit("MainPID"), self._unit("NRestarts")) == (process, "0"))

    def _factory_settings(self, when):
        firmwares = [port.receiver.firmware for port in self._vehicle.ports]
        untouched = all(each.period == 1 and each.nmea and not each.outputs for each in firmwares)
        self._check(f"the receivers have their factory settings {when}", untouched)

    def _accurate(self, when, since, patience, settle=0):
        guest, name = self._guest, f"a subscriber gets a GNSS heading {when}"
        came = guest.wait(patience, lambda: self._latest("heading_valid") and self._latest("heading_source") == "gnss")
        start = guest.now()
        if not self._check(name, came, f"after {start - since:.1f} s" if came else self._fault("")):
            return
        guest.wait(settle + STEADY)
        errors = self._errors()
        judged = errors.arrival > start + settle
        tilt, heading = (
            np.abs(each[judged]).max() if judged.any() else np.nan for each in (errors.tilt, errors.heading)
        )
        self._check(
            f"it stays valid, and is within {ACCURATE:g}° of the truth from {settle:g} to {settle + STEADY:g} s later",
            errors.whole[errors.arrival > start].all() and max(tilt, heading) <= ACCURATE,
            f"at worst {tilt:.2f}° of tilt and {heading:.2f}° of heading in {judged.sum()} messages",
        )

    def _never_wrong(self, when):
        worst = self._errors().worst.max(initial=0)
        self._check(f"nothing marked valid {when} was {WRONG:g}° off", 0 < worst <= WRONG, f"at worst {worst:.2f}°")

    def _errors(self):
        return mqtt_errors(self._guest.heard["attitude"], self._vehicle.trajectory, "mekf", "gnss", on_arrival=False)

    def _latest(self, key):
        heard = self._guest.heard["attitude"]
        return heard[-1].message[key] if heard else None

    def _fault(self, part):
        heard = self._guest.heard["status"]
        return "; ".join(each for each in (heard[-1].message["faults"] if heard else ()) if each.startswith(part))

    def _unit(self, name):
        return self._guest.output(f"systemctl show --value -p {name} ahrsd")
