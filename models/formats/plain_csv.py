"""Reads a plain table: a row for each sample, and columns of EEG, time and labels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...hw.board_inputs import UNUSED
from ...hw.source import Event
from ...tables import UNKNOWN, heading_key
from .channels import kind_of, looks_like_eeg
from .clock import Clock, stamped_clock, stamped_period, stamped_rate_hz
from .contents import EEG, EMG, MAX_RATE_HZ, OTHER, Contents, Signal, check_rate
from .delimited import LABEL, SIGNAL, TIME, Columns, Layout, is_number, is_time_of_day, read_columns
from .facts import Facts, unit_key
from .markers import code_label, held_events

_SECONDS = {"s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_TIME = re.compile(rf"(?:t|times?|time_?stamps?|seconds)(?:_({'|'.join(_SECONDS)}|\d+_?hz))?")
_INDEX = re.compile(r"|index|idx|n|samples?(_(index|number|no))?|counter|unnamed_0|epoch|trial")
_LABELS = re.compile(
    r"(label|class|event|marker|trigger|target|annotation|stim|cue|condition|task|trial_type|y)s?"
    r"(_(id|code|name|label|channel))?|class(es)?"
)
_UNIT = re.compile(r"(.*?)(?:\s*[(\[]([^()\[\]]*)[)\]]|[\s_/]+([nuµμm]?V))", re.IGNORECASE)


def read_plain(path: Path, layout: Layout, facts: Facts) -> Contents:
    layout, headings = _headings(path, layout, facts)
    keys = [heading_key(heading) for heading in headings]
    label = _label_column(path, headings, keys, facts)
    time = next((at for at, key in enumerate(keys) if at != label and _TIME.fullmatch(key)), None)
    signals = {
        at: _signal(heading, keys[at], [row[at] for row in layout.sample])
        for at, heading in enumerate(headings)
        if at not in (label, time)
    }
    _check_names(path, [each.label for each in signals.values() if kind_of(each) == EEG], facts)
    roles = {at: SIGNAL for at, signal in signals.items() if signal.kind != OTHER}
    roles |= {at: role for at, role in ((time, TIME), (label, LABEL)) if at is not None}
    columns = read_columns(path, layout, roles)
    notes = columns.notes

    stamps_s = None
    if time is not None:
        said = "s" if is_time_of_day(layout.sample[0][time]) else keys[time].partition("_")[2]
        stamps_s = _seconds(columns.values[time], "s" if keys[time] == "seconds" else said, facts)
    rate_hz = _rate_hz(path, stamps_s, facts, time is not None)
    if stamps_s is None:
        gaps, lost = np.unique(columns.lost, return_counts=True)
        clock = Clock.paused(gaps / rate_hz, lost / rate_hz)
    else:
        clock = stamped_clock(stamps_s, rate_hz)
        if clock.gaps_s:
            notes.append(f"its times jump in {len(clock.gaps_s)} place(s), which count as gaps")
    loaded = [
        replace(each, rate_hz=rate_hz, load=columns.values[at].view if at in roles else each.load)
        for at, each in signals.items()
    ]
    _note_empty([each for each in loaded if kind_of(each) == EEG], notes)
    events = [] if label is None else _events(columns, columns.values[label], rate_hz, path)
    return Contents([each for each in loaded if each.label], events, clock, notes)


def _headings(path: Path, layout: Layout, facts: Facts) -> tuple[Layout, list[str]]:
    """With none, --electrodes names every column, and may call one `time` or `label`."""
    headings = layout.headings
    if headings:
        if len(headings) == layout.width - 1 and all(r[0].isdecimal() for r in layout.sample):
            headings = ["", *headings]  # R gives its row numbers no heading
        if len(headings) == layout.width + 1:  # rows leave out a last cell that is empty
            layout = replace(layout, sample=[[*row, ""] for row in layout.sample])
        if len(headings) != layout.width:
            raise InputError(
                f"{path}: has {len(headings)} headings, but {layout.width} columns on line "
                f"{layout.first_line}. If decimals have commas, save it with semicolons between."
            )
        return layout, headings
    if layout.sample[0] in ([str(n + first) for n in range(layout.width)] for first in (0, 1)):
        layout = replace(layout, first_line=layout.first_line + 1)  # numbers in their place
    if len(facts.electrodes) != layout.width:
        raise InputError(
            f"{path}: its {layout.width} columns have no headings. Name each with --electrodes, "
            "as in time,C3,Cz,-,label, where - is one to leave out. For BrainFlow's, give --board."
        )
    return layout, ["" if name == UNUSED else name for name in facts.electrodes]


def _label_column(
    path: Path, headings: Sequence[str], keys: Sequence[str], facts: Facts
) -> int | None:
    if asked := facts.label_column:
        if heading_key(asked) in keys:
            return keys.index(heading_key(asked))
        if asked.isdecimal() and 1 <= int(asked) <= len(keys):
            return int(asked) - 1
        raise InputError(f"{path}: has no column {asked!r}. Found: {', '.join(headings)}.")
    found = [at for at, key in enumerate(keys) if _LABELS.fullmatch(key)]
    if "x" in keys:  # then y is an axis
        found = [at for at in found if keys[at] != "y"]
    if len(found) > 1 and not facts.events:
        raise InputError(
            f"{path}: {' and '.join(headings[at] for at in found)} could each hold the labels. "
            "Choose one with --label-column."
        )
    return found[0] if found else None


def _signal(heading: str, key: str, cells: Sequence[str]) -> Signal:
    """As yet with no rate and no samples."""
    match = _UNIT.fullmatch(heading)
    label, unit = (match[1], match[2] or match[3]) if match else (heading, "")
    signal = Signal(label, 0.0, np.empty(0).view, unit_key(unit or ""))
    filled = [cell for cell in cells if cell.casefold() not in UNKNOWN]
    is_text = sum(map(is_number, filled)) < len(filled) / 2
    if is_text or _INDEX.fullmatch(key) or _LABELS.fullmatch(key) or _TIME.fullmatch(key):
        return replace(signal, kind=OTHER)
    return signal if kind_of(signal) in (EEG, EMG) or filled else replace(signal, kind=OTHER)


def _check_names(path: Path, labels: Sequence[str], facts: Facts) -> None:
    """A column of unknown meaning could be the answer itself, which a decoder would learn."""
    if not facts.electrodes and 2 * sum(map(looks_like_eeg, labels)) < len(labels):
        raise InputError(
            f"{path}: its headings do not show which columns are EEG. Give --electrodes, with a "
            f"name for each of {', '.join(labels)}, or - for one to leave out."
        )


def _seconds(stamps: Floats, unit: str, facts: Facts) -> Floats | None:
    """An unstated unit is the one that gives a rate for EEG. None if they only count samples."""
    period = stamped_period(stamps)
    if not 0 < period < 1e12:
        return None
    if unit in _SECONDS:
        return stamps * _SECONDS[unit]
    scales = [scale for scale in (1, 1e-3, 1e-6, 1e-9) if 20 < 1 / (period * scale) <= MAX_RATE_HZ]
    if not scales or (period == 1 and facts.rate_hz != 1000):
        return None
    return stamps * scales[0]


def _rate_hz(path: Path, stamps_s: Floats | None, facts: Facts, timed: bool) -> float:
    measured_hz = None if stamps_s is None else stamped_rate_hz(stamps_s)
    if facts.rate_hz and measured_hz and abs(measured_hz / facts.rate_hz - 1) > 0.02:
        raise InputError(
            f"{path}: its times show {measured_hz:g} Hz, but --rate is {facts.rate_hz:g}. "
            "Leave out --rate, or remove the time column if it is wrong."
        )
    rate_hz = facts.rate_hz or measured_hz
    if not rate_hz:
        cause = "its time column does not show the rate" if timed else "has no time column"
        raise InputError(f"{path}: {cause}. Give the samples a second with --rate.")
    check_rate(path, rate_hz)
    return rate_hz


def _events(columns: Columns, rows: Ints, rate_hz: float, path: Path) -> list[Event]:
    """0 is a class where labels are held for whole trials, and is nothing between pulses."""
    spelt = [_label(cell) for cell in columns.labels]
    labels, merged = np.unique(spelt, return_inverse=True)
    events = held_events(merged[rows], labels.tolist(), rate_hz, path)
    others = [event for event in events if event.label != "0"]
    return events if 2 * sum(e.duration_s > 0 for e in others) > len(others) else others


def _label(cell: str) -> str:
    if cell.casefold() in UNKNOWN:
        return ""
    return code_label(float(cell.replace(",", "."))) if is_number(cell) else cell


def _note_empty(signals: Sequence[Signal], notes: list[str]) -> None:
    empty = {signal.label: int(np.isnan(signal.load()).sum()) for signal in signals}
    if names := [label for label, count in empty.items() if count]:
        notes.append(
            f"{sum(empty.values())} cell(s) are empty, and count as bad signal: {', '.join(names)}"
        )
