"""Hands a simulated receiver's output to RTKLIB, which we did not write."""

import subprocess

from ahrsd.hil.receivers.messages import rxm_rawx, rxm_sfrbx
from ahrsd.hil.world.broadcast import navigation_words


def convert(program, receiver, seconds, path):
    """Leaves RINEX files that end in .obs and .nav."""
    with path.with_suffix(".ubx").open("wb") as file:
        for t in range(seconds):
            file.write(rxm_rawx(receiver.epoch(t)))
            file.writelines(map(rxm_sfrbx, navigation_words(receiver.sky, receiver, t, t + 1)))
    outputs = ["-o", path.with_suffix(".obs"), "-n", path.with_suffix(".nav")]
    command = [program("convbin"), "-r", "ubx", "-v", "3.04", "-od", "-os", *outputs, path.with_suffix(".ubx")]
    subprocess.run(command, check=True, capture_output=True)
    return path
