"""How well a model works, and whether a confound explains it."""
