"""Pictures of tracks, baselines and fits. Only a command that was asked for one imports Matplotlib."""
