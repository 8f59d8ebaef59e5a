"""Events from a trigger channel, a column of labels, or what OpenViBE or Mind Monitor writes."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ....arrays import Floats, Ints
from ....errors import InputError
from ....hw.sources.base import Event
from ..contents import Signal, check_events
from .columns import Columns
from .delimited import is_number
from .tables import UNKNOWN

SHORTEST_HELD_S = 0.25  # anything briefer is a pulse that marks an instant
OPENVIBE = ["event_id", "event_date", "event_duration"]  # its last three headings
MIND_MONITOR = "elements"  # its last heading


def trigger_events(signal: Signal, path: Path, notes: list[str]) -> list[Event]:
    """Make an event of each change to a code other than 0."""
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
    """Make an event of each run of a label. `rows` has an index into `labels` for every sample.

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
    """Like `code_label`, for a code that is already text."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", label)


def labelled_events(
    columns: Columns, column: int, starts: Sequence[int], rate_hz: float, path: Path
) -> list[Event]:
    """Events from a column of labels.

    0 is a class if labels are held for whole trials, and means no event if they are brief pulses.
    """
    labels, merged = np.unique([_label(cell) for cell in columns.labels], return_inverse=True)
    events = held_events(merged[columns.values[column]], labels.tolist(), rate_hz, path, starts)
    others = [event for event in events if event.label != "0"]
    return events if 2 * sum(e.duration_s > 0 for e in others) > len(others) else others


def openvibe_events(columns: Columns, first: int, path: Path) -> list[Event]:
    """OpenViBE's events, on the file's clock. One row lists all those of its block."""
    events = []
    rows = np.stack([columns.values[first + at] for at in range(len(OPENVIBE))], axis=1)
    for row in rows[np.array([bool(label) for label in columns.labels])[rows[:, 0]]]:
        listed = (columns.labels[cell].split(":") for cell in row)
        for code, onset, duration in zip_longest(*listed, fillvalue=""):
            if not all(_is_seconds(each) for each in (onset, duration or "0")):
                raise InputError(f"{path}: the event {code!r} has no time. Export it again.")
            events.append(Event(float(onset), float(duration or 0), code))
    return events


def take_out_elements(columns: Columns, column: int) -> list[tuple[int, str]]:
    """Remove Mind Monitor's event rows, which are not samples.

    Returns each event's text, with the number of the sample that follows it.
    """
    cells = columns.values[column]
    rows = np.flatnonzero(np.array([bool(label) for label in columns.labels])[cells])
    columns.values = {at: np.delete(values, rows) for at, values in columns.values.items()}
    columns.lost = columns.lost - np.searchsorted(rows, columns.lost)
    return [(int(row) - before, columns.labels[cells[row]]) for before, row in enumerate(rows)]


def _whole(codes: Floats) -> Floats:
    """EDF stores a code as a step of its scale, which may miss the whole number by a little."""
    return codes.round() if np.abs(codes - codes.round()).max() < 0.05 else codes


def _is_seconds(cell: str) -> bool:
    return is_number(cell) and "," not in cell and 0 <= float(cell) < 1e12


def _label(cell: str) -> str:
    if cell.casefold() in UNKNOWN:
        return ""
    return code_label(float(cell.replace(",", "."))) if is_number(cell) else cell
