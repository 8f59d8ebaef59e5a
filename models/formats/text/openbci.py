"""Reads the OpenBCI GUI's text files, in every header layout, and BrainFlow's raw CSV."""

import contextlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....arrays import Floats, Ints
from ....errors import InputError
from ....hw.sources.brainflow import describe_board
from ..contents import EEG, TRIGGER, Contents, Signal, check_rate
from ..file_hints import Facts
from .columns import COUNT, SIGNAL, TIME, Columns, read_columns
from .delimited import is_time_of_day
from .layout import Layout
from .openbci_bridging import mend_rows
from .openbci_gaps import board_clock, lost_before, measured_rate_hz
from .tables import heading_key

_RATES_AGREE = 0.15  # the computer's stamps are rough, and the rates to tell apart differ twofold
_UNIX_MS = 1e11
# By the number of channels: how many columns of acceleration, pins or a marker may follow them.
_AUXILIARY = {4: (0, 3), 8: (0, 1, 3, 5), 16: (0, 1, 3, 5)}


@dataclass(frozen=True)
class Board:
    """The columns of a row, from 0, as BrainFlow lays them out."""

    name: str
    rate_hz: float
    eeg: tuple[int, ...]
    stamp: int | None
    marker: int | None
    counter: int | None = 0


BOARDS = {
    board.name: board
    for board in (
        Board("cyton", 250, tuple(range(1, 9)), 22, 23),
        Board("cyton-daisy", 125, tuple(range(1, 17)), 30, 31),
        Board("ganglion", 200, tuple(range(1, 5)), 13, 14),
        Board("synthetic", 250, tuple(range(1, 17)), 30, 31),
    )
}
_ALSO_KNOWN_AS = {"0": "cyton", "1": "ganglion", "2": "cyton-daisy", "daisy": "cyton-daisy"}


def is_gui(layout: Layout) -> bool:
    titled = any(re.search("openbci|obci data", title, re.I) for title in layout.comments[:1])
    keys = [heading_key(heading) for heading in layout.headings]
    return titled or ("exg_channel_0" in keys and "timestamp" in keys)


def is_brainflow(layout: Layout) -> bool:
    """With no headings, and a Unix time in one of the last two columns."""
    last = [cell for cell in layout.sample[-1] if cell][-2:]
    dated = any(re.fullmatch(r"[12]\d{9}[.,]\d+|[12][.,]\d+[eE]\+?0?9", cell) for cell in last)
    return layout.unnamed and layout.width >= 7 and dated


def read_gui(path: Path, layout: Layout, facts: Facts) -> Contents:
    header = "\n".join(layout.comments)
    rate = re.search(r"Sample Rate\s*=\s*(\d{1,9}(?:[.,]\d+)?)", header, re.IGNORECASE)
    stated_hz = float(rate[1].replace(",", ".")) if rate else None
    board = _gui_board(path, layout, header, facts)
    if max(board.eeg) == layout.width - 1:  # from an SD card, which has acceleration now and then
        layout = replace(layout, spare_cells=3)
    columns = _read(path, layout, board)
    if (
        not any(values[0] for values in columns.values.values())
        and len(columns.values[board.eeg[0]]) > 1
    ):
        # Version 5 may have a row of zeros where its headings go.
        columns.values = {column: values[1:] for column, values in columns.values.items()}
        columns.lost = columns.lost - 1
    lost, stamps_s = _timing(columns, board)
    measured_hz = None if stamps_s is None else measured_rate_hz(stamps_s, lost)
    confirmed = stated_hz and measured_hz and _agree(stated_hz, measured_hz)
    rate_hz = stated_hz if confirmed else facts.rate_hz or stated_hz
    if not rate_hz:
        raise InputError(f"{path}: its header gives no sample rate. Give --rate.")
    if not facts.rate_hz:
        _check_pace(path, "its header says", rate_hz, measured_hz)
        if rate_hz == 250 and not measured_hz and _skips_every_other(columns, board):
            raise InputError(
                f"{path}: its header says 250 Hz, but it counts in twos, as a Daisy does at "
                "125 Hz. Give the true one with --rate."
            )
    return _contents(path, columns, replace(board, rate_hz=rate_hz), lost, stamps_s)


