"""The work of the commands that run once: replay, attitude from receiver logs, and calibration."""
