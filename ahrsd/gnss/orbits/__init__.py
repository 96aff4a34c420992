"""Where each satellite is."""
