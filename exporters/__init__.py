"""Models turned into what a device runs, and sessions into what other programs read."""
