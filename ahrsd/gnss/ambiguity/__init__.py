"""Integer ambiguity resolution for one baseline."""
