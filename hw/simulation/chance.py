"""Random numbers that depend only on what they are for."""

import hashlib

import numpy as np


def stream(*key: object) -> np.random.Generator:
    """A stream of its own for each part, so that no part depends on which others exist."""
    digest = hashlib.sha256("/".join(map(str, key)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))
