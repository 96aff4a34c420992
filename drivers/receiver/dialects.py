"""The two ways of reading and changing a u-blox's settings. Every change goes to RAM."""

from typing import Any, NamedTuple

from pyubx2 import POLL_LAYER_RAM, SET, SET_LAYER_RAM, TXN_NONE, UBXMessage, UBXReader

from ahrsd.drivers.receiver import framer, search
from ahrsd.drivers.receiver.framer import ubx_frame
from ahrsd.drivers.receiver.port import Port

PORTS = ("I2C", "UART1", "UART2", "USB", "SPI")
"""In the order of their numbers"""

_SENTENCES = ("GGA", "GLL", "GSA", "GSV", "RMC", "VTG")
"""Those that are on from the factory, in the order of their ids"""
_SENTENCE_BYTES = 70
_GPS_TIME = 1
_ERRORS = 0x01
_PROTOCOLS_AT, _UBX, _NMEA = 14, 0x01, 0x02


class NmeaOutput(NamedTuple):
    """What one of the receiver's ports is set to send."""

    baud: int
    """0 unless it is a UART"""
    epoch_bytes: float


def _epoch_bytes(intervals: dict[str, int], repeats: dict[str, int]) -> float:
    """Of sentences that are each sent every so many epochs, or at 0 never."""
    return sum(_SENTENCE_BYTES * repeats.get(name, 1) / every for name, every in intervals.items() if every)


class Messages:
    """Generation 8: a message for each subject. `own` is the CFG-PRT payload of the port that we are on."""

    other_ports = ("UART1", "I2C", "SPI")

    def __init__(self, port: Port, own: bytes) -> None:
        self._port, self._interface = port, PORTS[own[0]]
        self._ports = {self._interface: bytearray(own)}
        self._ports[self._interface][_PROTOCOLS_AT] |= _UBX

    async def nmea_output(self, interface: str) -> NmeaOutput | None:
        number = PORTS.index(interface)
        settings = await self._poll(framer.CFG_PRT, bytes([number]), 20)
        if not settings or not settings[_PROTOCOLS_AT] & _NMEA:
            return None
        self._ports[interface], intervals = settings, {}
        for sentence, name in enumerate(_SENTENCES):
            stated = await self._poll(framer.CFG_MSG, bytes((0xF0, sentence)), 8)
            intervals[name] = stated[2 + number] if stated else 1
        baud = int.from_bytes(settings[8:12], "little") if interface == "UART1" else 0
        return NmeaOutput(baud, _epoch_bytes(intervals, {"GSA": 2, "GSV": 8}))

    def no_nmea(self, interface: str) -> bytes:
        self._ports[interface][_PROTOCOLS_AT] &= ~_NMEA
        return ubx_frame(framer.CFG_PRT, bytes(self._ports[interface]))

    def baud(self, baud: int) -> bytes:
        self._ports[self._interface][8:12] = baud.to_bytes(4, "little")
        return self.no_nmea(self._interface)

    async def error_messages(self) -> bytes:
        masks = await self._poll(framer.CFG_INF, b"\0", 10) or bytearray(10)
        masks[4 + PORTS.index(self._interface)] |= _ERRORS
        return ubx_frame(framer.CFG_INF, bytes(masks))

    def no_time_mode(self, firmware: str) -> bytes:
        return (
            self._set("CFG-TMODE3", rcvrMode=0) if firmware.startswith("HPG") else self._set("CFG-TMODE2", timeMode=0)
        )

    def dynamic_model(self, model: int) -> bytes:
        return self._set("CFG-NAV5", dyn=1, dynModel=model)

    def rate(self, milliseconds: int) -> bytes:
        return self._set("CFG-RATE", measRate=milliseconds, navRate=1, timeRef=_GPS_TIME)

    def output(self, name: str, every: int = 1) -> bytes:
        return ubx_frame(framer.CFG_MSG, getattr(framer, name) + bytes([every]))

    def _set(self, name: str, **fields: int) -> bytes:
        return bytes(UBXMessage("CFG", name, SET, **fields).serialize())

    async def _poll(self, kind: bytes, subject: bytes, length: int) -> bytearray | None:
        answer = await search.poll(self._port, kind, subject=subject)
        sound = answer and len(answer.payload) == length and answer.payload.startswith(subject)
        return bytearray(answer.payload) if answer and sound else None


class Keys:
    """Generation 9 and later: CFG-VALGET and CFG-VALSET."""

    other_ports = ("UART1", "UART2", "I2C", "SPI")

    def __init__(self, port: Port, interface: str) -> None:
        self._port, self._interface = port, interface

    async def nmea_output(self, interface: str) -> NmeaOutput | None:
        switches = [f"CFG_{interface}_ENABLED", f"CFG_{interface}OUTPROT_NMEA"]
        sentences = {name: f"CFG_MSGOUT_NMEA_ID_{name}_{interface}" for name in _SENTENCES}
        speed = f"CFG_{interface}_BAUDRATE"
        keys = [*switches, *sentences.values(), *([speed] if interface.startswith("UART") else [])]
        request = UBXMessage.config_poll(POLL_LAYER_RAM, 0, keys)
        answer = await search.poll(self._port, framer.CFG_VALGET, subject=request.payload)
        values = vars(UBXReader.parse(answer.data)) if answer else {}  # a model refuses for a port that it lacks
        if not all(map(values.get, switches)):
            return None
        intervals = {name: values.get(key, 1) for name, key in sentences.items()}
        return NmeaOutput(values.get(speed, 0), _epoch_bytes(intervals, {"GSA": 4, "GSV": 24}))

    def no_nmea(self, interface: str) -> bytes:
        return self._set((f"CFG_{interface}OUTPROT_NMEA", 0))

    def baud(self, baud: int) -> bytes:
        return self._set((f"CFG_{self._interface}_BAUDRATE", baud))

    async def error_messages(self) -> bytes:
        return self._set((f"CFG_INFMSG_UBX_{self._interface}", bytes([_ERRORS])))

    def no_time_mode(self, firmware: str) -> bytes:
        return self._set(("CFG_TMODE_MODE", 0))

    def dynamic_model(self, model: int) -> bytes:
        return self._set(("CFG_NAVSPG_DYNMODEL", model))

    def rate(self, milliseconds: int) -> bytes:
        return self._set(("CFG_RATE_MEAS", milliseconds), ("CFG_RATE_NAV", 1), ("CFG_RATE_TIMEREF", _GPS_TIME))

    def output(self, name: str, every: int = 1) -> bytes:
        return self._set((f"CFG_MSGOUT_UBX_{name}_{self._interface}", every))

    def _set(self, *items: tuple[str, Any]) -> bytes:
        return bytes(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(items)).serialize())
