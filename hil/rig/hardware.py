"""A vehicle's virtual chips and receivers, moving along a trajectory on the event loop's clock."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from ahrsd.drivers.receiver.settings import DEFAULT_BAUD
from ahrsd.hil import chips
from ahrsd.hil.chips.base import VirtualChip, VirtualImu
from ahrsd.hil.chips.bus import VirtualBus
from ahrsd.hil.chips.server import serve
from ahrsd.hil.receivers.receiver import VirtualReceiver
from ahrsd.hil.rig.scenario import Sensors
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from ahrsd.hil.world.trajectory import Trajectory


class Hardware:
    """The receivers speak on the real serial `ports` if given. Otherwise each has a pseudo-terminal in `folder`."""

    def __init__(
        self, sensors: Sensors, trajectory: Trajectory, seed: int, folder: Path, ports: Sequence[Path] = ()
    ) -> None:
        self.trajectory = trajectory
        self.sky = Sky(trajectory, sensors.systems, sensors.bands)
        self._loop = asyncio.get_running_loop()
        self._start: float | None = None
        self.bus = VirtualBus(self.now, seed=seed)
        self.chips: dict[str, VirtualChip] = {}
        for role in "imu", "magnetometer", "barometer", "airspeed":
            if (name := getattr(sensors, role)) not in ("auto", "none"):
                chip = chips.create(name, trajectory, self.now, seed, mounting=sensors.mounting, errors=SensorErrors())
                self.bus.attach(chip)
                self.chips[role] = chip
        if sensors.magnetometer == "auto" and "imu" in self.chips and self.imu.magnetometer:
            self.chips["magnetometer"] = self.imu.magnetometer
        self.receivers: list[VirtualReceiver] = [
            VirtualReceiver(
                SimulatedReceiver(self.sky, number, antenna, seed, model=sensors.receiver),
                ports[number] if ports else folder / f"receiver-{number}",
                sensors.receiver,
                seed=seed,
                interface="UART1" if ports else "USB",
                real_port=bool(ports),
            )
            for number, antenna in enumerate(sensors.antennas)
        ]
        for receiver in self.receivers if ports else ():
            receiver.firmware.baud = DEFAULT_BAUD  # a virtual cable does not garble, so no search would find another

    @property
    def imu(self) -> VirtualImu:
        chip = self.chips["imu"]
        assert isinstance(chip, VirtualImu)
        return chip

    def now(self) -> float:
        """Seconds along the trajectory, which begins when the hardware is switched on."""
        return self.along(self._loop.time())

    def along(self, monotonic: float) -> float:
        return 0.0 if self._start is None else monotonic - self._start

    @contextlib.asynccontextmanager
    async def switched_on(self, bus_address: str) -> AsyncIterator[None]:
        server = await serve(self.bus, bus_address)
        self._start = self._loop.time()
        sending = asyncio.create_task(self._keep_sending())
        try:
            yield
        finally:
            server.close()
            for receiver in self.receivers:
                receiver.close()
            if not sending.cancel():
                sending.result()  # it failed, and the run means nothing

    async def _keep_sending(self) -> None:
        while self.receivers:
            due = min(receiver.step(self.now()) for receiver in self.receivers)
            await asyncio.sleep(max(due - self.now(), 1e-4))