def read_brainflow(path: Path, layout: Layout, facts: Facts) -> Contents:
    """The file names no board, so one is chosen only if both its columns and its rate fit."""
    first = int(layout.headings[:1] == [""])  # pandas numbers the rows too
    width = 1 + max(at for row in layout.sample for at, cell in enumerate(row) if cell) - first
    boards = [find_board(facts.board)] if facts.board else list(BOARDS.values())
    # Older versions have no marker column, so the time stamp is the last.
    fitting = [each for each in boards if width - (each.stamp or 0) in (1, 2)]
    if not fitting:
        which = f"a {facts.board} board" if facts.board else "any OpenBCI board"
        raise InputError(
            f"{path}: its {width} columns are not what BrainFlow writes for {which}. "
            "Give --board, with BrainFlow's name or number for the board, or else name every "
            "column with --electrodes, as in -,C3,C4,-,time."
        )
    fitting = [b if (b.marker or 0) < width else replace(b, marker=None) for b in fitting]
    columns = _read(path, layout, fitting[0], first)
    lost, stamps_s = _timing(columns, fitting[0])
    measured_hz = None if stamps_s is None else measured_rate_hz(stamps_s, lost)
    paced = [each for each in fitting if measured_hz and _agree(each.rate_hz, measured_hz)]
    if not (paced or facts.board or facts.rate_hz):
        pace = f"show about {measured_hz:.0f} Hz" if measured_hz else "are too few to show a rate"
        raise InputError(
            f"{path}: does not name its board, and its time stamps {pace}. "
            f"Give --board {' or '.join(each.name for each in fitting)}, or --rate."
        )
    board = (paced or fitting)[0]
    if facts.rate_hz and not paced:
        board = replace(board, rate_hz=facts.rate_hz)
    else:
        _check_pace(path, f"a {board.name} board gives", board.rate_hz, measured_hz)
    if not facts.board:
        columns.notes.append(f"read as a {board.name} board's. If that is wrong, give --board")
    return _contents(path, columns, board, lost, stamps_s)


def find_board(name: str) -> Board:
    """Look up a board's columns: OpenBCI's in the table above, and any other's in BrainFlow."""
    key = re.sub(r"[\s_+]+", "-", name.strip().casefold()).removesuffix("-board")
    if known := BOARDS.get(_ALSO_KNOWN_AS.get(key, key)):
        return known
    with contextlib.suppress(InputError, KeyError, ValueError):
        about = describe_board(key)
        return Board(
            key,
            about["sampling_rate"],
            tuple(about["eeg_channels"]),
            about["timestamp_channel"],
            about.get("marker_channel"),
            counter=None,  # each maker counts in its own way
        )
    raise InputError(
        f"--board {name!r} is not one of {', '.join(BOARDS)}. For any other of BrainFlow's EEG "
        "boards, give its name or number, with the 'brainflow' extra installed."
    )


def _gui_board(path: Path, layout: Layout, header: str, facts: Facts) -> Board:
    keys, row = [heading_key(heading) for heading in layout.headings], layout.sample[-1]
    stated = re.search(r"Number of channels\s*=\s*(\d{1,4})", header, re.IGNORECASE)
    timed = [at for at, cell in enumerate(row) if is_time_of_day(cell)]
    dated = [at for at, cell in enumerate(row) if re.fullmatch(r"[12]\d{12}|[12][.,]\d+E9", cell)]
    if named := [at for at, key in enumerate(keys) if key.startswith("exg_channel")]:
        eeg = tuple(named)
    elif stated or facts.board:
        eeg = tuple(range(1, int(stated[1]) + 1)) if stated else find_board(facts.board or "").eeg
    else:  # the oldest layouts: a counter, the channels, and mostly something auxiliary
        count = min([*timed, *dated, len(row)]) - 1
        counts = [each for each, more in _AUXILIARY.items() if count - each in more]
        eeg = tuple(range(1, counts[0] + 1)) if counts else ()
    if not eeg or max(eeg) >= layout.width:
        raise InputError(
            f"{path}: its header does not show which of its {layout.width} columns are EEG. "
            "Give --board cyton, cyton-daisy or ganglion."
        )
    stamps = [at for at, key in enumerate(keys) if key == "timestamp"] + dated + timed
    markers = [at for at, key in enumerate(keys) if key.startswith("marker")]
    # Version 5 has BrainFlow's markers too, under no name of their own.
    markers += [at + 1 for at in stamps[:1] if keys[at + 1 : at + 2] == ["other"]]
    stamps, markers = (
        [at for at in each if at not in eeg and at < len(row)] for each in (stamps, markers)
    )
    counter = 0 if min(eeg) > 0 else None
    return Board("OpenBCI", 0, eeg, next(iter(stamps), None), next(iter(markers), None), counter)


