"""The flight recorder and its files."""
