"""The settings of a virtual u-blox receiver, and its answers to polls and configuration."""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from pyubx2 import SET, UBXMessageError, UBXReader, UBXTypeError, cfgkey2name

from ahrsd.drivers.receiver import framer
from ahrsd.drivers.receiver.framer import Frame, ubx_frame

_RAW = (framer.RXM_RAWX,)
_RTK = (framer.RXM_RAWX, framer.NAV_RELPOSNED)


class Model(NamedTuple):
    hardware: str
    firmware: str
    protocol: float
    factory_baud: int
    outputs: tuple[bytes, ...]
    """Beside NAV-PVT, NAV-DOP and RXM-SFRBX, which all have"""
    top_rate: float
    """The highest that it agrees to"""
    steady_rate: float
    """The highest that it keeps up. Above this it skips epochs"""


MODELS = {
    "NEO-M8N": Model("00080000", "SPG 3.01", 18.00, 9600, (), 10, 5),
    "NEO-M8T": Model("00080000", "TIM 1.10", 22.00, 9600, _RAW, 10, 10),
    "NEO-M8P": Model("00080000", "HPG 1.40", 20.30, 9600, _RTK, 10, 10),
    "NEO-M9N": Model("00190000", "SPG 4.04", 32.01, 38400, (), 25, 25),
    "ZED-F9P": Model("00190000", "HPG 1.32", 27.31, 38400, _RTK, 40, 15),
    "ZED-F9H": Model("00190000", "HDG 1.13", 31.12, 38400, (framer.NAV_RELPOSNED,), 40, 8),
    "ZED-X20P": Model("000B0000", "HPG 2.00", 50.02, 38400, _RTK, 40, 25),
}
PORT_NUMBERS = {"UART1": 1, "UART2": 2, "USB": 3}

_PORT_NAMES = ("I2C", *PORT_NUMBERS)
_COMMS_NUMBERS = {"I2C": 0, "UART1": 0x100, "UART2": 0x201, "USB": 0x300}
_SENTENCES = ("GGA", "GLL", "GSA", "GSV", "RMC", "VTG")
"""In the order of their ids"""
_CFG_RATE, _CFG_NAV5, _CFG_VALSET = b"\x06\x08", b"\x06\x24", b"\x06\x8a"
_TIME_MODES = {(b"\x06\x3d", 28): "TIM", (b"\x06\x71", 40): "HPG"}
_PORT = struct.Struct("<B3xIIHH4x")
_EIGHT_N_ONE = 0x8C0
_UBX, _NMEA, _RTCM3 = 1, 2, 32
_OUTPUT_NAMES = {
    "NAV_DOP": framer.NAV_DOP,
    "NAV_PVT": framer.NAV_PVT,
    "NAV_RELPOSNED": framer.NAV_RELPOSNED,
    "RXM_RAWX": framer.RXM_RAWX,
    "RXM_SFRBX": framer.RXM_SFRBX,
}


@dataclass
class PortSettings:
    baud: int
    protocols: int = _UBX | _NMEA | _RTCM3
    """That it sends"""
    sentences: set[str] = field(default_factory=lambda: set(_SENTENCES))
    ubx_errors: bool = False
    """Whether it sends INF-ERROR"""

    @property
    def nmea(self) -> bool:
        return bool(self.protocols & _NMEA)

    @nmea.setter
    def nmea(self, on: bool) -> None:
        self.protocols = self.protocols & ~_NMEA | _NMEA * on


