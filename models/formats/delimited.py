"""Reads a large text table in batches, whatever its encoding, separator and decimal mark."""

import contextlib
import csv
import datetime
import io
import math
import re
import statistics
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Ints
from ...errors import InputError
from ...files import open_input
from ...tables import UNKNOWN
from ...typed import decode_text, wide_encoding
from .contents import MAX_EVENTS, MAX_SIGNALS, check_size

MAX_LINE_CHARACTERS = 64 * 1024
HEAD_LINES = 200  # comments, titles and headings come within these
_BATCH_CELLS = 200_000
_MOST_DAMAGED = 0.01  # of the rows; with more, the layout itself is in doubt
_COMMENT = ("%", "#", '"%', '"#')
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[ T]|0 days )?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[+-][\d:]+)?"
)
_ROW_A_SAMPLE = "Save it with one sample to a row, and one channel to a column."

# How a column is read. A row whose TIME or COUNT cannot be read is damaged; SIGNAL may be empty.
SIGNAL, TIME, COUNT, LABEL = "signal", "time", "count", "label"


@dataclass(frozen=True)
class Layout:
    separator: str  # a space stands for any white space, and ", " for itself
    comments: list[str]
    headings: list[str]  # empty if there are none
    first_line: int  # of the samples, from 1
    sample: list[list[str]]  # the first rows
    spare_cells: int = 0  # that a row may have at its end

    @property
    def width(self) -> int:
        return len(self.sample[0])

    @property
    def unnamed(self) -> bool:
        """It has no headings, or only the numbers that pandas gives in their place."""
        return all(heading.isdecimal() for heading in self.headings if heading)


@dataclass
class Columns:
    values: dict[int, NDArray[Any]]  # (rows,) by column; for a LABEL, indices into `labels`
    labels: list[str]
    lost: Ints  # for each damaged line, the row that follows it
    notes: list[str] = field(default_factory=list)


def lines(path: Path) -> Iterator[str]:
    """Each line with its end, if it has one. Zeros, as a power cut leaves, count as line ends."""
    with open_input(path) as file:
        wide = wide_encoding(file.read(4))
        file.seek(0)
        # Latin-1 keeps the bytes, so that each line with other letters can be judged by itself.
        text = io.TextIOWrapper(file, wide or "latin-1", errors="replace")
        while line := text.readline(MAX_LINE_CHARACTERS):
            if "\0" in line:
                yield from filter(None, line.split("\0"))
            elif len(line) == MAX_LINE_CHARACTERS and line.strip("\xff"):
                raise InputError(
                    f"{path}: has a line over the limit of {MAX_LINE_CHARACTERS} characters. "
                    + _ROW_A_SAMPLE
                )
            elif line.isascii():
                yield line
            else:
                line = line if wide else decode_text(line.encode("latin-1"))
                yield unicodedata.normalize("NFKC", line).replace("\N{MINUS SIGN}", "-")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell))


def find_layout(path: Path, head: Sequence[str]) -> Layout:
    """The separator is the first that cuts the lines of `head` into rows of numbers."""
    for separator in ("\t", ";", ",", "|", " "):
        # Older OpenBCI GUIs wrote decimal commas, with a comma and a space between columns.
        if separator == "," and any(re.match(r"\d+(, -?\d+,\d+){4}", line) for line in head):
            separator = ", "
        rows = [
            (number, _cells(line, separator))
            for number, line in enumerate(head, 1)
            if not line.startswith(_COMMENT)
        ]
        rows = [(number, row) for number, row in rows if len(row) > 1]
        numeric = [row for _, row in rows if _has_numbers(row)]
        if not numeric:
            continue
        width = statistics.mode(map(len, numeric))
        if width > MAX_SIGNALS:
            raise InputError(
                f"{path}: has {width} signals, over the limit of {MAX_SIGNALS}. {_ROW_A_SAMPLE}"
            )
        first = _first_sample([row for _, row in rows], [r for r in numeric if len(r) == width])
        before = [row for _, row in rows[:first] if _could_head(row)]
        if before and _is_samples(before[-1]) and separator != ",":
            before = []  # the stub of a row; with commas it may show that decimals have them too
        if not before and (named := _commented_headings(head, separator, width)):
            before = [named]
        if sample := [row for _, row in rows[first:] if len(row) == width and any(row)]:
            return Layout(
                separator,
                [line.strip() for line in head if line.startswith(_COMMENT)],
                _with_units(before[-2], before[-1]) if len(before) > 1 else (before or [[]])[0],
                rows[first][0],
                sample,
            )
    raise InputError(
        f"{path}: no rows of samples are in its first {HEAD_LINES} lines. Give a recording: EDF, "
        "BDF, GDF, BrainVision, EEGLAB, FIF, XDF, an OpenBCI or BrainFlow file, or a CSV."
    )


