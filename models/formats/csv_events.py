"""The events in a plain table: a column of labels, or what OpenViBE or Mind Monitor writes."""

from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...hw.sources.base import Event
from .columns import Columns
from .delimited import is_number
from .markers import code_label, held_events
from .text.tables import UNKNOWN

OPENVIBE = ["event_id", "event_date", "event_duration"]  # its last three headings
MIND_MONITOR = "elements"  # its last heading


def labelled_events(
    columns: Columns, column: int, starts: Sequence[int], rate_hz: float, path: Path
) -> list[Event]:
    """0 is a class where labels are held for whole trials, and is nothing between pulses."""
    labels, merged = np.unique([_label(cell) for cell in columns.labels], return_inverse=True)
    events = held_events(merged[columns.values[column]], labels.tolist(), rate_hz, path, starts)
    others = [event for event in events if event.label != "0"]
    return events if 2 * sum(e.duration_s > 0 for e in others) > len(others) else others


def openvibe_events(columns: Columns, first: int, path: Path) -> list[Event]:
    """On the file's clock. A row lists those of its whole block, each with its own time."""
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
    """Each has a row of its own, which is no sample. Gives it with the sample that follows."""
    cells = columns.values[column]
    rows = np.flatnonzero(np.array([bool(label) for label in columns.labels])[cells])
    columns.values = {at: np.delete(values, rows) for at, values in columns.values.items()}
    columns.lost = columns.lost - np.searchsorted(rows, columns.lost)
    return [(int(row) - before, columns.labels[cells[row]]) for before, row in enumerate(rows)]


def _is_seconds(cell: str) -> bool:
    return is_number(cell) and "," not in cell and 0 <= float(cell) < 1e12


def _label(cell: str) -> str:
    if cell.casefold() in UNKNOWN:
        return ""
    return code_label(float(cell.replace(",", "."))) if is_number(cell) else cell
