"""Commands that stay at the terminal while they run: a session, and titration."""
