"""Where EEG comes from: the drivers of boards and streams, and a player for recordings."""
