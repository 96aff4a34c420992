"""Ways to a first attitude, where the error is too large for a linear filter."""
