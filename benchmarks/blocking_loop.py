"""The daemon's system calls and nothing else, in one thread with no event loop.

It sleeps to a 100 Hz tick. At 50 Hz it makes three bus transfers, and sends one MQTT message and one serial frame. It
reads a receiver 15 times a second, and writes a recording twice.
Run as `python -m benchmarks.blocking_loop PORT SECONDS`.
"""

import os
import select
import socket
import sys
import tempfile
import time
import tty

import paho.mqtt.client as paho


def far_ends(bus: socket.socket, terminal: int) -> None:
    """In a process that is not counted: answer each transfer, and take each frame."""
    while True:
        if terminal in select.select([bus, terminal], [], [])[0]:
            os.read(terminal, 4096)
        elif bus.recv(64):
            bus.send(bytes(64))
        else:
            os._exit(0)


def run(port: int, seconds: float) -> None:
    (bus, chip), (terminal, serial), (receiver, antenna) = socket.socketpair(), os.openpty(), os.openpty()
    tty.setraw(serial)
    if os.fork() == 0:
        bus.close()
        far_ends(chip, terminal)
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    start = time.monotonic()
    with tempfile.TemporaryFile(buffering=0) as recording:
        for index in range(round(seconds * 100)):
            time.sleep(max(0.0, start + index / 100 - time.monotonic()))
            if index % 2:
                for _ in range(3):
                    bus.send(bytes(7))
                    select.select([bus], [], [])
                    bus.recv(64)
                client.publish("blocking/attitude", bytes(700))
                os.write(serial, bytes(170))
            if index % 20 in (0, 2, 4):
                os.write(antenna, bytes(1400))
                os.read(receiver, 65536)
            if index % 50 == 0:
                recording.write(bytes(25_000))
            if index % 100 == 0:
                os.fsync(recording.fileno())


if __name__ == "__main__":
    run(int(sys.argv[1]), float(sys.argv[2]))