class Firmware:
    """As at power-on: NMEA once a second on every port but UART2, and nothing else."""

    def __init__(self, name: str, unique_id: bytes, interface: str) -> None:
        self.name, self.model, self.unique_id, self.interface = name, MODELS[name], unique_id, interface
        self.ports = {port: PortSettings(self.model.factory_baud) for port in _PORT_NAMES}
        if interface != "UART2":  # whoever wired it to the host has also turned its protocols on
            self.ports["UART2"].protocols = _RTCM3
        self.period = 1.0
        self.dynamic_model = 0
        self.time_mode = False
        """As a base station or a clock, which takes its position as known"""
        self.names_asking_port = self.model.protocol >= 50
        """In MON-COMMS. HPG 1.32 and 1.50 leave that field 0"""
        self.outputs: dict[bytes, int] = {}
        """The UBX messages on the host's port, each with the epochs from one to the next"""
        self._requests = 0

    @property
    def baud(self) -> int:
        return self.ports[self.interface].baud

    @baud.setter
    def baud(self, baud: int) -> None:
        self.ports[self.interface].baud = baud

    @property
    def nmea(self) -> bool:
        return self.ports[self.interface].nmea

    @nmea.setter
    def nmea(self, on: bool) -> None:
        self.ports[self.interface].nmea = on

    def answer(self, request: Frame) -> bytes:
        kind, payload = request.kind, request.payload
        self._requests += 1
        if kind[0] == 0x06:
            if settings := self._polled(kind, payload):
                return ubx_frame(kind, settings) + ubx_frame(framer.ACK_ACK, kind)
            return ubx_frame(framer.ACK_ACK if self._configure(request) else framer.ACK_NAK, kind)
        if kind == framer.MON_VER:
            return self._version()
        if kind == framer.SEC_UNIQID:
            return ubx_frame(kind, bytes((len(self.unique_id) - 4, 0, 0, 0)) + self.unique_id)
        if kind == framer.MON_COMMS and self._has_keys:
            return self._traffic()
        return b""

    @property
    def _has_keys(self) -> bool:
        return self.model.protocol >= 27

    @property
    def _has_old_messages(self) -> bool:
        return self.model.protocol < 50

    def _version(self) -> bytes:
        extensions = (f"FWVER={self.model.firmware}", f"PROTVER={self.model.protocol:.2f}", f"MOD={self.name}")
        fields = [b"EXT CORE 1.00 (virtual)", self.model.hardware.encode(), *map(str.encode, extensions)]
        return ubx_frame(framer.MON_VER, struct.pack("30s10s30s30s30s", *fields))

    def _traffic(self) -> bytes:
        asking = (PORT_NUMBERS[self.interface] + 1) * self.names_asking_port
        heard = {_COMMS_NUMBERS[port]: self._requests % 65536 * (port == self.interface) for port in self.ports}
        rows = b"".join(struct.pack("<H18xH18x", *each) for each in heard.items())
        return ubx_frame(framer.MON_COMMS, bytes((0, len(heard), asking << 2, 0, 0, 1, 5, 255)) + rows)

    def _polled(self, kind: bytes, payload: bytes) -> bytes | None:
        """The settings that a request asks for, if it is a poll."""
        if kind == framer.CFG_VALGET and self._has_keys:
            return self._get_keys(payload[4:])
        if not self._has_old_messages:
            return None
        if kind == framer.CFG_PRT and len(payload) < 2:
            number = payload[0] if payload else PORT_NUMBERS[self.interface]
            if number < len(_PORT_NAMES):
                port = self.ports[name := _PORT_NAMES[number]]
                line = {"I2C": (0x42 << 1, 0), "USB": (0, 0)}.get(name, (_EIGHT_N_ONE, port.baud))
                return _PORT.pack(number, *line, _UBX | _NMEA | _RTCM3, port.protocols)
        if kind == framer.CFG_MSG and len(payload) == 2 and payload[0] == 0xF0 and payload[1] < len(_SENTENCES):
            return payload + bytes(_SENTENCES[payload[1]] in port.sentences for port in self.ports.values()) + bytes(2)
        if kind == framer.CFG_INF and payload == b"\0":
            return bytes(4) + bytes(port.ubx_errors for port in self.ports.values()) + bytes(2)
        return None

    def _get_keys(self, keys: bytes) -> bytes | None:
        """One key that it lacks spoils the request."""
        values: dict[str, int] = {}
        for name, port in self.ports.items():
            values |= {
                f"CFG_{name}_ENABLED": 1,
                f"CFG_{name}_BAUDRATE": port.baud,
                f"CFG_{name}OUTPROT_NMEA": port.nmea,
            }
            values |= {f"CFG_MSGOUT_NMEA_ID_{each}_{name}": each in port.sentences for each in _SENTENCES}
        answer = b"\1\0\0\0"
        for (key,) in struct.iter_unpack("<I", keys):
            name, kind = cfgkey2name(key)
            if name not in values:
                return None
            answer += struct.pack("<I", key) + values[name].to_bytes(int(kind[1:]), "little")
        return answer

    def _configure(self, request: Frame) -> bool:
        kind, payload = request.kind, request.payload
        if kind == _CFG_VALSET:
            return self._has_keys and self._set_keys(request)
        if not self._has_old_messages:
            return False
        if kind == framer.CFG_MSG and len(payload) == 3:
            return self._set_output(payload[:2], payload[2])
        if kind == _CFG_RATE and len(payload) == 6:
            return self._set_period(int.from_bytes(payload[:2], "little"))
        if kind == framer.CFG_PRT and len(payload) == _PORT.size:
            return self._set_port(payload)
        if kind == _CFG_NAV5 and len(payload) == 36:
            self.dynamic_model = payload[2] if payload[0] & 1 else self.dynamic_model
        elif kind == framer.CFG_INF and len(payload) == 10 and payload[0] == 0:
            for port, mask in zip(self.ports.values(), payload[4:], strict=False):
                port.ubx_errors = bool(mask & 1)
        elif _TIME_MODES.get((kind, len(payload))) == self.model.firmware[:3]:
            self.time_mode = any(payload[:3])
        else:
            return False
        return True

    def _set_port(self, payload: bytes) -> bool:
        number, mode, baud, _, protocols = _PORT.unpack(payload)
        if number >= len(_PORT_NAMES) or (_PORT_NAMES[number].startswith("UART") and mode != _EIGHT_N_ONE):
            return False
        port = self.ports[_PORT_NAMES[number]]
        port.protocols, port.baud = protocols, baud or port.baud
        return True

    def _set_keys(self, request: Frame) -> bool:
        try:
            message = UBXReader.parse(request.data, msgmode=SET)
        except (UBXMessageError, UBXTypeError):
            return False
        return all(self._set_key(key, value) for key, value in vars(message).items() if key.startswith("CFG_"))

    def _set_key(self, key: str, value: int) -> bool:
        if key.startswith("CFG_MSGOUT_UBX_"):
            name, _, interface = key.removeprefix("CFG_MSGOUT_UBX_").rpartition("_")
            return interface != self.interface or self._set_output(_OUTPUT_NAMES.get(name, b""), value)
        if key == "CFG_RATE_MEAS":
            return self._set_period(value)
        if key == "CFG_TMODE_MODE":
            self.time_mode = bool(value)
            return self.model.firmware.startswith("HPG")
        if key == "CFG_NAVSPG_DYNMODEL":
            self.dynamic_model = value
        for name, port in self.ports.items():
            if key == f"CFG_{name}_BAUDRATE":
                port.baud = value
            elif key == f"CFG_{name}OUTPROT_NMEA":
                port.nmea = bool(value)
            elif key == f"CFG_INFMSG_UBX_{name}":
                port.ubx_errors = bool(bytes(value)[0] & 1)  # pyubx2 gives a bit field as bytes
        return not key.startswith("CFG_0x")  # pyubx2's name for a key that no receiver has

    def _set_output(self, kind: bytes, every: int) -> bool:
        if kind not in (framer.NAV_PVT, framer.NAV_DOP, framer.RXM_SFRBX, *self.model.outputs):
            return False
        self.outputs = {each: epochs for each, epochs in (self.outputs | {kind: every}).items() if epochs}
        return True

    def _set_period(self, milliseconds: int) -> bool:
        if milliseconds * self.model.top_rate < 1000:
            return False
        self.period = milliseconds / 1000
        return True
