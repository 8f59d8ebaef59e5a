"""Reads a large text table in batches, whatever its encoding, separator and decimal mark."""

import csv
import io
import math
import re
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
from .contents import MAX_EVENTS, check_size

MAX_LINE_CHARACTERS = 64 * 1024
HEAD_LINES = 200  # comments, titles and headings come within these
_BATCH_CELLS = 200_000
_MOST_DAMAGED = 0.01  # of the rows; with more, the layout itself is in doubt
_COMMENT = ("%", "#", '"%', '"#')
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(?:\d{4}-\d\d-(\d\d)[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)\S*")

# How a column is read. A row whose TIME or COUNT cannot be read is damaged; SIGNAL may be empty.
SIGNAL, TIME, COUNT, LABEL = "signal", "time", "count", "label"


@dataclass(frozen=True)
class Layout:
    separator: str  # a space stands for any white space, and ", " for itself
    comments: list[str]
    headings: list[str]  # empty if there are none
    first_line: int  # of the samples, from 1
    sample: list[list[str]]  # the first rows

    @property
    def width(self) -> int:
        return len(self.sample[0])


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
                    "Save it with one sample to a row, and one channel to a column."
                )
            else:
                yield line if wide or line.isascii() else decode_text(line.encode("latin-1"))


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
        rows = [(number, row) for number, row in rows if any(row)]
        numeric = [at for at, (_, row) in enumerate(rows) if _is_samples(row)]
        if not numeric:
            continue
        widths = [len(rows[at][1]) for at in numeric]
        width = max(widths, key=widths.count)
        first = next(at for at in numeric if len(rows[at][1]) == width)
        before = [row for _, row in rows[:first] if sum(map(bool, row)) > 1]
        if before and _is_samples(before[-1]) and separator != ",":
            before = []  # the stub of a row; with commas it may show that decimals have them too
        if not before and (named := _commented_headings(head, separator, width)):
            before = [named]
        check_size(path, width)
        return Layout(
            separator,
            [line.strip() for line in head if line.startswith(_COMMENT)],
            _with_units(before[-2], before[-1]) if len(before) > 1 else (before or [[]])[0],
            rows[first][0],
            [row for _, row in rows[first:] if len(row) == width],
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
    kept, cut = 0, False
    numbered = islice(enumerate(lines(path), 1), layout.first_line - 1, None)
    while batch := list(islice(numbered, 1 + _BATCH_CELLS // layout.width)):
        cut = not batch[-1][1].endswith("\n")
        found = [(n, _cells(line, layout.separator)) for n, line in batch if line[0] not in "%#"]
        found = [(number, row) for number, row in found if any(row)]
        rows = [_to_width(row, layout.width, wanted) for _, row in found]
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
        kept += int(whole.sum())
        check_size(path, len(wanted), kept)
        if len(damaged) > 2 + _MOST_DAMAGED * kept or len(labels) > MAX_EVENTS:
            break
    if len(labels) > MAX_EVENTS:
        raise InputError(f"{path}: its labels are nearly all different. Check --label-column.")
    if len(damaged) > 2 + _MOST_DAMAGED * kept or not kept:
        line = damaged[0][0] if damaged else layout.first_line
        raise InputError(
            f"{path}, line {line}: this and other rows are not {layout.width} columns of numbers "
            "like the first. Save it again, with one separator and no thousands marks."
        )
    return Columns(
        {column: np.concatenate(parts.pop(column)) for column in wanted},
        list(labels),
        np.array([row for _, row in damaged if 0 < row < kept], int),
        _damage_notes(damaged, kept, cut),
    )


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


def _is_samples(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    numbers = sum(is_number(cell) or is_time_of_day(cell) for cell in filled)
    return len(filled) > 1 and numbers >= len(filled) / 2 and any(map(is_number, filled))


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


def _to_width(row: list[str], width: int, wanted: Mapping[int, str]) -> list[str] | None:
    """Some writers leave out a last cell that is an empty label, or add an empty one."""
    if len(row) == width:
        return row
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
            day, hour, minute, second = (float(p.replace(",", ".")) for p in time.groups("0"))
            return ((day * 24 + hour) * 60 + minute) * 60 + second
        return math.nan if cell.casefold() in UNKNOWN else math.inf
