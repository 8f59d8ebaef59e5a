"""Checks all that a device needs, and gives a remedy for each failure."""
