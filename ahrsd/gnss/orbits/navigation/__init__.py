"""Ephemerides from the words that satellites broadcast, a file for each message."""
