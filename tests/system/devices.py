"""The virtual bus and receivers as USB devices for which Debian's kernel has drivers."""

import contextlib
import os

from tests.system.usbredir import BULK_ENDPOINT, IN, INTERRUPT_ENDPOINT, Interface, UsbDevice

GET_FUNCTIONS, GET_STATUS, TRANSFER = 1, 3, 4
READ = 1
ACKNOWLEDGED, NOT_ACKNOWLEDGED = b"\x01", b"\x02"
I2C_AND_SMBUS = 0x0EFF0009


class I2cAdapter(UsbDevice):
    """For Linux's i2c-tiny-usb, which sends each message of a transfer as a request and then asks for its status."""

    ids, device_class, names = (0x0403, 0xC631), 0xFF, ("ahrsd", "i2c-tiny-usb")
    interfaces = (Interface((0xFF, 0, 0), {}),)

    def __init__(self, connection, bus, read_clock):
        super().__init__(connection)
        self._bus, self._read_clock = bus, read_clock
        self._status, self._write = ACKNOWLEDGED, None

    def receive(self, data):
        super().receive(data)
        # A write is answered first and carried out after, because reading the clock lets a waiting guest's time jump.
        if self._write:
            self._read_clock()
            self._exchange(*self._write, 0)
            self._write = None

    def control(self, request, value, index, length, data):
        if request == GET_FUNCTIONS:
            return I2C_AND_SMBUS.to_bytes(4, "little")
        if request == GET_STATUS:
            return self._status
        if request < TRANSFER:
            return b""
        if value & READ:
            return self._exchange(index, b"", length)
        self._write = index, data
        return b""

    def _exchange(self, address, written, wanted):
        try:
            self._status = ACKNOWLEDGED
            return self._bus.exchange(address, written, wanted)
        except OSError:
            self._status = NOT_ACKNOWLEDGED
            return bytes(wanted)


class UsbReceiver(UsbDevice):
    """A ZED-F9P's CDC-ACM port, joined to the pseudo-terminal of a `VirtualReceiver`."""

    ids, device_class, names = (0x1546, 0x01A9), 2, ("u-blox AG - www.u-blox.com", "u-blox GNSS receiver")
    interfaces = (
        # The class descriptors are the header, the ACM capabilities, the union and call management.
        Interface((2, 2, 1), {IN | 3: INTERRUPT_ENDPOINT}, bytes.fromhex("0524001001 04240202 0524060001 0524010301")),
        Interface((10, 0, 0xFF), {1: BULK_ENDPOINT, IN | 2: BULK_ENDPOINT}),
    )
    BUFFER = 8192
    """Bytes that wait for a host that is not reading. The rest is lost"""

    def __init__(self, connection, receiver):
        super().__init__(connection)
        self.receiver = receiver
        self._terminal = None

    def control(self, request, value, index, length, data):
        return b""  # line coding and modem lines mean nothing to it

    def plug(self):
        """It is powered from USB, so it starts with its factory settings."""
        self.receiver.plug()
        self._terminal = os.open(self.receiver.link, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
        self.to_host.clear()
        super().plug()

    def unplug(self):
        super().unplug()
        os.close(self._terminal)
        self._terminal = None
        self.receiver.unplug()

    def step(self, t):
        if self._terminal is None:
            return
        with contextlib.suppress(BlockingIOError):
            del self.from_host[: os.write(self._terminal, self.from_host)]
        self.receiver.step(t)
        with contextlib.suppress(BlockingIOError):
            while data := os.read(self._terminal, self.BUFFER):
                if len(self.to_host) < self.BUFFER and not self.hung:
                    self.to_host += data
        self.complete_reads()
