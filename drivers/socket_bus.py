"""An I2C bus at the other end of a socket, which is how the rig's virtual chips reach a daemon.

A request is REQUEST, then the bytes to write. The reply is REPLY, then the bytes read unless it holds an error.
"""

import errno
import os
import select
import socket
import struct

VERSION = 1
REQUEST = struct.Struct("<BBHH")
"""Version, chip address, bytes to write, bytes to read"""
REPLY = struct.Struct("<B")
"""An errno, or 0"""
TIMEOUT = 2.0


class SocketBus:
    """After any error but the chip's own, the stream is out of step: close it and connect again."""

    def __init__(self, address: str | tuple[str, int]) -> None:
        if isinstance(address, str):
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.settimeout(TIMEOUT)
            try:
                self._socket.connect(address)
            except OSError:
                self._socket.close()
                raise
        else:
            self._socket = socket.create_connection(address, TIMEOUT)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Python's own timeout would add a poll() to every send.
        self._socket.settimeout(None)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", int(TIMEOUT), 0))
        # A thread that waits in recv() on a Unix socket is also woken when its request is read. In poll() it is not.
        self._reply = select.poll()
        self._reply.register(self._socket, select.POLLIN)

    def transfer(self, address: int, written: bytes, wanted: int) -> bytes:
        self._socket.sendall(REQUEST.pack(VERSION, address, len(written), wanted) + written)
        reply = self._receive(REPLY.size + wanted)
        if reply[0]:
            raise OSError(reply[0], os.strerror(reply[0]))
        while len(reply) < REPLY.size + wanted:
            reply += self._receive(REPLY.size + wanted - len(reply))
        return reply[REPLY.size :]

    def kernel_driver(self, address: int) -> None:
        return None

    def close(self) -> None:
        self._socket.close()

    def _receive(self, most: int) -> bytes:
        if not self._reply.poll(TIMEOUT * 1000):
            raise OSError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))
        data = self._socket.recv(most)
        if not data:
            raise OSError(errno.ECONNRESET, os.strerror(errno.ECONNRESET))
        return data
