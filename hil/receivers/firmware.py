"""The settings of a virtual u-blox receiver, and its answers to polls and configuration."""

import struct
from typing import NamedTuple

from pyubx2 import SET, UBXMessageError, UBXReader, UBXTypeError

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
    """Beside NAV-PVT and RXM-SFRBX, which all have"""
    top_rate: float


MODELS = {
    "NEO-M8N": Model("00080000", "SPG 3.01", 18.00, 9600, (), 10),
    "NEO-M8T": Model("00080000", "TIM 1.10", 22.00, 9600, _RAW, 10),
    "NEO-M8P": Model("00080000", "HPG 1.40", 20.30, 9600, _RTK, 10),
    "NEO-M9N": Model("00190000", "SPG 4.04", 32.01, 38400, (), 25),
    "ZED-F9P": Model("00190000", "HPG 1.32", 27.31, 38400, _RTK, 20),
    "ZED-F9H": Model("00190000", "HDG 1.13", 31.12, 38400, (framer.NAV_RELPOSNED,), 10),
    "ZED-X20P": Model("000B0000", "HPG 2.00", 50.02, 38400, _RTK, 25),
}
PORT_NUMBERS = {"UART1": 1, "UART2": 2, "USB": 3}

_CFG_MSG, _CFG_RATE, _CFG_NAV5, _CFG_VALSET = b"\x06\x01", b"\x06\x08", b"\x06\x24", b"\x06\x8a"
_PORT = struct.Struct("<B3xIIHH4x")
_EIGHT_N_ONE = 0x8C0
_UBX, _NMEA, _RTCM3 = 1, 2, 32
_OUTPUT_NAMES = {
    "NAV_PVT": framer.NAV_PVT,
    "NAV_RELPOSNED": framer.NAV_RELPOSNED,
    "RXM_RAWX": framer.RXM_RAWX,
    "RXM_SFRBX": framer.RXM_SFRBX,
}


class Firmware:
    """As at power-on: NMEA once a second, and nothing else."""

    def __init__(self, name: str, unique_id: bytes, interface: str) -> None:
        self.name, self.model, self.unique_id, self.interface = name, MODELS[name], unique_id, interface
        self.baud = self.model.factory_baud
        self.period = 1.0
        self.dynamic_model = 0
        self.nmea = True
        self.outputs: set[bytes] = set()

    def answer(self, request: Frame) -> bytes:
        kind, payload = request.kind, request.payload
        if kind[0] == 0x06:
            if kind == framer.CFG_PRT and not payload and self._has_old_messages:
                return self._port_settings() + ubx_frame(framer.ACK_ACK, kind)
            return ubx_frame(framer.ACK_ACK if self._configure(request) else framer.ACK_NAK, kind)
        if kind == framer.MON_VER:
            return self._version()
        if kind == framer.SEC_UNIQID:
            return ubx_frame(kind, bytes((len(self.unique_id) - 4, 0, 0, 0)) + self.unique_id)
        if kind == framer.MON_COMMS and self._has_keys:
            return ubx_frame(kind, bytes((0, 0, PORT_NUMBERS[self.interface] + 1 << 2, 0, 0, 1, 5, 255)))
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

    def _port_settings(self) -> bytes:
        line = (0, 0) if self.interface == "USB" else (_EIGHT_N_ONE, self.baud)
        protocols = (_UBX | _NMEA | _RTCM3, _UBX | _NMEA * self.nmea | _RTCM3)
        return ubx_frame(framer.CFG_PRT, _PORT.pack(PORT_NUMBERS[self.interface], *line, *protocols))

    def _configure(self, request: Frame) -> bool:
        kind, payload = request.kind, request.payload
        if kind == _CFG_VALSET:
            return self._has_keys and self._set_keys(request)
        if not self._has_old_messages:
            return False
        if kind == _CFG_MSG and len(payload) == 3:
            return self._set_output(payload[:2], payload[2])
        if kind == _CFG_RATE and len(payload) == 6:
            return self._set_period(int.from_bytes(payload[:2], "little"))
        if kind == _CFG_NAV5 and len(payload) == 36:
            self.dynamic_model = payload[2] if payload[0] & 1 else self.dynamic_model
            return True
        if kind == framer.CFG_PRT and len(payload) == _PORT.size:
            number, mode, baud, _, output = _PORT.unpack(payload)
            if number != PORT_NUMBERS[self.interface] or (self.interface != "USB" and mode != _EIGHT_N_ONE):
                return False
            self.nmea, self.baud = bool(output & _NMEA), baud or self.baud
            return True
        return False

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
        if key == "CFG_NAVSPG_DYNMODEL":
            self.dynamic_model = value
        elif key == f"CFG_{self.interface}_BAUDRATE":
            self.baud = value
        elif key == f"CFG_{self.interface}OUTPROT_NMEA":
            self.nmea = bool(value)
        return not key.startswith("CFG_0x")  # pyubx2's name for a key that no receiver has

    def _set_output(self, kind: bytes, rate: int) -> bool:
        if kind not in (framer.NAV_PVT, framer.RXM_SFRBX, *self.model.outputs):
            return False
        self.outputs = self.outputs | {kind} if rate else self.outputs - {kind}
        return True

    def _set_period(self, milliseconds: int) -> bool:
        if milliseconds * self.model.top_rate < 1000:
            return False
        self.period = milliseconds / 1000
        return True
