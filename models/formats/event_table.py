"""Events from a table of their own: a BIDS events.tsv, or a CSV that a spreadsheet saved."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...errors import InputError
from ...files import MIB
from ...hw.sources.base import Event
from .clock import Clock
from .contents import check_events
from .text.events import whole_label
from .text.tables import UNKNOWN, find_rows

MAX_TABLE_MIB = 16
UNIX_TIME_S = 1e9  # a later time than this is a date, not a time since the first sample

# Headings in order of preference. Each time heading has its unit in seconds, or 0 for samples.
_SECONDS = ("", "_s", "_sec", "_secs", "_seconds")
_ONSETS = {
    **{
        f"{word}{unit}": 1.0
        for word in ("onset", "start", "time", "timestamp")
        for unit in _SECONDS
    },
    **{f"{word}_ms": 1e-3 for word in ("onset", "start", "time", "timestamp")},
    **dict.fromkeys(("sample", "onset_sample", "onset_samples"), 0.0),
}
_DURATIONS = {
    **{f"duration{u}": 1.0 for u in _SECONDS},
    "duration_ms": 1e-3,
    "duration_samples": 0.0,
}
_ENDS = {f"{word}{u}": 1.0 for word in ("end", "stop") for u in _SECONDS} | {"end_ms": 1e-3}
_LABELS = (
    "trial_type", "label", "event", "event_type", "description", "annotation", "class",
    "condition", "marker", "type", "value",
)  # fmt: skip
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def table_beside(recording: Path) -> Path | None:
    """`a_events.tsv` or `a_events.csv` for `a.edf`, and for `a_eeg.edf` as BIDS has it."""
    stem = recording.stem.removesuffix("_eeg")
    tables = (recording.with_name(f"{stem}_events{suffix}") for suffix in (".tsv", ".csv"))
    return next((table for table in tables if table.is_file()), None)


def read_events(
    path: Path, clock: Clock, rate_hz: float, duration_s: float, notes: list[str]
) -> list[Event]:
    """Read events, in recording time.

    The table's own times run on from the first sample, through gaps.
    """
    wanted = {"onset": tuple(_ONSETS), "label or trial_type": _LABELS}
    (_, headings), *rows = find_rows(path, "a table of events", MAX_TABLE_MIB * MIB, wanted, notes)
    check_events(path, len(rows))
    rows = [(line, row) for line, row in rows if any(c.casefold() not in UNKNOWN for c in row)]
    columns = (_ONSETS, _DURATIONS, _ENDS)
    onset, duration, end = (next((h for h in each if h in headings), "") for each in columns)
    events = []
    for line, row in rows:
        cells = dict(zip(headings, row, strict=False))
        try:
            if any(row[len(headings) :]):
                raise ValueError("it has more cells than there are headings")
            events.append(_event(cells, onset, duration, end, rate_hz))
        except ValueError as problem:
            raise InputError(f"{path}, line {line}: {problem}. Correct that row.") from None
    longest = duration_s / (_ONSETS[onset] or 1 / rate_hz)
    _check_commas(path, [row[headings.index(onset)] for _, row in rows], longest)
    if unlabelled := sum(not event.label for event in events):
        notes.append(f"left out {unlabelled} row(s) of {path.name} that have no label")
    events = [event for event in events if event.label]
    if _ONSETS[onset]:
        events = _placed(events, clock, path, notes)
    else:  # a sample's number counts the file's rows, and so leaves out its gaps already
        events = clock.renumber(events, rate_hz)
    inside = [e for e in events if e.onset_s + e.duration_s >= 0 and e.onset_s < duration_s]
    if len(inside) <= len(events) / 2 and events:
        raise InputError(
            f"{path}: {len(events) - len(inside)} of its {len(events)} events lie outside the "
            f"recording's {duration_s:g} s. Check that it is this recording's table. Unless its "
            f"times are seconds from the first sample, head the column onset_ms or sample."
        )
    if len(inside) < len(events):
        notes.append(f"left out {len(events) - len(inside)} event(s) outside the recording")
    return inside


def _event(cells: Mapping[str, str], onset: str, duration: str, end: str, rate_hz: float) -> Event:
    def seconds(heading: str, units: Mapping[str, float]) -> float | None:
        cell = cells.get(heading, "") if heading else ""
        if cell.casefold() in UNKNOWN:
            return None
        if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            raise ValueError(f"{heading} is {cell[:40]!r}, which is not a number such as 12.5")
        return value * (units[heading] or 1 / rate_hz)

    onset_s, duration_s = seconds(onset, _ONSETS), seconds(duration, _DURATIONS)
    if onset_s is None:
        raise ValueError(f"{onset} is missing")
    if duration_s and _ONSETS[onset] != 1 and duration == "duration":
        raise ValueError("beside this onset, duration has no clear unit: head it duration_s")
    if duration_s is None and (end_s := seconds(end, _ENDS)) is not None:
        duration_s = end_s - onset_s
    if duration_s and duration_s < 0:
        raise ValueError("the event ends before it starts")
    labels = (cells.get(heading, "").removeprefix("'") for heading in _LABELS)
    label = next((each for each in labels if each.casefold() not in UNKNOWN), "")
    return Event(onset_s, duration_s or 0.0, whole_label(label))


def _check_commas(path: Path, onsets: Sequence[str], longest: float) -> None:
    """Refuse an ambiguous comma.

    1,250 is surely a decimal only if 1250 would lie past `longest`, which is in the column's unit.
    """
    marked = [cell for cell in onsets if "," in cell]
    if marked and all(map(_THOUSANDS.fullmatch, marked)):
        thousands = min(float(cell.replace(",", "")) for cell in marked)
        if any("." in cell for cell in onsets) or thousands < longest:
            raise InputError(
                f"{path}: {marked[0]} could be a decimal or thousands. Write times with a point."
            )


def _placed(events: Sequence[Event], clock: Clock, path: Path, notes: list[str]) -> list[Event]:
    if not clock.ordered:
        raise InputError(
            f"{path}: the recording's clock jumps back or stops, so these times cannot be "
            "placed. Give each event's sample number, in a column headed sample."
        )
    dated = all(event.onset_s > UNIX_TIME_S for event in events) and clock.start_s > UNIX_TIME_S
    if 1 <= abs(clock.start_s) < UNIX_TIME_S:
        notes.append(
            f"its own clock starts at {clock.start_s:g} s, but the times in {path.name} are "
            "counted from the first sample"
        )
    start_s = 0.0 if dated else clock.start_s
    return clock.retime((Event(start_s + e.onset_s, e.duration_s, e.label) for e in events), notes)
