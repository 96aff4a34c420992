"""Where each state stands. An error is truth minus estimate; the attitude's is a small turn about north, east, down.

The arrays' sizes follow from this list, through setup.py. docs/mekf-model.md has each state's model.
"""

ATTITUDE = 0
HEADING = ATTITUDE + 2
VELOCITY = ATTITUDE + 3
POSITION = VELOCITY + 3
"""From the last GNSS position, or else from the place that the sensor stays near"""

GYRO_BIAS = POSITION + 3
GYRO_DRIFT = GYRO_BIAS + 3
"""The rate of change of the bias"""
ACCEL_BIAS = GYRO_DRIFT + 3
GYRO_MATRIX = ACCEL_BIAS + 3
"""Scale and cross-axis errors, column by column"""
ACCEL_SCALE = GYRO_MATRIX + 9
ACCEL_DELAY = ACCEL_SCALE + 3
"""Behind the gyro, as are the other delays"""

MAG_OFFSET = ACCEL_DELAY + 1
MAG_DELAY = MAG_OFFSET + 3
FIELD = MAG_DELAY + 1
"""Along magnetic north, across it, and down"""
DEVIATION = FIELD + 3
"""Of the compass's north from the magnetic model's"""

GNSS_DELAY = DEVIATION + 1
GYRO_THERMAL = GNSS_DELAY + 1
"""The change of the bias for each kelvin. From here on, states are carried only once something needs them"""
GNSS_ERROR = GYRO_THERMAL + 3
"""The part of the GNSS velocity's error that lasts from fix to fix"""
MULTIPATH = GNSS_ERROR + 3
"""The lasting part of the antennas' attitude error, in units of its own sigma"""

WIND = MULTIPATH + 3
"""North and east. For a boat, the current"""
SPEED = WIND + 2
"""Forward, through the air or water or over the ground"""
SPEED_SCALE = SPEED + 1
"""The error of the airspeed or wheel speed"""
MOUNTING = SPEED_SCALE + 1
"""The direction of travel in the sensor's axes: right over forward, and down over forward"""
AXLE = MOUNTING + 2
"""How far the sensor is ahead of the point that does not slip sideways"""

COUNT = AXLE + 1
