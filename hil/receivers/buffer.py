"""The transmit buffer that all of a u-blox's ports share, so that a port which backs up starves the others."""

from ahrsd.hil.receivers.firmware import Firmware

_POOL = 12800
"""Bytes. A ZED-F9P's MON-COMMS showed 12,737 pending as 99%"""
_MOST_FOR_HOST_UART = 6000
_MOST_FOR_UNREAD_I2C = 4096
_SENTENCE_BYTES = 68
# Sentences in an epoch, where there is more than one, as a NEO-M8P and a ZED-F9P sent them.
_GENERATION_8, _GENERATION_9 = {"GSA": 2, "GSV": 7}, {"GSA": 4, "GSV": 24}


class TransmitBuffer:
    """Holds the bytes for the host, and only counts those for the ports that nobody here reads."""

    def __init__(self, firmware: Firmware) -> None:
        self.for_host = bytearray()
        self.overflowed = False
        self._firmware = firmware
        self._pending = {name: 0.0 for name in firmware.ports if name not in (firmware.interface, "USB")}

    def add(self, message: bytes) -> None:
        """A message that does not fit is dropped whole."""
        own_limit = _POOL if self._firmware.interface == "USB" else _MOST_FOR_HOST_UART
        if len(message) <= min(self._free, own_limit) - len(self.for_host):
            self.for_host += message
        else:
            self.overflowed = True

    def pass_epoch(self) -> None:
        """The other ports queue their NMEA, and send for one period."""
        firmware = self._firmware
        counts = _GENERATION_9 if firmware.model.protocol >= 27 else _GENERATION_8
        for name, pending in self._pending.items():
            port = firmware.ports[name]
            wanted = _SENTENCE_BYTES * sum(counts.get(each, 1) for each in port.sentences) * port.nmea
            self.overflowed |= wanted > self._free
            queued = pending + min(wanted, self._free)
            if name == "I2C":
                self._pending[name] = min(queued, _MOST_FOR_UNREAD_I2C) * port.nmea
            else:
                self._pending[name] = max(queued - port.baud / 10 * firmware.period, 0.0)

    @property
    def _free(self) -> float:
        """What the other ports leave. They hold their bytes longest, so they gain any room that comes free."""
        return _POOL - sum(self._pending.values())
