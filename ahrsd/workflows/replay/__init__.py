"""Replay of a log or a recording to a CSV of attitudes, with an account of it."""
