"""Makes a recording of a file's contents, by the same rules whatever the format."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...files import MIB
from ...hw.sources.base import Event
from ..data.recording import Emg, Recording
from .channels import apart_from_sites, choose_eeg, kind_of, microvolts, renamed
from .contents import (
    BAD_SIGNAL_LABEL,
    EEG,
    EMG,
    GAP_LABEL,
    OTHER,
    PADDING_LABEL,
    STIMULATION_LABEL,
    TRIGGER,
    Contents,
    Signal,
    check_events,
    check_rate,
    true_date,
)
from .event_table import read_events, table_beside
from .file_hints import UV_PER_UNIT, Facts
from .text.events import trigger_events
from .text.tables import find_rows

_OWN_LABELS = (GAP_LABEL, STIMULATION_LABEL, PADDING_LABEL)


def assemble(path: Path, contents: Contents, facts: Facts, *, on_disk: bool = True) -> Recording:
    """Only `on_disk` are tables of channels and events looked for beside `path`."""
    notes: list[str] = []
    typed = _typed_by_bids(contents.signals, path, notes) if on_disk else contents.signals
    signals = renamed(apart_from_sites(typed, notes), facts, path)
    eeg = choose_eeg(signals, facts, path, notes)
    if not signals:
        raise InputError(f"{path}: has no signals. Give the file that has the EEG.")
    rate_hz = (eeg[0][1] if eeg else signals[0]).rate_hz
    check_rate(path, rate_hz)
    if facts.rate_hz and facts.rate_hz != rate_hz:
        notes.append(f"states its own rate, {rate_hz:g} Hz, so --rate is not used")
    if eeg:
        samples_uv = microvolts(eeg, facts, path, notes)
    else:  # it can still be described
        samples_uv = np.empty((0 if signals[0].unfit else len(signals[0].load()), 0), np.float32)
    if eeg and len(samples_uv) == 0:
        raise InputError(f"{path}: ends before its first samples. Copy or record it again.")
    notes += contents.notes
    _note_empty([name for name, _ in eeg], samples_uv, notes)

    events = list(contents.events)
    if table := facts.events or (table_beside(path) if on_disk else None):
        if not facts.events:
            notes.append(f"its events are taken from {table.name}")
        events = [event for event in events if event.label in _OWN_LABELS]
        listed = read_events(table, contents.clock, rate_hz, len(samples_uv) / rate_hz, notes)
        marked = {event.label for event in events}
        events += [event for event in listed if event.label not in marked]
    else:
        for signal in signals:
            if kind_of(signal) == TRIGGER and not signal.unfit:
                events += _new(trigger_events(signal, path, notes), events, rate_hz)
    check_events(path, len(events))
    events = [_exact(event, rate_hz) for event in events]
    events.sort(key=lambda event: event.onset_s)
    _note_labels({event.label for event in events} - set(_OWN_LABELS), notes)

    gaps, trains, paddings = ([e for e in events if e.label == own] for own in _OWN_LABELS)
    for padding in paddings:
        if 0 < padding.onset_s * rate_hz < len(samples_uv) <= round(_end_s(padding) * rate_hz):
            samples_uv = samples_uv[: round(padding.onset_s * rate_hz)]
    chosen = {signal for _, signal in eeg}
    return Recording(
        name=str(path),
        rate_hz=rate_hz,
        channels=tuple(name for name, _ in eeg),
        samples_uv=samples_uv,
        events=tuple(event for event in events if event.label not in _OWN_LABELS),
        gaps_s=tuple(sorted({*contents.clock.gaps_s, *(gap.onset_s for gap in gaps)})),
        stimulated_s=tuple((train.onset_s, _end_s(train)) for train in trains),
        other_channels=tuple(signal.label for signal in signals if signal not in chosen),
        warnings=tuple(notes),
        made_up=contents.made_up,
        emg=tuple(_emg(signal, facts) for signal in signals if _is_emg(signal)),
        recorded_on=true_date(contents.recorded_on),
    )


def _typed_by_bids(signals: Sequence[Signal], path: Path, notes: list[str]) -> Sequence[Signal]:
    """BIDS says what each channel is in a table beside the recording."""
    table = path.with_name(f"{path.stem.removesuffix('_eeg')}_channels.tsv")
    if not path.stem.endswith("_eeg") or not table.is_file():
        return signals
    wanted = {"name": ("name",), "type": ("type",)}
    (_, headings), *rows = find_rows(table, "a table of channels", MIB, wanted, notes)
    listed = [dict(zip(headings, row, strict=False)) for _, row in rows]
    kinds = {"eeg": EEG, "emg": EMG, "trig": TRIGGER}
    changes = {
        each.get("name"): (kinds.get(each.get("type", "").casefold(), OTHER), each.get("status"))
        for each in listed
    }

    def typed(signal: Signal) -> Signal:
        kind, status = changes.get(signal.label, (signal.kind, None))
        unfit = f"marked bad in {table.name}" if status == "bad" else signal.unfit
        return replace(signal, kind=kind, unfit=unfit)

    return [typed(signal) for signal in signals]


def _note_empty(names: Sequence[str], samples_uv: Floats, notes: list[str]) -> None:
    counts = [int(np.isnan(column).sum()) for column in samples_uv.T]
    if holed := [name for name, count in zip(names, counts, strict=True) if count]:
        notes.append(
            f"{sum(counts)} value(s) are empty, and count as bad signal: {', '.join(holed)}"
        )


def _note_labels(labels: set[str], notes: list[str]) -> None:
    """Warn of labels that differ only by a typing slip, which would silently drop trials."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(labels):
        spellings.setdefault(re.sub(r"[\s.]+$", "", label.casefold()), []).append(label)
    if alike := next((each for each in spellings.values() if len(each) > 1), None):
        notes.append(
            f"{alike[0]!r} and {alike[1]!r} are different labels. If they mean the same, join "
            "them with + in --classes"
        )
    if bad := sorted(
        label for label in labels - {BAD_SIGNAL_LABEL} if label.upper().startswith("BAD_")
    ):
        notes.append(f"stretches marked {bad[0]!r} are used like any other, if the signal is good")


