"""Tables to and from spreadsheets. In reading, a bad cell raises ValueError."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path

from ..errors import InputError
from ..files import MIB
from ..models.formats.text.tables import UNKNOWN, find_rows
from ..runtime.schema import require

_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def read_rows(
    path: Path, wanted: Sequence[str], aliases: Mapping[str, str], warnings: list[str]
) -> list[tuple[int, list[str]]]:
    """The row of headings and all rows after it, each with its line number."""
    spellings = {name: [name, *(a for a in aliases if aliases[a] == name)] for name in wanted}
    (line, keys), *rows = find_rows(path, "a table of patients", MIB, spellings, warnings)
    headings = [aliases.get(key, key) for key in keys]
    if twice := [name for name in wanted if headings.count(name) > 1]:
        raise InputError(f"{path}: two columns give {twice[0]}. Keep one.")
    return [(line, headings), *rows]


def cells_of(headings: Sequence[str], row: Sequence[str]) -> dict[str, str]:
    require(not any(row[len(headings) :]), "it has more cells than there are headings")
    return dict(zip(headings, row, strict=False))


def text_in(cells: Mapping[str, str], column: str) -> str:
    cell = " ".join(cells.get(column, "").removeprefix("'").split())
    require(cell.casefold() not in UNKNOWN, f"{column} is missing")
    require(cell.isprintable(), f"{column} holds a hidden character")
    require(len(cell) <= 64, f"{column} is over 64 letters long")
    return cell


def number_in(cells: Mapping[str, str], column: str, highest: int) -> float:
    cell = text_in(cells, column).replace(",", ".")
    require(
        re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", cell) and float(cell) <= highest,
        f"{column} is {text_in(cells, column)!r}, but must be a number from 0 to {highest}",
    )
    return float(cell)


def csv_text(head: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    """No text can run as a formula. None and NaN are empty. Lines end in a bare line feed."""
    return "".join(_line(row) for part in ([head], rows) for row in part)


def as_text(cell: str) -> str:
    """Protects a code such as 007 or 1-2, which a spreadsheet would read as a number or date."""
    return cell if not cell or cell[0].isalpha() else f"'{cell}"


def _line(row: Iterable[object]) -> str:
    text = io.StringIO()
    # With its default line ending, the writer quotes any cell that holds a CR or an LF.
    csv.writer(text).writerow(map(_cell, row))
    return text.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Real):
        return str(value) if isinstance(value, Integral) or math.isfinite(value) else ""
    text = str(value)
    if _NUMBER.fullmatch(text):
        return text
    # Where the separator is a semicolon or a tab, a formula could start inside our cell.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])", r"\1'", text)
