"""Records the sensors under a guide, and turns samples into sections of the calibration file."""