def read_columns(path: Path, layout: Layout, wanted: Mapping[int, str]) -> Columns:
    """A damaged row is left out and marked, unless there are so many that the file is refused."""
    parts: dict[int, list[NDArray[Any]]] = {column: [] for column in wanted}
    labels: dict[str, int] = {}
    damaged: list[tuple[int, int]] = []  # a line, and the row that follows it
    kept, filled, cut = 0, 0, False
    # Where only its place tells a sample's time, a row of empty cells has to keep that place.
    by_place = {TIME, COUNT}.isdisjoint(wanted.values())
    numbered = islice(enumerate(lines(path), 1), layout.first_line - 1, None)
    while batch := list(islice(numbered, 1 + _BATCH_CELLS // layout.width)):
        cut = not batch[-1][1].endswith("\n")
        found = [
            (n, row)
            for n, line in batch
            for row in [_cells(line, layout.separator)]
            # A spreadsheet's #N/A, or a label such as #1, starts no comment.
            if line[0] not in "%#" or (len(row) == layout.width and _is_samples(row))
        ]
        found = [(n, row) for n, row in found if _is_filled(row) or (by_place and len(row) > 1)]
        rows = [_to_width(row, layout, wanted) for _, row in found]
        if cut and rows and _ends_mid_number(found[-1][1], layout, wanted):
            rows[-1] = None
        whole = np.array([row is not None for row in rows], bool)
        cells = list(zip(*(row or [""] * layout.width for row in rows), strict=True))
        values = {}
        for column, kind in wanted.items() if rows else ():
            values[column], readable = _convert(cells[column], kind, labels)
            whole &= readable
        for column, each in values.items():
            parts[column].append(each[whole])
        before = kept + np.cumsum(whole)
        damaged += [(found[at][0], int(before[at])) for at in np.flatnonzero(~whole)]
        for at in np.flatnonzero(~whole):
            _check_same_headings(path, *found[at], layout)
        ends = (before[at] for at in reversed(range(len(found))) if any(found[at][1]))
        kept, filled = kept + int(whole.sum()), int(next(ends, filled))
        check_size(path, len(wanted), kept)
        if len(damaged) > 2 + _MOST_DAMAGED * kept or len(labels) > MAX_EVENTS:
            break
    if len(labels) > MAX_EVENTS:
        raise InputError(f"{path}: its labels are nearly all different. Check --label-column.")
    if len(damaged) > 2 + _MOST_DAMAGED * kept or not filled:
        line = damaged[0][0] if damaged else layout.first_line
        raise InputError(
            f"{path}, line {line}: this and other rows are not {layout.width} columns of numbers "
            "like the first. Save it again, with one separator and no thousands marks."
        )
    return Columns(
        {column: np.concatenate(parts.pop(column))[:filled] for column in wanted},
        list(labels),
        np.array([row for _, row in damaged if 0 < row < filled], int),
        _damage_notes(damaged, kept, cut),
    )


def _check_same_headings(path: Path, line: int, row: list[str], layout: Layout) -> None:
    """Recordings that are joined in one file must have their columns in one order."""
    names, headings = ([cell for cell in each if cell] for each in (row, layout.headings))
    if names != headings and sum(n in headings and not is_number(n) for n in names) > 1:
        raise InputError(
            f"{path}, line {line}: another recording starts here, with other columns. "
            "Save each in a file of its own."
        )


def _ends_mid_number(row: list[str], layout: Layout, wanted: Mapping[int, str]) -> bool:
    """A last row with no line end may be whole, but not if it stops before the decimals."""
    cells = [each[-1] for each in layout.sample]
    has_decimals = all("." in cell or "," in cell for cell in cells)
    is_signal = wanted.get(len(row) - 1) == SIGNAL
    return is_signal and has_decimals and not {".", ","} & set(row[-1])


def _damage_notes(damaged: list[tuple[int, int]], kept: int, cut: bool) -> list[str]:
    notes = []
    if cut and damaged and damaged[-1][1] == kept:
        notes.append("the file was cut short or never closed; left out its unfinished last row")
        damaged = damaged[:-1]
    if damaged:
        notes.append(f"left out {len(damaged)} damaged row(s), the first on line {damaged[0][0]}")
    return notes


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line and len(separator) == 1:
        try:
            row = next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            row = [line]
    else:
        row = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in row]


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_time_of_day(cell)


def _is_filled(row: Sequence[str]) -> bool:
    return any(cell not in ("", "-") for cell in row)


def _is_unknown(row: Sequence[str]) -> bool:
    return "-" not in row and all(cell.casefold() in UNKNOWN for cell in row)


def _has_numbers(row: Sequence[str]) -> bool:
    return (sum(map(_is_value, row)) > 1 and any(map(is_number, row))) or _is_samples(row)


def _is_samples(row: Sequence[str]) -> bool:
    """Mostly numbers, and not those of the columns themselves."""
    filled = [cell for cell in row if cell]
    mostly = len(filled) > 1 and sum(map(_is_value, filled)) >= len(filled) / 2
    return mostly and any(map(is_number, filled)) and not _numbers_columns(row)


def _numbers_columns(row: Sequence[str]) -> bool:
    """As in `time,1,2,3,label`."""
    numbers = [cell for cell in row if _is_value(cell)]
    counts = ([str(first + n) for n in range(len(numbers))] for first in (0, 1))
    return len(numbers) > 1 and numbers in counts


def _could_head(row: Sequence[str]) -> bool:
    named = sum(cell.casefold() not in UNKNOWN for cell in row)
    return named > 1 and not is_time_of_day(row[0])


def _first_sample(rows: Sequence[list[str]], typical: Sequence[list[str]]) -> int:
    """The first row with numbers where the `typical` ones have them, or any poor rows before it."""
    width = len(typical[0])
    columns = [c for c in range(width) if 2 * sum(_is_value(r[c]) for r in typical) > len(typical)]

    def fits(row: list[str]) -> bool:
        cells = [row[column] for column in columns] if len(row) >= width else []
        known = [cell for cell in cells if cell.casefold() not in UNKNOWN]
        return bool(known) and all(map(_is_value, known))

    first = next((at for at, row in enumerate(rows) if fits(row)), rows.index(typical[0]))
    # Numbers in place of names, unless there are names above them.
    if _numbers_columns(rows[first]) and not (first and _could_head(rows[first - 1])):
        return first + 1
    while first and len(row := rows[first - 1]) == width and (_is_samples(row) or _is_unknown(row)):
        first -= 1
    return first


def _commented_headings(head: Sequence[str], separator: str, width: int) -> list[str]:
    """numpy.savetxt writes its headings as a comment."""
    comments = [_cells(line[1:], separator) for line in head if line.startswith("#")]
    return comments[-1] if comments and len(comments[-1]) == width else []


def _with_units(above: list[str], below: list[str]) -> list[str]:
    """The last row before the samples is the headings, unless it only gives their units."""
    units = sum(bool(re.fullmatch(r"[(\[]?[nuµμm]?V[)\]]?", cell)) for cell in below)
    if len(above) != len(below) or units < len(below) / 3:
        return below
    return [f"{a} ({b.strip('()[]')})" if b else a for a, b in zip(above, below, strict=True)]


def _to_width(row: list[str], layout: Layout, wanted: Mapping[int, str]) -> list[str] | None:
    """Some writers leave out a last cell that is an empty label, or add an empty one."""
    width = layout.width
    if len(row) in (width, width + layout.spare_cells):
        return row[:width]
    if len(row) == width - 1 and wanted.get(width - 1) == LABEL:
        return [*row, ""]
    return row[:width] if len(row) > width and not any(row[width:]) else None


def _convert(
    cells: Sequence[str], kind: str, labels: dict[str, int]
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """A column's values, and which of its cells could be read."""
    if kind == LABEL:
        indices = np.array([labels.setdefault(cell, len(labels)) for cell in cells], np.int32)
        return indices, np.ones(len(cells), bool)
    try:
        values = np.array(cells, float)
    except ValueError:
        values = np.array([_number(cell) for cell in cells])
    if kind != SIGNAL:
        return values, np.abs(values) < 1e20
    with np.errstate(over="ignore"):
        return values.astype(np.float32), ~np.isinf(values)


def _number(cell: str) -> float:
    """NaN for a cell that is empty, and infinity for one that cannot be read."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        if time := _TIME_OF_DAY.fullmatch(cell):
            with contextlib.suppress(ValueError):
                day = datetime.date.fromisoformat(time[1] or "1970-01-01")
                days = (day - datetime.date(1970, 1, 1)).days
                minutes = (days * 24 + int(time[2])) * 60 + int(time[3])
                return minutes * 60 + float(time[4].replace(",", "."))
        return math.nan if cell.casefold() in UNKNOWN else math.inf
