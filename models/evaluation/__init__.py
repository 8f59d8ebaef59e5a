"""How well a model works, and what it rests on."""