def _exact(event: Event, rate_hz: float) -> Event:
    """Snap a time to its sample if only rounding, as float32 or as a date, keeps them apart.

    Otherwise the event could fall in the wrong tick.
    """

    def exact(time_s: float) -> float:
        hair_s = min(2e-6 + 2e-7 * abs(time_s), 0.25 / rate_hz)
        sample_s = round(time_s * rate_hz) / rate_hz
        return round(sample_s if abs(sample_s - time_s) < hair_s else time_s, 9)

    if not math.isfinite((end_s := event.onset_s + event.duration_s) * 1e9):
        return event
    onset_s = exact(event.onset_s)
    return Event(onset_s, round(exact(end_s) - onset_s, 9), event.label)


def _new(found: Sequence[Event], known: Sequence[Event], rate_hz: float) -> list[Event]:
    """The events that are not yet known.

    Some recorders write each cue both as an annotation and on a trigger channel.
    """
    seen = {(e.label, round(e.onset_s * rate_hz) + near) for e in known for near in (-1, 0, 1)}
    return [event for event in found if (event.label, round(event.onset_s * rate_hz)) not in seen]


def _is_emg(signal: Signal) -> bool:
    return kind_of(signal) == EMG and signal.unit in ("", *UV_PER_UNIT) and not signal.unfit


def _emg(signal: Signal, facts: Facts) -> Emg:
    with np.errstate(over="ignore", invalid="ignore"):
        samples_uv = signal.load() * UV_PER_UNIT[signal.unit or facts.unit or "uv"]
        return Emg(signal.label, signal.rate_hz, samples_uv.astype(np.float32))


def _end_s(event: Event) -> float:
    return round(event.onset_s + event.duration_s, 9)
