"""Virtual u-blox receivers."""
