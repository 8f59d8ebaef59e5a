"""From raw samples to the window that a decoder sees: checks first, then filters."""
