"""Bridges the short gaps in an OpenBCI file, just as the device does in the board's stream."""

from dataclasses import dataclass

import numpy as np

from ....arrays import Floats, Ints
from ....hw.sources.gaps import UNKNOWN, GapBridge
from .openbci_gaps import lost_before


@dataclass(frozen=True, eq=False)
class MendedRows:
    samples_uv: Floats  # (samples, channels)
    rows: Ints  # (rows,): the sample that each row of the file has become
    lost: Ints  # (samples,): how many are still missing before each
    made_up: int

    def markers(self, codes: Floats) -> Floats:
        """(rows,) to (samples,). A code that is held on both sides of a gap is held through it."""
        numbers = np.arange(len(self.samples_uv))
        before = codes[np.searchsorted(self.rows, numbers, "right") - 1]
        spread = np.where(before == codes[np.searchsorted(self.rows, numbers)], before, 0)
        spread[self.rows[codes != 0]] = codes[codes != 0]
        return spread

    def stamps_s(self, stamps_s: Floats, rate_hz: float) -> Floats:
        """(rows,) to (samples,), counted back from the next row so that a pause stays one jump."""
        numbers = np.arange(len(self.samples_uv))
        after = np.searchsorted(self.rows, numbers)
        return np.asarray(stamps_s[after] - (self.rows[after] - numbers) / rate_hz)


def mend_rows(samples_uv: Floats, counter: Floats, lost: Ints, rate_hz: float) -> MendedRows | None:
    """None if no gap can be bridged. `lost` also has the damaged rows, and repeated counts."""
    steps = np.diff(counter, prepend=np.nan)
    repeated = (steps == 0) & (lost > 0)
    # When a Daisy's first half is lost, BrainFlow gives the last one again, with its count.
    stale = repeated & ~np.roll(repeated, 1) & (2 * np.sum(steps == 2) > len(steps))
    kept = np.flatnonzero(~stale)
    counted = lost_before(counter[kept])
    unknown = repeated[kept] | ((counted == 0) & (lost[kept] > 0))
    missing = np.where(unknown, UNKNOWN, counted)
    bridged = GapBridge(rate_hz).feed(samples_uv[kept], missing.tolist())
    if not bridged.filled:
        return None

    added = np.zeros(len(kept), int)
    added[list(bridged.filled)] = list(bridged.filled.values())
    places = np.arange(len(kept)) + added.cumsum()
    rows = np.empty(len(counter), int)
    rows[kept] = places
    rows[stale] = np.minimum(rows[np.flatnonzero(stale) - 1] + 1, places[-1])
    still_lost = np.zeros(len(bridged.samples_uv), int)
    still_lost[places[bridged.breaks]] = np.maximum(missing[bridged.breaks], 1)
    return MendedRows(bridged.samples_uv, rows, still_lost, bridged.made_up)
