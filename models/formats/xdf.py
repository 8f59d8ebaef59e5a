"""Reads what LabRecorder saves of LSL streams, through pyxdf."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, require_extra
from ...hw.sources.base import Event
from .clock import stamped_clock, stamped_period, stamped_rate_hz
from .contents import (
    EEG,
    EMG,
    OTHER,
    TRIGGER,
    Contents,
    Signal,
    check_events,
    check_rate,
    check_size,
)
from .file_hints import Facts, unit_key
from .text.events import code_label

_KINDS = {"": EEG, "eeg": EEG, "exg": EEG, "emg": EMG} | dict.fromkeys(
    ("trigger", "trig", "stim", "marker", "markers"), TRIGGER
)
_RATES_AGREE = 0.1

Stream = dict[str, Any]


def read_xdf(path: Path, facts: Facts) -> Contents:
    require_extra("train", "pyxdf")
    notes: list[str] = []
    streams = _load(path, notes)
    eeg = _eeg_stream(path, streams, facts)
    stamps_s, values = eeg["time_stamps"], eeg["time_series"]
    check_size(path, values.shape[1], len(values))
    if not np.all(np.abs(stamps_s) < 1e12):
        raise InputError(f"{path}: its time stamps are damaged. Copy or record it again.")
    rate_hz = _rate_hz(path, eeg, facts)
    clock = stamped_clock(stamps_s, rate_hz)
    if clock.gaps_s:
        notes.append(f"samples are missing in {len(clock.gaps_s)} gap(s); times leave them out")
    marks = [event for each in streams if each is not eeg for event in _markers(path, each)]
    for each in streams:
        sporadic = not _nominal_hz(each) and len(each["time_stamps"])
        if sporadic and each is not eeg and not _is_markers(each):
            name = _text(each["info"], "name")
            notes.append(f"the stream {name!r} does not say that it is markers, and is not read")
    if marks and not clock.ordered:
        raise InputError(
            f"{path}: the EEG's clock jumps back, so the markers cannot be placed. Record it again."
        )
    events = clock.retime(marks, notes)
    inside = [event for event in events if -1 <= event.onset_s * rate_hz <= len(values)]
    if len(inside) < len(events):
        notes.append(f"left out {len(events) - len(inside)} marker(s) outside the EEG's time")
    if not eeg.get("footer"):
        notes.append(
            f"the file was cut short or never closed; read the {len(values) / rate_hz:g} s that "
            "are whole"
        )
    return Contents(list(_signals(eeg, rate_hz)), inside, clock, notes)


def _load(path: Path, notes: list[str]) -> list[Stream]:
    import pyxdf

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if not notes:
                notes.append("part of the file is damaged, and was skipped")

    log, listener = logging.getLogger("pyxdf"), Listener(logging.ERROR)
    log.addHandler(listener)
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            # Its smoothing would spread a dropout of under 500 samples over the whole recording,
            # and move the markers with it.
            streams: list[Stream] = pyxdf.load_xdf(file, dejitter_timestamps=False)[0]
    except Exception as problem:  # a damaged file can make a reader raise nearly anything
        raise InputError(
            f"{path}: cannot be read as XDF ({str(problem)[:200] or type(problem).__name__}). "
            "Copy or record it again."
        ) from None
    finally:
        log.removeHandler(listener)
    return streams


def _text(node: Any, *keys: str) -> str:
    """The text at this path in pyxdf's XML, where every element is a list and may be absent."""
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node.strip() if isinstance(node, str) else ""


def _nominal_hz(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate"))  # pyxdf has already read it so


def _is_markers(stream: Stream) -> bool:
    info = stream["info"]
    worded = _text(info, "channel_format") == "string"
    # A stream with no rate may show what it is only by its name.
    said = _text(info, "type") + ("" if _nominal_hz(stream) else _text(info, "name"))
    is_eeg = _text(info, "type").casefold() == "eeg"
    return worded or (not is_eeg and bool(re.search("marker|event|trigger|stim", said, re.I)))


def _eeg_stream(path: Path, streams: Sequence[Stream], facts: Facts) -> Stream:
    def name(stream: Stream) -> str:
        return _text(stream["info"], "name")

    def listed(streams: Sequence[Stream]) -> str:
        each = (
            f"{s['info']['stream_id']} {name(s)!r} ({len(s['time_stamps'])} samples)"
            for s in streams
        )
        return ", ".join(each) or "none"

    found = [s for s in streams if not _is_markers(s) and len(s["time_stamps"]) > 1]
    if asked := facts.stream:
        found = [s for s in found if asked in (name(s), str(s["info"]["stream_id"]))]
    else:
        typed = [s for s in found if _KINDS.get(_text(s["info"], "type").casefold()) == EEG]
        if found and not typed:
            raise InputError(
                f"{path}: no stream says that it is EEG. Choose one with --stream: {listed(found)}."
            )
        found = [s for s in typed if _nominal_hz(s) > 0] or typed
    if not found:
        raise InputError(
            f"{path}: has no stream of EEG samples{f' called {asked!r}' if asked else ''}. "
            f"Found: {listed(streams)}. Record again, with the amplifier's stream ticked."
        )
    if len(found) > 1:
        raise InputError(
            f"{path}: has {len(found)} streams of EEG. Choose one with --stream, by its number "
            f"or name: {listed(found)}."
        )
    return found[0]


def _rate_hz(path: Path, stream: Stream, facts: Facts) -> float:
    stamps_s, nominal_hz = stream["time_stamps"], _nominal_hz(stream)
    measured_hz = stamped_rate_hz(stamps_s) if stamped_period(stamps_s) > 1e-6 else nominal_hz
    rate_hz = nominal_hz or facts.rate_hz or measured_hz
    if len(stamps_s) > 2 * rate_hz > 0 and abs(measured_hz / rate_hz - 1) > _RATES_AGREE:
        if not facts.rate_hz:
            raise InputError(
                f"{path}: the stream claims {rate_hz:g} Hz, but its time stamps show about "
                f"{measured_hz:.0f} Hz. Give the true one with --rate."
            )
        rate_hz = facts.rate_hz
    check_rate(path, rate_hz)
    return rate_hz


def _signals(stream: Stream, rate_hz: float) -> Iterator[Signal]:
    described: list[Any] = []
    with contextlib.suppress(KeyError, IndexError, TypeError):
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
    for at, values in enumerate(stream["time_series"].T):
        about = described[at] if at < len(described) else None
        yield Signal(
            _text(about, "label") or _text(about, "name") or f"Ch{at + 1}",
            rate_hz,
            values.view,
            unit_key(_text(about, "unit")),
            _KINDS.get(_text(about, "type").casefold(), OTHER),
        )


def _markers(path: Path, stream: Stream) -> Iterator[Event]:
    """Yield a marker stream's events. One that is sampled regularly marks only its changes."""
    regular = _nominal_hz(stream) > 0 and _text(stream["info"], "channel_format") != "string"
    if not _is_markers(stream):
        return
    count, last = 0, ""
    for stamp_s, row in zip(stream["time_stamps"], stream["time_series"], strict=True):
        label = "/".join(c.strip() if isinstance(c, str) else code_label(c) for c in row)
        if label and np.isfinite(stamp_s) and not (regular and (label == last or not row.any())):
            check_events(path, count := count + 1)
            yield Event(float(stamp_s), 0.0, label)
        last = label
