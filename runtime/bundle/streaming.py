"""A decoder that keeps what it has computed, and adds only what the newest samples bring.

It knows nothing of the network, and trusts no caller: each window is compared, byte for byte, with
the one before. Rows are kept only if the samples under them are the same, so no gap, train or
skipped tick can leave them stale. docs/reference/bundle-format.md says what the two graphs must do.
"""

import numpy as np

from ...arrays import Floats
from ..signal.chain import Chain
from .format import Streaming
from .onnx_calls import Bound, open_session

_MOST_HOPS = 48  # in one call of the encoder: more would take memory, and save little time


class StreamingDecoder:
    def __init__(self, graphs: Streaming, chain: Chain, classes: int) -> None:
        self.rebuilds = 0  # how many windows could reuse no rows
        self._hops = graphs.hops
        self._samples = np.zeros(chain.window_shape[::-1], np.float32)
        self._hop_bytes = chain.hop_samples * self._samples[0].nbytes
        self._previous = b""  # the samples that the rows are of
        # Twice the room, so that the rows slide along it and are seldom copied.
        self._store = np.zeros((2 * graphs.hops, graphs.width), np.float32)
        self._first = 0
        self._probabilities = np.zeros((1, classes), np.float32)
        self._head = Bound(open_session(graphs.head), "probabilities", self._probabilities)
        self._encoder = open_session(graphs.encoder)
        self._most = min(_MOST_HOPS, graphs.hops - 1)
        self._fresh = np.zeros((self._most + 2, graphs.width), np.float32)
        self._calls: dict[tuple[int, int], Bound] = {}

    def __call__(self, window: Floats) -> Floats:
        """(bands, channels, samples) to (classes,)."""
        self._head.give("rows", self.follow(window))
        self._head.run()
        return self._probabilities.flatten()

    def follow(self, window: Floats) -> Floats:
        """Update the cached rows for this window, without making a decision.

        Calling it while a window refills spreads the cost of a restart over those ticks. It never
        changes a later result.
        """
        self._samples[:] = window.T  # time comes first, so that a shift is one run of bytes
        samples = self._samples.tobytes()
        moved = self._hops_moved(samples)
        self._previous = b""  # an error below must not leave half the rows looking valid
        rows = self._rebuild() if moved is None else self._slide(moved)
        if moved:
            self._encode(rows, self._hops - moved, self._hops)
        self._previous = samples
        return rows

    def _hops_moved(self, samples: bytes) -> int | None:
        view = memoryview(samples)
        for hops in range(self._most + 1):
            shift = hops * self._hop_bytes
            if self._previous.startswith(view[: len(view) - shift], shift):
                return hops
        return None

    def _slide(self, hops: int) -> Floats:
        first = self._first + hops
        if first > self._hops:
            self._store[: 2 * self._hops - first] = self._store[first:]
            first = 0
        self._first = first
        return self._store[first : first + self._hops]

    def _rebuild(self) -> Floats:
        self.rebuilds += 1
        self._first = 0
        rows = self._store[: self._hops]
        for start in range(1, self._hops, self._most):
            self._encode(rows, start, min(start + self._most, self._hops))
        return rows

    def _encode(self, rows: Floats, start: int, end: int) -> None:
        """Fill rows[start:end]. The first row is right too, if these are the newest."""
        count = end - start + 2
        if (call := self._calls.get((start, end))) is None:
            call = Bound(self._encoder, "rows", self._fresh[:count])
            call.give("samples", self._samples)
            call.give("hops", np.array([0, *range(start - 1, end)], np.int64))
            self._calls[start, end] = call
        call.run()
        rows[0], rows[start:end] = self._fresh[0], self._fresh[2:count]
