"""Finds how a text table is laid out: its separator, its headings and its first sample."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ....errors import InputError
from ..contents import MAX_SIGNALS
from .delimited import (
    ROW_A_SAMPLE,
    is_number,
    is_samples,
    is_time_of_day,
    is_value,
    numbers_columns,
    split_cells,
)
from .tables import UNKNOWN

HEAD_LINES = 200  # comments, titles and headings come within these
_COMMENT = ("%", "#", '"%', '"#')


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


def find_layout(path: Path, head: Sequence[str]) -> Layout:
    """The separator is the first that cuts the lines of `head` into rows of numbers."""
    for separator in ("\t", ";", ",", "|", " "):
        # Older OpenBCI GUIs wrote decimal commas, with a comma and a space between columns.
        if separator == "," and any(re.match(r"\d+(, -?\d+,\d+){4}", line) for line in head):
            separator = ", "
        rows = [
            (number, split_cells(line, separator))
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
                f"{path}: has {width} signals, over the limit of {MAX_SIGNALS}. {ROW_A_SAMPLE}"
            )
        first = _first_sample([row for _, row in rows], [r for r in numeric if len(r) == width])
        before = [row for _, row in rows[:first] if _could_head(row)]
        if before and is_samples(before[-1]) and separator != ",":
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


def _is_unknown(row: Sequence[str]) -> bool:
    return "-" not in row and all(cell.casefold() in UNKNOWN for cell in row)


def _has_numbers(row: Sequence[str]) -> bool:
    return (sum(map(is_value, row)) > 1 and any(map(is_number, row))) or is_samples(row)


def _could_head(row: Sequence[str]) -> bool:
    named = sum(cell.casefold() not in UNKNOWN for cell in row)
    return named > 1 and not is_time_of_day(row[0])


def _first_sample(rows: Sequence[list[str]], typical: Sequence[list[str]]) -> int:
    """The first row with numbers where the `typical` ones have them, or any poor rows before it."""
    width = len(typical[0])
    columns = [c for c in range(width) if 2 * sum(is_value(r[c]) for r in typical) > len(typical)]

    def fits(row: list[str]) -> bool:
        cells = [row[column] for column in columns] if len(row) >= width else []
        known = [cell for cell in cells if cell.casefold() not in UNKNOWN]
        return bool(known) and all(map(is_value, known))

    first = next((at for at, row in enumerate(rows) if fits(row)), rows.index(typical[0]))
    # Numbers in place of names, unless there are names above them.
    if numbers_columns(rows[first]) and not (first and _could_head(rows[first - 1])):
        return first + 1
    while first and len(row := rows[first - 1]) == width and (is_samples(row) or _is_unknown(row)):
        first -= 1
    return first


def _commented_headings(head: Sequence[str], separator: str, width: int) -> list[str]:
    """numpy.savetxt writes its headings as a comment."""
    comments = [split_cells(line[1:], separator) for line in head if line.startswith("#")]
    return comments[-1] if comments and len(comments[-1]) == width else []


def _with_units(above: list[str], below: list[str]) -> list[str]:
    """The last row before the samples is the headings, unless it only gives their units."""
    units = sum(bool(re.fullmatch(r"[(\[]?[nuµμm]?V[)\]]?", cell)) for cell in below)
    if len(above) != len(below) or units < len(below) / 3:
        return below
    return [f"{a} ({b.strip('()[]')})" if b else a for a, b in zip(above, below, strict=True)]
