"""What is true in a simulation: trajectories, the sky and the sensors' errors."""
