"""The panel beside the attitude: slip, load factor, position, altitude, vertical speed and airspeed."""
