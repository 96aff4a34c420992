"""A full-speed USB device at the far end of QEMU's `usb-redir`. Packets are as in usbredirproto.h."""

import struct
from typing import NamedTuple

HELLO, CONNECT, DISCONNECT, RESET, INTERFACE_INFO, ENDPOINT_INFO = range(6)
SET_CONFIGURATION, GET_CONFIGURATION, CONFIGURATION_STATUS, SET_ALTERNATE, GET_ALTERNATE, ALTERNATE_STATUS = range(
    6, 12
)
START_INTERRUPTS, STOP_INTERRUPTS, INTERRUPT_STATUS = range(15, 18)
CANCEL, CONTROL, BULK = 21, 100, 101
SUCCESS, CANCELLED, STALL = 0, 1, 4
CAPABILITIES = 0b1110010
"""The device's version, packet sizes, 64-bit ids and 32-bit bulk lengths. QEMU wants the last three for xHCI"""

IN = 0x80
BULK_ENDPOINT, INTERRUPT_ENDPOINT, NO_ENDPOINT = 2, 3, 255
PACKET_SIZE, POLL_INTERVAL, FULL_SPEED, RELEASE = 64, 255, 1, 0x100
GET_DESCRIPTOR, CLASS_OR_VENDOR = 6, 0x60

_GREETING = struct.Struct("<III64sI")
_HEADER = struct.Struct("<IIQ")
_CONTROL = struct.Struct("<BBBBHHH")
_BULK = struct.Struct("<BBHIH")


class Interface(NamedTuple):
    kind: tuple[int, int, int]
    """Class, subclass and protocol"""
    endpoints: dict[int, int]
    """The type of each, by address"""
    class_descriptors: bytes = b""


class UsbDevice:
    """A subclass answers its class's or vendor's requests in `control`, and moves bytes through the two buffers."""

    ids: tuple[int, int]
    device_class: int
    names: tuple[str, str]
    interfaces: tuple[Interface, ...]

    def __init__(self, connection):
        self.connection = connection
        self.hung = False
        self.to_host, self.from_host = bytearray(), bytearray()
        self._reads = {}
        self._unparsed = bytearray()
        connection.sendall(_GREETING.pack(HELLO, 68, 0, b"ahrsd", CAPABILITIES))
        with connection.makefile("rb") as stream:
            stream.read(_GREETING.size)

    def control(self, request, value, index, length, data):
        """The reply's bytes, or None for a stall."""
        raise NotImplementedError

    def plug(self):
        types, intervals, owners, sizes = [NO_ENDPOINT] * 32, [0] * 32, [0] * 32, [0] * 32
        for number, interface in enumerate(self.interfaces):
            for address, kind in ({} if number else {0: 0, IN: 0}).items() | interface.endpoints.items():
                slot = (address & IN) >> 3 | address & 15
                types[slot], intervals[slot], owners[slot], sizes[slot] = kind, _interval(kind), number, PACKET_SIZE
        columns = zip(*((number, *each.kind) for number, each in enumerate(self.interfaces)), strict=True)
        self._send(INTERFACE_INFO, 0, struct.pack("<I32s32s32s32s", len(self.interfaces), *map(bytes, columns)))
        self._send(ENDPOINT_INFO, 0, struct.pack("<96B32H", *types, *intervals, *owners, *sizes))
        self._send(CONNECT, 0, struct.pack("<4B3H", FULL_SPEED, self.device_class, 0, 0, *self.ids, RELEASE))

    def hang(self):
        """Until it is unplugged it stays enumerated, and completes no transfer."""
        self.hung = True

    def unplug(self):
        self.hung = False
        self._reads.clear()
        self._send(DISCONNECT, 0, b"")

    def receive(self, data):
        self._unparsed += data
        while len(self._unparsed) >= _HEADER.size:
            kind, size, packet = _HEADER.unpack_from(self._unparsed)
            end = _HEADER.size + size
            if len(self._unparsed) < end:
                return
            body = bytes(self._unparsed[_HEADER.size : end])
            del self._unparsed[:end]
            self._handle(kind, packet, body)

    def complete_reads(self):
        while self.to_host and self._reads and not self.hung:
            packet = next(iter(self._reads))
            endpoint, wanted = self._reads.pop(packet)
            data = bytes(self.to_host[:wanted])
            del self.to_host[:wanted]
            self._send(BULK, packet, _BULK.pack(endpoint, SUCCESS, len(data), 0, 0) + data)

    def _handle(self, kind, packet, body):
        if kind == RESET:
            self._reads.clear()
        elif kind == CANCEL and packet in self._reads:
            self._send(BULK, packet, _BULK.pack(self._reads.pop(packet)[0], CANCELLED, 0, 0, 0))
        elif kind == BULK and body[0] & IN:
            self._reads[packet] = body[0], _BULK.unpack_from(body)[2]
            self.complete_reads()
        elif kind in (START_INTERRUPTS, STOP_INTERRUPTS):
            self._send(INTERRUPT_STATUS, packet, bytes([SUCCESS, body[0]]))
        elif self.hung:
            return
        elif kind == BULK:
            self.from_host += body[_BULK.size :]
            self._send(BULK, packet, _BULK.pack(body[0], SUCCESS, len(body) - _BULK.size, 0, 0))
        elif kind == CONTROL:
            self._send(CONTROL, packet, self._control(body))
        elif kind in (SET_CONFIGURATION, GET_CONFIGURATION):
            self._send(CONFIGURATION_STATUS, packet, bytes([SUCCESS, body[0] if body else 1]))
        elif kind in (SET_ALTERNATE, GET_ALTERNATE):
            self._send(ALTERNATE_STATUS, packet, bytes([SUCCESS, body[0], 0]))

    def _control(self, body):
        endpoint, request, request_type, _, value, index, length = _CONTROL.unpack_from(body)
        if request_type & CLASS_OR_VENDOR:
            reply = self.control(request, value, index, length, body[_CONTROL.size :])
        else:
            reply = self._descriptors().get(value) if request == GET_DESCRIPTOR else bytes(2)
        data = b""
        if request_type & IN:
            data = (reply or b"")[:length]
            length = len(data)
        status = STALL if reply is None else SUCCESS
        return _CONTROL.pack(endpoint, request, request_type, status, value, index, length) + data

    def _descriptors(self):
        """By type in the high byte and index in the low: USB 2.0, chapter 9.6."""
        parts = b""
        for number, (kind, endpoints, class_descriptors) in enumerate(self.interfaces):
            parts += _descriptor(4, bytes([number, 0, len(endpoints), *kind, 0])) + class_descriptors
            for address, kind in endpoints.items():
                parts += _descriptor(5, struct.pack("<BBHB", address, kind, PACKET_SIZE, _interval(kind)))
        device = struct.pack("<H4B3H4B", 0x110, self.device_class, 0, 0, PACKET_SIZE, *self.ids, RELEASE, 1, 2, 0, 1)
        configuration = struct.pack("<H5B", 9 + len(parts), len(self.interfaces), 1, 0, 0xC0, 0)
        strings = ["\u0409", *self.names]  # the first is the list of languages
        return {
            0x100: _descriptor(1, device),
            0x200: _descriptor(2, configuration) + parts,
            **{0x300 + index: _descriptor(3, text.encode("utf-16le")) for index, text in enumerate(strings)},
        }

    def _send(self, kind, packet, body):
        self.connection.sendall(_HEADER.pack(kind, len(body), packet) + body)


def _descriptor(kind, fields):
    return bytes([2 + len(fields), kind]) + fields


def _interval(kind):
    return POLL_INTERVAL if kind == INTERRUPT_ENDPOINT else 0
