"""What watches the sensors and the estimate, and resets states or lowers flags."""
