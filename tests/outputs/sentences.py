"""pynmea2 as the tests' reader."""

import pynmea2

import ahrsd.drivers.receiver.nmea  # noqa: F401 (it teaches pynmea2 the THS sentence, whose layout pynmeagps checks)


def parse(sentence):
    return pynmea2.parse(sentence if isinstance(sentence, str) else sentence.decode(), check=True)
