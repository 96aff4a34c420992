"""A virtual u-blox receiver on a serial line, which a driver has to find, set up and read like a real one."""

import math
import random
from collections import deque
from pathlib import Path

from ahrsd.drivers.receiver import framer
from ahrsd.drivers.receiver.framer import Frame, Framer
from ahrsd.drivers.receiver.port import BITS_PER_BYTE
from ahrsd.errors import InputError
from ahrsd.hil.receivers import messages
from ahrsd.hil.receivers.buffer import TransmitBuffer
from ahrsd.hil.receivers.firmware import MODELS, PORT_NUMBERS, Firmware
from ahrsd.hil.receivers.line import PseudoTerminal, SerialPort
from ahrsd.hil.world.broadcast import navigation_words
from ahrsd.hil.world.sky import SimulatedReceiver
from ahrsd.samples import Array, Vector

_LISTEN_EVERY = 0.025
_PIECE = 0.015
_LONGEST_CATCH_UP = 1.0
_LOST_AT_ONCE = 8
_SIGMA_BASELINE = 0.004


class VirtualReceiver:
    """It starts as from the factory: NMEA once a second, at the model's own speed if `interface` is a UART.

    `link` becomes a symlink to a pseudo-terminal, or with `real_port` names a serial port to use instead. An epoch
    leaves `latency` after it was true, plus a random wait with a mean of `jitter`. With `base`, the place in the body
    of another antenna, it also gives the line from there to its own, in NAV-RELPOSNED or, if `nmea_only`, in HDT.
    """

    def __init__(
        self,
        simulated: SimulatedReceiver,
        link: Path,
        model: str = "ZED-F9P",
        unique_id: str | None = None,
        seed: int = 0,
        *,
        interface: str = "USB",
        latency: float = 0.03,
        jitter: float = 0.01,
        base: Vector | None = None,
        nmea_only: bool = False,
        nmea_rate: float = 5.0,
        real_port: bool = False,
    ) -> None:
        if model not in MODELS:
            raise InputError(f"there is no virtual receiver {model!r}; choose from {', '.join(MODELS)}")
        if interface not in PORT_NUMBERS:
            raise InputError(f"a receiver has no interface {interface!r}; choose from {', '.join(PORT_NUMBERS)}")
        self._random = random.Random(f"{seed} {simulated.receiver}")
        self.simulated, self.link, self.model = simulated, Path(link), model
        self.unique_id = unique_id or self._random.randbytes(5).hex()
        self.latency, self.jitter, self.base = latency, jitter, base
        self.nmea_only = nmea_only
        """Another make of receiver, to which UBX means nothing"""
        self.byte_loss = 0.0
        """The share of bytes lost on the way to the host, in runs of eight as when a UART overruns"""
        self.silent = False
        """The wire is cut, though the port remains"""
        self.steady_rate = MODELS[model].steady_rate
        """Epochs a second beyond which it skips some"""
        self.requests: deque[Frame] = deque(maxlen=200)
        """The latest that it understood"""
        self.bytes_heard = 0
        self._interface, self._nmea_rate, self._real_port = interface, nmea_rate, real_port
        self._line: PseudoTerminal | SerialPort | None = None
        self.plug()

    def plug(self, link: Path | None = None) -> None:
        """Power up, at the old place or a new one."""
        self.unplug()
        self.link = Path(link or self.link)
        self._line = SerialPort(self.link) if self._real_port else PseudoTerminal(self.link)
        self.restart()

    def unplug(self) -> None:
        if self._line:
            self._line.close()
            self._line = None

    def close(self) -> None:
        self.unplug()

    def restart(self) -> None:
        """Forget all settings, as after a dip in the supply."""
        self.firmware = Firmware(self.model, bytes.fromhex(self.unique_id), self._interface)
        self._framer = Framer()
        self._buffer = TransmitBuffer(self.firmware)
        self._unsent = self._buffer.for_host
        self.corrected_at = -math.inf
        self._line_time = self._complained = self._epoch = self._due = self._words_until = -math.inf

    def step(self, t: float) -> float:
        """Answer and send what is due by `t`, and say when to be called again."""
        if self._line is None:
            return t + _LISTEN_EVERY
        if not self._unsent:
            self._line_time = t
        period = self._period
        self._listen(self._line, t)
        if self._period != period or self._due < t - _LONGEST_CATCH_UP:
            self._schedule(t - self.latency)
        while self._due <= t:
            self._queue_epoch(self._epoch)
            self._schedule(self._epoch)
        return min(self._transmit(self._line, t), self._due, t + _LISTEN_EVERY)

    def messages(self, t: float) -> list[bytes]:
        """What its present settings have it say of the epoch at `t`."""
        simulated = self.simulated
        _, tow = simulated.sky.gps_time(t)
        outputs = [kind for kind, every in self.firmware.outputs.items() if round(tow / self._period) % every == 0]
        utc, fix = simulated.sky.trajectory.utc + t, simulated.fix(t)
        if self.nmea_only:
            heading = [messages.nmea_heading(self._baseline(t) if fix else None)] if self.base else []
            return [messages.nmea_fix(fix, utc, as_ublox=False), *heading]
        said = []
        if framer.RXM_RAWX in outputs:
            said.append(messages.rxm_rawx(simulated.epoch(t)))
        if framer.NAV_PVT in outputs:
            said.append(messages.nav_pvt(fix, tow, utc, self.firmware.time_mode, t - self.corrected_at))
        if framer.NAV_DOP in outputs:
            said.append(messages.nav_dop(tow))
        if framer.NAV_RELPOSNED in outputs:
            version = int(self.firmware.model.protocol >= 27)
            baseline = self._baseline(t) if fix else None
            said.append(messages.nav_relposned(baseline, tow, version, normalised=self.model == "ZED-F9H"))
        if self.firmware.nmea:
            said.append(messages.nmea_fix(fix, utc, as_ublox=True))
        if framer.RXM_SFRBX in outputs:
            since, self._words_until = max(self._words_until, t - _LONGEST_CATCH_UP), t
            said += map(messages.rxm_sfrbx, navigation_words(simulated.sky, simulated, since, t))
        return said

    @property
    def _period(self) -> float:
        return 1 / self._nmea_rate if self.nmea_only else self.firmware.period

    def _baseline(self, t: float) -> Array | None:
        if self.base is None:
            return None
        noise = [self._random.gauss(0, _SIGMA_BASELINE) for _ in range(3)]
        baseline: Array = self.simulated.sky.view(t).ned_from_body @ (self.simulated.antenna_body - self.base) + noise
        return baseline

    def _schedule(self, after: float) -> None:
        """Epochs lie on whole periods of GPS time, so that all receivers measure together."""
        _, start = self.simulated.sky.gps_time(0.0)
        self._epoch = round((math.floor((start + after) / self._period + 1e-4) + 1) * self._period - start, 6)
        self._due = self._epoch + self.latency + self.jitter * self._random.expovariate(1.0)

    def _host_speed(self, line: PseudoTerminal | SerialPort) -> float:
        """As a multiple of ours."""
        host = line.host_baud(self.firmware.baud)
        return 1.0 if self._interface == "USB" else host / self.firmware.baud

    def _listen(self, line: PseudoTerminal | SerialPort, t: float) -> None:
        data = line.read()
        self.bytes_heard += len(data)
        if data and not self.nmea_only and not self.silent and self._host_speed(line) == 1:
            for request in self._framer.feed(data):
                if request.protocol == "UBX":
                    self.requests.append(request)
                    sky_view = request.kind == framer.NAV_SAT
                    self._buffer.add(self._sky_view(t) if sky_view else self.firmware.answer(request))
                elif request.protocol == "RTCM" and self.firmware.model.firmware.startswith("HPG"):
                    self.corrected_at = t

    def _sky_view(self, t: float) -> bytes:
        epoch = self.simulated.epoch(t)
        signals = zip(epoch.system.tolist(), epoch.satellite.tolist(), map(round, epoch.strength.tolist()), strict=True)
        return messages.nav_sat(sorted(set(signals)), epoch.tow)

    def _queue_epoch(self, t: float) -> None:
        if self._buffer.overflowed and t - self._complained >= 1:
            self._buffer.overflowed, self._complained = False, t
            port = self.firmware.ports[self._interface]
            if not self.nmea_only and (port.nmea or port.ubx_errors):
                self._buffer.add(messages.buffer_overflow(as_nmea=port.nmea))
        number, share = round(self.simulated.sky.gps_time(t)[1] / self._period), self.steady_rate * self._period
        if share >= 1 or math.floor(number * share) > math.floor((number - 1) * share):
            for message in self.messages(t):
                self._buffer.add(message)
        if not self.nmea_only:
            self._buffer.pass_epoch()

    def _transmit(self, line: PseudoTerminal | SerialPort, t: float) -> float:
        if not self._unsent:
            return math.inf
        byte_time = BITS_PER_BYTE / self.firmware.baud
        count = len(self._unsent) if self._interface == "USB" else math.floor((t - self._line_time) / byte_time) + 1
        piece = bytes(self._unsent[:count])
        del self._unsent[:count]
        self._line_time += len(piece) * byte_time
        if (speed := self._host_speed(line)) != 1:
            piece = self._random.randbytes(math.ceil(len(piece) * min(speed, 4)))
        if not self.silent:
            line.write(self._with_losses(piece) if self.byte_loss else piece)
        return t + min(len(self._unsent) * byte_time, _PIECE) if self._unsent else math.inf

    def _with_losses(self, piece: bytes) -> bytes:
        runs = range(0, len(piece), _LOST_AT_ONCE)
        return b"".join(piece[at : at + _LOST_AT_ONCE] for at in runs if self._random.random() >= self.byte_loss)
