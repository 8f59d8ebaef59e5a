"""What the core asks of a decoder. runtime/bundle/engine.py makes one from a bundle."""

from typing import Protocol, runtime_checkable

from ...arrays import Floats


class Decoder(Protocol):
    def __call__(self, window: Floats, /) -> Floats:
        """Turn a (bands, channels, samples) window into (classes,) probabilities."""


@runtime_checkable
class IncrementalDecoder(Decoder, Protocol):
    """A decoder that reuses its work on earlier windows."""

    def follow(self, window: Floats, /) -> object:
        """Keep up with a window that needs no decision. This never changes a later result."""
