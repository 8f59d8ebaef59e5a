"""Reads a plain table: a row for each sample, and columns of EEG, time and labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....arrays import Floats
from ....errors import InputError
from ....hw.electrodes import position
from ....hw.sources.base import Event
from ....hw.sources.boards import UNUSED
from ..channels import kind_of, looks_like_eeg
from ..clock import Clock, stamped_clock, stamped_period, stamped_rate_hz
from ..contents import EEG, EMG, MAX_RATE_HZ, OTHER, Contents, Signal, check_rate
from ..file_hints import Facts, unit_key
from .columns import COUNT, LABEL, SIGNAL, TIME, Columns, read_columns
from .delimited import is_number, is_time_of_day
from .events import MIND_MONITOR, OPENVIBE, labelled_events, openvibe_events, take_out_elements
from .layout import Layout
from .openbci_gaps import board_clock, lost_before
from .tables import UNKNOWN, heading_key

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "microseconds"), 1e-6),
    "ns": 1e-9,
}
_TIME = re.compile(
    r"(?:t|(?:elapsed_?|date_?|unix_?|lsl_)?time(?:s|_?stamps?)?|(?=seconds$))"
    rf"_?(?:({'|'.join(_SECONDS)})|\d+_?hz)?"
)
_COUNT = re.compile(r"|index|idx|n|samples?(_(index|number|no))?|counter|unnamed_0")
_TRIAL = re.compile(r"trial(_(id|index|number|no))?")
_MARKED_EEG = re.compile(r"(?:EEG\.|RAW_)(\w+)", re.IGNORECASE)  # by Emotiv and Mind Monitor
_LABELS = re.compile(
    r"(label|class|event|marker|trigger|target|annotation|stim|cue|condition|task|trial_type|y)s?"
    r"(_(id|code|name|label|channel))?|class(es)?|markervalueint"
)
_UNIT = re.compile(r"(.*?)(?:\s*[(\[]([^()\[\]]*)[)\]]|[\s_/]+([nuµμm]?V))", re.IGNORECASE)


def read_plain(path: Path, layout: Layout, facts: Facts) -> Contents:
    layout, headings = _headings(path, layout, facts)
    keys = [heading_key(heading) for heading in headings]
    label = _label_column(path, headings, keys, facts)
    time = _column(keys, _TIME, label)
    if time is None and not keys[0] and is_time_of_day(layout.sample[0][0]):
        time = 0  # pandas gives its index no heading
    count = _column(keys, _COUNT, label) if time is None else None
    trial = _column(keys, _TRIAL, label)
    signals = _signals(layout, headings, (label, time))
    _check_names(path, [each.label for each in signals.values() if kind_of(each) == EEG], facts)

    last = layout.width - 1
    from_openvibe = keys[-3:] == OPENVIBE and keys[0].endswith("hz") and label == last - 2
    has_elements = keys[last] == MIND_MONITOR and time is not None
    worded = [label, trial, *[last] * has_elements, *[last - 1, last] * from_openvibe]
    roles = {at: SIGNAL for at, signal in signals.items() if signal.kind != OTHER}
    roles |= {at: LABEL for at in worded if at is not None}
    if time is not None:
        roles[time] = TIME
    elif count is not None and _counts(layout, count):
        roles[count] = COUNT
    columns = read_columns(path, layout, roles)
    elements = take_out_elements(columns, last) if has_elements else []

    stamps_s = None
    if time is not None:
        said = _TIME.fullmatch(keys[time])
        unit = "s" if is_time_of_day(layout.sample[0][time]) or not said else said[1]
        stamps_s = _seconds(path, columns.values[time], unit, facts)
    rate_hz = _rate_hz(path, stamps_s, facts, time is not None)
    clock = _clock(columns, roles, stamps_s, rate_hz)

    events = [Event(sample / rate_hz, 0.0, text) for sample, text in elements]
    if from_openvibe:
        events += clock.retime(openvibe_events(columns, last - 2, path), columns.notes)
    elif label is not None:
        starts = (
            [] if trial is None else (np.flatnonzero(np.diff(columns.values[trial])) + 1).tolist()
        )
        if stamps_s is not None:  # times that begin again are those of another trial
            gaps = (round(gap_s * rate_hz) for gap_s in clock.gaps_s)
            starts += [at for at in gaps if stamps_s[at] < stamps_s[at - 1]]
        events += labelled_events(columns, label, starts, rate_hz, path)
    loaded = [
        replace(each, rate_hz=rate_hz, load=columns.values[at].view)
        if roles.get(at) == SIGNAL
        else replace(each, rate_hz=rate_hz, unfit="not a column of samples")
        for at, each in signals.items()
    ]
    return Contents([each for each in loaded if each.label], events, clock, columns.notes)


def _column(keys: Sequence[str], heading: re.Pattern[str], taken: int | None) -> int | None:
    return next((at for at, key in enumerate(keys) if at != taken and heading.fullmatch(key)), None)


def _counts(layout: Layout, column: int) -> bool:
    cells = [row[column] for row in layout.sample]
    if len(cells) < 2 or not all(re.fullmatch(r"\d{1,15}(\.0)?", cell) for cell in cells):
        return False
    return bool(np.mean(np.diff(np.array(cells, float)) == 1) > 0.9)


def _clock(
    columns: Columns, roles: Mapping[int, str], stamps_s: Floats | None, rate_hz: float
) -> Clock:
    """Build the clock from the time column, or else from whatever counts the samples."""
    if stamps_s is not None:
        clock = stamped_clock(stamps_s, rate_hz)
        if gaps := len(clock.gaps_s):
            columns.notes.append(f"its times jump in {gaps} place(s), which count as gaps")
        return clock
    lost = np.bincount(columns.lost, minlength=max(map(len, columns.values.values()), default=0))
    for counter in (columns.values[at] for at, role in roles.items() if role in (TIME, COUNT)):
        if 2 * np.count_nonzero(np.diff(counter) == 1) > len(counter):
            lost = np.maximum(lost, lost_before(counter))
    return board_clock(lost, None, rate_hz, columns.notes)


def _headings(path: Path, layout: Layout, facts: Facts) -> tuple[Layout, list[str]]:
    """Each column's heading.

    If the file has none, --electrodes must name every column, and may call one `time` or `label`.
    """
    headings = layout.headings
    if not layout.unnamed:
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


def _signals(
    layout: Layout, headings: Sequence[str], taken: Sequence[int | None]
) -> dict[int, Signal]:
    """The signal in each column.

    If some headings say that they are raw EEG, the other columns are taken to be derived from it.
    """
    marked = {
        at: match[1]
        for at, heading in enumerate(headings)
        if (match := _MARKED_EEG.fullmatch(heading)) and position(match[1])
    }
    signals = {}
    for at, heading in enumerate(headings):
        signal = _signal(marked.get(at, heading), [row[at] for row in layout.sample])
        if marked and at not in marked and kind_of(signal) == EEG:
            signal = replace(signal, kind=OTHER)
        if at not in taken:
            signals[at] = signal
    return signals


def _signal(heading: str, cells: Sequence[str]) -> Signal:
    """Describe a column. Its rate and samples are filled in later."""
    match = _UNIT.fullmatch(heading)
    label, unit = (match[1], match[2] or match[3]) if match else (heading, "")
    signal = Signal(label, 0.0, np.empty(0).view, unit_key(unit or ""))
    filled = [cell for cell in cells if cell.casefold() not in UNKNOWN]
    is_text = sum(map(is_number, filled)) < len(filled) / 2
    key = heading_key(heading)
    if is_text or key == "epoch" or any(p.fullmatch(key) for p in (_COUNT, _TRIAL, _LABELS, _TIME)):
        return replace(signal, kind=OTHER)
    return signal if kind_of(signal) in (EEG, EMG) or filled else replace(signal, kind=OTHER)


def _check_names(path: Path, labels: Sequence[str], facts: Facts) -> None:
    """Refuse columns of unknown meaning. One could hold the labels, which a decoder would learn."""
    if not facts.electrodes and 2 * sum(map(looks_like_eeg, labels)) < len(labels):
        raise InputError(
            f"{path}: its headings do not show which columns are EEG. Give --electrodes, with a "
            f"name for each of {', '.join(labels)}, or - for one to leave out."
        )


def _seconds(path: Path, stamps: Floats, unit: str | None, facts: Facts) -> Floats | None:
    """Convert the time column to seconds, or return None if it only counts samples.

    An unstated unit is taken to be the one that gives a plausible rate for EEG.
    """
    if np.count_nonzero(np.diff(stamps) < 0) > 0.4 * len(stamps):
        raise InputError(f"{path}: its rows are not in order of time. Sort them by that column.")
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
