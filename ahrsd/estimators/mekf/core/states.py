"""Where each state stands. An error is truth minus estimate; the attitude's is a small turn about north, east, down."""

ATTITUDE = 0
HEADING = 2
VELOCITY = 3
EXCURSION = 6
"""How far a handheld sensor is from the middle of its movements"""
GYRO_BIAS = 9
ACCEL_BIAS = 12
GYRO_MATRIX = 15
"""Scale and cross-axis errors, column by column"""
ACCEL_SCALE = 24
ACCEL_DELAY = 27
"""Behind the gyro, as is the magnetometer's"""

MAG_OFFSET = 28
MAG_DELAY = 31
FIELD = 32
"""Along magnetic north, across it, and down"""
DECLINATION = 35

GNSS_DELAY = 36
"""From here on, states are carried only in a vehicle or once there is GNSS"""
MULTIPATH = 37
"""The lasting part of the antennas' attitude error, in units of its own sigma"""

WIND = 40
"""North and east"""
SPEED = 42
"""Forward, through the air or over the ground"""
AIRSPEED_SCALE = 43
MOUNTING = 44
"""The slopes of the direction of travel, to the right and down in the sensor's axes"""
AXLE = 46
"""How far the sensor is ahead of the point that does not slip sideways"""

COUNT = 47
