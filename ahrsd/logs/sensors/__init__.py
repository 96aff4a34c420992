"""The sensors in any kind of log: chosen, merged by time, put into SI, and checked against one another."""
