"""Events from a column that has a code or a label for every sample."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...hw.sources.base import Event
from .contents import Signal, check_events

SHORTEST_HELD_S = 0.25  # anything briefer is a pulse that marks an instant


def trigger_events(signal: Signal, path: Path, notes: list[str]) -> list[Event]:
    """One for each change to a code other than 0."""
    values = np.nan_to_num(signal.load(), nan=0.0, posinf=0.0, neginf=0.0)
    codes, rows = np.unique(values, return_inverse=True)
    if len(codes) < 2:
        return []
    if len(codes) > 1000 or np.count_nonzero(np.diff(rows)) > max(20, len(rows) / 4):
        notes.append(
            f"{signal.label} changes too often to be a trigger channel, and gives no events"
        )
        return []
    labels = [code_label(code) if code else "" for code in _whole(codes)]
    return held_events(rows, labels, signal.rate_hz, path)


def held_events(
    rows: Ints, labels: Sequence[str], rate_hz: float, path: Path, starts: Sequence[int] = ()
) -> list[Event]:
    """One for each run of a label. `rows` holds an index into `labels` for every sample.

    A run also ends at each of `starts`, the samples at which a trial is known to begin.
    """
    firsts = np.union1d(np.flatnonzero(np.diff(rows, prepend=-1)), np.array(starts, int))
    lengths_s = np.diff(firsts, append=len(rows)) / rate_hz
    marked = np.array([bool(label) for label in labels])[rows[firsts]]
    check_events(path, int(marked.sum()))
    lengths_s[lengths_s < SHORTEST_HELD_S] = 0
    return [
        Event(round(first / rate_hz, 9), round(length_s, 9), labels[rows[first]])
        for first, length_s in zip(firsts[marked].tolist(), lengths_s[marked].tolist(), strict=True)
    ]


def code_label(code: float) -> str:
    """1.0 is `1`, so that a label reads the same whichever program wrote it."""
    return f"{code:.12g}"


def whole_label(label: str) -> str:
    """Likewise for a code that is already text."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", label)


def _whole(codes: Floats) -> Floats:
    """EDF stores a code as a step of its scale, which may miss the whole number by a little."""
    return codes.round() if np.abs(codes - codes.round()).max() < 0.05 else codes
