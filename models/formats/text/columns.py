"""Reads a large text table's columns in batches, and accounts for each damaged row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....arrays import Ints
from ....errors import InputError
from ..contents import MAX_EVENTS, check_size
from .delimited import is_filled, is_number, is_samples, lines, number_in, split_cells
from .layout import Layout

_BATCH_CELLS = 200_000
_LARGEST = 1e20  # of a time or a count
_MOST_DAMAGED = 0.01  # of the rows; with more, the layout itself is in doubt

# How a column is read. A row whose TIME or COUNT cannot be read is damaged; SIGNAL may be empty.
SIGNAL, TIME, COUNT, LABEL = "signal", "time", "count", "label"


@dataclass
class Columns:
    values: dict[int, NDArray[Any]]  # (rows,) by column; for a LABEL, indices into `labels`
    labels: list[str]
    lost: Ints  # for each damaged line, the row that follows it
    notes: list[str] = field(default_factory=list)


def read_columns(path: Path, layout: Layout, wanted: Mapping[int, str]) -> Columns:
    """A damaged row is left out and marked, unless there are so many that the file is refused."""
    parts: dict[int, list[NDArray[Any]]] = {column: [] for column in wanted}
    labels: dict[str, int] = {}
    damaged: list[tuple[int, int]] = []  # a line, and the row that follows it
    kept, filled, cut = 0, 0, False
    # With no time or counter column, a row of empty cells must be kept as a sample.
    by_place = {TIME, COUNT}.isdisjoint(wanted.values())
    numbered = islice(enumerate(lines(path), 1), layout.first_line - 1, None)
    while batch := list(islice(numbered, 1 + _BATCH_CELLS // layout.width)):
        cut = not batch[-1][1].endswith("\n")
        if not cut and (clean := _clean_batch([line for _, line in batch], layout, wanted, labels)):
            for column, each in clean.items():
                parts[column].append(each)
            kept = filled = kept + len(batch)
            check_size(path, len(wanted), kept)
            if len(labels) > MAX_EVENTS:
                break
            continue
        found = [
            (n, row)
            for n, line in batch
            for row in [split_cells(line, layout.separator)]
            # A spreadsheet's #N/A, or a label such as #1, starts no comment.
            if line[0] not in "%#" or (len(row) == layout.width and is_samples(row))
        ]
        found = [(n, row) for n, row in found if is_filled(row) or (by_place and len(row) > 1)]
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


def _clean_batch(
    batch: list[str], layout: Layout, wanted: Mapping[int, str], labels: dict[str, int]
) -> dict[int, NDArray[Any]] | None:
    """Parse a batch of undamaged lines at once, or return None if any needs a closer look.

    This is several times faster than going cell by cell.
    """
    separator, last = layout.separator, layout.width - 1
    numeric = [column for column, kind in wanted.items() if kind != LABEL]
    if (
        not numeric
        or separator not in "\t;,|"
        or any(line.count(separator) != last or '"' in line or line[0] in "%#" for line in batch)
    ):
        return None
    pointed = batch if separator == "," else [line.replace(",", ".") for line in batch]
    try:
        table = np.loadtxt(pointed, delimiter=separator, usecols=numeric, comments=None, ndmin=2)
    except ValueError:
        return None
    if not np.all(np.abs(table) < _LARGEST):
        return None
    values: dict[int, NDArray[Any]] = {
        column: each.astype(np.float32 if wanted[column] == SIGNAL else float)
        for column, each in zip(numeric, table.T, strict=True)
    }
    for column in wanted.keys() - numeric:
        values[column], _ = _convert(
            [n.split(separator)[column].strip() for n in batch], LABEL, labels
        )
    return values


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
        values = np.array([number_in(cell) for cell in cells])
    if kind != SIGNAL:
        return values, np.abs(values) < _LARGEST
    with np.errstate(over="ignore"):
        return values.astype(np.float32), ~np.isinf(values)
