"""An aircraft with an MPU-6050, a LIS3MDL and two ZED-F9Ps, plugged into the guest."""

from ahrsd.hil import chips
from ahrsd.hil.chips.bus import VirtualBus
from ahrsd.hil.receivers.receiver import VirtualReceiver
from ahrsd.hil.world.manoeuvres import TAKE_OFF, Leg, fly
from ahrsd.hil.world.sensors import SensorErrors
from ahrsd.hil.world.sky import SimulatedReceiver, Sky
from tests.system.devices import I2cAdapter, UsbReceiver

ANTENNAS = ((0.8, 0.0, -0.3), (-1.2, 0.0, -0.3))
"""At rest, multipath gives a pitch sigma of about 0.4° over 1 m, which can exceed 1° by chance. 2 m halves it"""
MOUNTING = (180.0, 0.0, 0.0)
USB_SOCKETS = 1 + len(ANTENNAS)


class Vehicle:
    """It stands for 65 s and then takes off, so that the faults come during the take-off run."""

    def __init__(self, guest, connections, folder):
        self.trajectory = fly([Leg(50), *TAKE_OFF, *[Leg(10, bank=25), Leg(10, bank=-25, ease=5)] * 40])
        bus = VirtualBus(lambda: guest.time)
        # Debian's kernel has a driver of its own for this IMU.
        self.imu, magnetometer = (
            chips.create(name, self.trajectory, bus.clock, mounting=MOUNTING, errors=SensorErrors())
            for name in ("mpu6050", "lis3mdl")
        )
        bus.attach(self.imu)
        bus.attach(magnetometer)
        adapter = I2cAdapter(connections[0], bus, guest.now)
        guest.serve(adapter.connection, adapter.receive)
        adapter.plug()

        sky = Sky(self.trajectory, "GEC", (1, 2))
        self.ports = []
        for number, (antenna, connection) in enumerate(zip(ANTENNAS, connections[1:], strict=True)):
            simulated = SimulatedReceiver(sky, number, antenna, 0, model="ZED-F9P")
            port = UsbReceiver(connection, VirtualReceiver(simulated, folder / f"receiver-{number}"))
            guest.serve(connection, port.receive, port.step)
            port.plug()
            self.ports.append(port)
