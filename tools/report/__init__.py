"""The pages that `volition report` writes."""
