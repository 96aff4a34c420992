"""From baselines to the attitude of the antenna array."""
