"""What reading each IMU costs, how true its stamps are, and how soon it is back after a fault.

The chips are virtual and the time is simulated. The driver's CPU time is taken from a second run on recorded replies,
so it leaves out the virtual chip, and also the kernel's share of a real transfer.
"""

import time
from collections.abc import Callable

import numpy as np

from ahrsd.drivers.inertial import InertialSensors
from ahrsd.drivers.settings import ImuSettings, MagnetometerSettings
from ahrsd.hil import chips
from ahrsd.hil.chips.bus import VirtualBus
from ahrsd.hil.world.manoeuvres import figure_of_eight
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.samples import ImuBatch

BOARDS = (
    ("icm20948",),
    ("mpu9250",),
    ("mpu6050", "hmc5883l"),
    ("icm42688p", "qmc5883l"),
    ("lsm6dsox", "lis3mdl"),
    ("ism330dhcx", "mmc5983ma"),
    ("icm20689", "qmc5883p"),
    ("lsm9ds1",),
    ("lsm6dsox", "ist8310"),
)
POLLS = 3000
FLIGHT = figure_of_eight(60)


class Board:
    """Polled 100 times a second on a 100 kHz bus, beside an engine."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.now = 0.0
        self.bus = VirtualBus(lambda: self.now, self._sleep)
        self.bus.speed = 100_000
        for name in names:
            self.bus.attach(chips.create(name, FLIGHT, lambda: self.now, errors=SensorErrors()))
        self.log: list[tuple[bytes | OSError, float]] = []
        self.sensors = InertialSensors(ImuSettings(), MagnetometerSettings(), lambda _: self, lambda: self.now)

    def _sleep(self, seconds: float) -> None:
        self.now += seconds

    def transfer(self, address: int, written: bytes, wanted: int) -> bytes:
        try:
            reply = self.bus.transfer(address, written, wanted)
        except OSError as error:
            self.log.append((error, self.now))
            raise
        self.log.append((reply, self.now))
        return reply

    def kernel_driver(self, address: int) -> None:
        return None

    def close(self) -> None:
        self.bus.close()

    def run(self, polls: int) -> list[tuple[float, ImuBatch]]:
        """Each batch, with the time at which its poll ended."""
        batches = []
        for _ in range(polls):
            self.now = (int(self.now * 100 + 1e-6) + 1) / 100
            batches += [(self.now, sample) for sample in self.sensors.poll() if isinstance(sample, ImuBatch)]
        return batches


class Replayed(Board):
    def __init__(self, log: list[tuple[bytes | OSError, float]]) -> None:
        super().__init__(())
        self._replies = iter(log)

    def transfer(self, address: int, written: bytes, wanted: int) -> bytes:
        reply, self.now = next(self._replies)
        if isinstance(reply, OSError):
            raise reply
        return reply


def cpu_time(board: Board) -> float:
    started = time.process_time()
    board.run(POLLS)
    return time.process_time() - started


def gap_after(board: Board, fault: Callable[[], None]) -> float:
    before = board.run(100)
    fault()
    return float(np.diff(np.concatenate([batch.t for _, batch in before + board.run(100)])).max())


def report(names: tuple[str, ...]) -> str:
    board = Board(names)
    batches = board.run(POLLS)[POLLS // 2 :]
    transfers, load = board.bus.transfers / POLLS, board.sensors.health()["imu"].facts["bus_load"]
    cpu = min(cpu_time(Replayed(board.log)) for _ in range(3)) / POLLS
    jitter = np.diff(np.concatenate([batch.t for _, batch in batches])).std()
    age = max(now - batch.t[-1] for now, batch in batches)
    imu = board.bus.chips[0]
    return (
        f"{' + '.join(names):24}{cpu * 1e6:7.0f} µs{transfers:11.2f}{load:10.0%}{jitter * 1e6:8.1f} µs"
        f"{age * 1e3:7.1f} ms{gap_after(board, imu.drop_byte) * 1e3:9.0f} ms{gap_after(board, imu.reset) * 1e3:7.0f} ms"
    )


def main() -> None:
    print(" " * 24 + "  CPU/poll  transfers  bus load     jitter       age   lost byte     reset")
    for names in BOARDS:
        print(report(names))
    print("Targets: a bus load under 60 %, and samples again within 5000 ms of a fault.")


if __name__ == "__main__":
    main()
