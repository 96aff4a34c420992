"""The states, the Kalman algebra, the strapdown integration and the error model."""
