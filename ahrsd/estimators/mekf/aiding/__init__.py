"""A file for each aiding source: its measurement model as a pure function, and its life cycle."""