def _read(path: Path, layout: Layout, board: Board, first: int = 0) -> Columns:
    """The board's columns, which are counted from the `first` of the file."""
    roles = {board.counter: COUNT, board.stamp: TIME, board.marker: SIGNAL}
    roles |= dict.fromkeys(board.eeg, SIGNAL)
    wanted = {first + column: role for column, role in roles.items() if column is not None}
    columns = read_columns(path, layout, wanted)
    columns.values = {column - first: values for column, values in columns.values.items()}
    return columns


def _skips_every_other(columns: Columns, board: Board) -> bool:
    steps = np.diff(columns.values[board.counter]) if board.counter is not None else np.empty(0)
    return len(board.eeg) == 16 and 2 * int(np.sum(steps == 2)) > len(steps)


def _timing(columns: Columns, board: Board) -> tuple[Ints, Floats | None]:
    """How many samples are missing before each, and the stamps in seconds."""
    lost = np.zeros(len(columns.values[board.eeg[0]]), int)
    if board.counter is not None:
        lost = lost_before(columns.values[board.counter])
    lost[columns.lost] = np.maximum(lost[columns.lost], 1)
    if board.stamp is None:
        return lost, None
    stamps = columns.values[board.stamp]
    return lost, stamps / 1000 if stamps[0] > _UNIX_MS else stamps


def _agree(rate_hz: float, measured_hz: float) -> bool:
    return abs(measured_hz / rate_hz - 1) < _RATES_AGREE


def _check_pace(path: Path, source: str, rate_hz: float, measured_hz: float | None) -> None:
    """With a Daisy the radio carries 125 Hz, though some versions wrote 250 in the header."""
    if measured_hz and not _agree(rate_hz, measured_hz):
        raise InputError(
            f"{path}: {source} {rate_hz:g} Hz, but its time stamps show about "
            f"{measured_hz:.0f} Hz. Give the true one with --rate."
        )


def _contents(
    path: Path, columns: Columns, board: Board, lost: Ints, stamps_s: Floats | None
) -> Contents:
    check_rate(path, board.rate_hz)
    if stamps_s is not None and not _agree(board.rate_hz, measured_rate_hz(stamps_s, lost) or 0):
        stamps_s = None
    values, mended = columns.values, None
    if board.counter is not None and lost.any():
        eeg_uv = np.column_stack([values[column] for column in board.eeg])
        mended = mend_rows(eeg_uv, values[board.counter], lost, board.rate_hz)
    if mended:
        values = values | dict(zip(board.eeg, mended.samples_uv.T, strict=True))
        if board.marker is not None:
            values[board.marker] = mended.markers(values[board.marker])
        lost = mended.lost
        stamps_s = None if stamps_s is None else mended.stamps_s(stamps_s, board.rate_hz)
    named = [(f"Ch{number}", column, EEG) for number, column in enumerate(board.eeg, 1)]
    named += [] if board.marker is None else [("Marker", board.marker, TRIGGER)]
    signals = [
        Signal(label, float(board.rate_hz), values[column].view, "uv", kind)
        for label, column, kind in named
    ]
    clock = board_clock(lost, stamps_s, board.rate_hz, columns.notes)
    if mended is None:
        return Contents(signals, [], clock, columns.notes)
    columns.notes.append(f"{mended.made_up} sample(s) were lost in short gaps, and are bridged")
    return Contents(signals, [], replace(clock, rows=mended.rows), columns.notes, mended.made_up)
