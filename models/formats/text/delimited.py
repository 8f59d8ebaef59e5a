"""The lines and cells of a text table, whatever its encoding and decimal mark."""

import contextlib
import csv
import datetime
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from ....errors import InputError
from ....files import decode_text, open_input, wide_encoding
from .tables import UNKNOWN

MAX_LINE_CHARACTERS = 64 * 1024
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[ T]|0 days )?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[+-][\d:]+)?"
)
ROW_A_SAMPLE = "Save it with one sample to a row, and one channel to a column."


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
                    + ROW_A_SAMPLE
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


def split_cells(line: str, separator: str) -> list[str]:
    if '"' in line and len(separator) == 1:
        try:
            row = next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            row = [line]
    else:
        row = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in row]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_time_of_day(cell)


def is_filled(row: Sequence[str]) -> bool:
    return any(cell not in ("", "-") for cell in row)


def is_samples(row: Sequence[str]) -> bool:
    """Whether the row is mostly numbers, and is not a heading that numbers the columns."""
    filled = [cell for cell in row if cell]
    mostly = len(filled) > 1 and sum(map(is_value, filled)) >= len(filled) / 2
    return mostly and any(map(is_number, filled)) and not numbers_columns(row)


def numbers_columns(row: Sequence[str]) -> bool:
    """Whether the row is a heading that numbers the columns, as in `time,1,2,3,label`."""
    numbers = [cell for cell in row if is_value(cell)]
    counts = ([str(first + n) for n in range(len(numbers))] for first in (0, 1))
    return len(numbers) > 1 and numbers in counts


def number_in(cell: str) -> float:
    """The cell's value: NaN if it is empty, and infinity if it cannot be read."""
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
