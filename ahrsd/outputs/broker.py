"""One connection to an MQTT broker, and the secrets it needs."""

import asyncio
import contextlib
import logging
import math
import os
import socket
import ssl
import struct
from pathlib import Path

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from ahrsd.errors import InputError
from ahrsd.outputs.settings import PASSWORD_CREDENTIAL, MqttSettings, host_and_port

ANSWER_TIMEOUT = 3.0
_KEEPALIVE = 5
_PARTING = 0.1
"""Seconds for each of the last will and DISCONNECT to be written. Neither waits for the broker."""
_MOST_UNREAD = 64
_SOCKET_OPTIONS: list[tuple[int, int, int | bytes]] = [
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
    # However the socket ends, the kernel drops what it has not sent instead of delivering it late.
    (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)),
    (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(ANSWER_TIMEOUT * 1000)),
]
_LONGEST_PASSWORD = 65535
_BAD_LOGIN = (134, 135)
_QUIET = logging.Logger(__name__, logging.CRITICAL)  # the client's complaints would repeat what health says once


class Broker:
    """Where the broker is and how to log in. Making one reads the secrets from disk; they appear in no message."""

    def __init__(self, settings: MqttSettings) -> None:
        self.address = host_and_port(settings.host, settings.port)
        self._settings = settings
        self._password = _read_password(settings)
        self._tls_context = _tls_context(settings)

    def connection(self, identifier: str, will: aiomqtt.Will | None = None) -> "Connection":
        client = aiomqtt.Client(
            self._settings.host,
            self._settings.port,
            username=self._settings.username or None,
            password=self._password,
            tls_context=self._tls_context,
            identifier=identifier,
            will=will,
            keepalive=_KEEPALIVE,
            timeout=ANSWER_TIMEOUT,
            max_queued_incoming_messages=_MOST_UNREAD,
            logger=_QUIET,
            socket_options=_SOCKET_OPTIONS,
        )
        return Connection(client, will)

    def explain(self, error: Exception) -> str:
        """Why a connection could not be made, and what to change."""
        cause = error.__context__
        if isinstance(error, MqttConnectError):
            bad_login = getattr(error.rc, "value", error.rc) in _BAD_LOGIN
            words = "refused the login; check username and the password" if bad_login else f"refused us: {error.rc}"
        elif isinstance(cause, ssl.SSLCertVerificationError):
            words = f"has a certificate that fails verification ({cause.verify_message}); check ca_file and host"
        elif isinstance(cause, ConnectionRefusedError):
            words = "is not running: the connection was refused"
        elif isinstance(cause, socket.gaierror):
            words = "cannot be found by that name"
        elif isinstance(error, TimeoutError) or isinstance(cause, TimeoutError):
            words = "does not answer: it is frozen or out of reach" + ("" if self._tls_context else ", or expects TLS")
        elif self._tls_context and isinstance(cause, ssl.SSLError | ConnectionResetError):
            words = "failed the TLS handshake; is that its TLS port?"
        else:
            words = f"cannot be reached: {error}"
        return f"the broker at {self.address} {words}"


class Connection:
    """An aiomqtt client, held open by a task of its own so that letting go of it never waits for the broker."""

    def __init__(self, client: aiomqtt.Client, will: aiomqtt.Will | None) -> None:
        self.client, self._will = client, will
        self._closing = asyncio.Event()

    async def open(self) -> None:
        opened = asyncio.get_running_loop().create_future()
        self._holder = asyncio.create_task(self._hold(opened))
        await opened

    def close(self) -> None:
        self._closing.set()

    async def wait_closed(self) -> None:
        await asyncio.wait([self._holder], timeout=3 * _PARTING)

    async def _hold(self, opened: asyncio.Future[None]) -> None:
        """Not `async with`: aiomqtt leaves the socket open when the broker does not answer CONNECT."""
        try:
            await self.client.__aenter__()
        except Exception as error:
            if not opened.done():
                opened.set_exception(error)
            await self._disconnect()
            return
        self.client.timeout = math.inf  # callers keep their own deadlines, and Python 3.11 loses no cancellation
        if not opened.done():
            opened.set_result(None)
        try:
            await self._closing.wait()
        finally:
            if will := self._will:  # DISCONNECT makes the broker discard it
                with contextlib.suppress(aiomqtt.MqttError):
                    await self.client.publish(will.topic, will.payload, retain=will.retain, timeout=_PARTING)
            await self._disconnect()

    async def _disconnect(self) -> None:
        self.client.timeout = _PARTING
        with contextlib.suppress(aiomqtt.MqttError, OSError):
            await self.client.__aexit__(None, None, None)
        with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(_PARTING):
                async for _ in self.client.messages:  # ends with the cause of a loss, which asyncio would log unread
                    pass


def _read_password(settings: MqttSettings) -> str | None:
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if settings.password_file is not None:
        path = Path(settings.password_file)
    elif settings.username and credentials and Path(credentials, PASSWORD_CREDENTIAL).exists():
        path = Path(credentials, PASSWORD_CREDENTIAL)
    else:
        return None
    try:
        with path.open("rb") as file:
            content = file.read(_LONGEST_PASSWORD + 1)
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"the MQTT password file {path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the MQTT password file {path} is not UTF-8 text") from None
    password = text.replace("\r", "\n").partition("\n")[0]
    if not 0 < len(password.encode()) <= _LONGEST_PASSWORD:
        raise InputError(f"the MQTT password file {path} must have the password on its first line")
    return password


def _tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    if not settings.tls:
        return None
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError:
        raise InputError(f"mqtt.ca_file {settings.ca_file} holds no PEM certificate") from None
    except OSError as error:
        raise InputError(f"mqtt.ca_file {settings.ca_file} cannot be read: {error.strerror}") from None
