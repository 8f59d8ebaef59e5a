"""The `.session` file: its format, writing it, its totals, and replaying it."""
