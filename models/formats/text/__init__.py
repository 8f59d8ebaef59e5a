"""Recordings saved as text: CSV and its relatives, and the OpenBCI layouts."""
