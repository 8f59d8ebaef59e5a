"""CSV that a spreadsheet can open without running anything that a user typed."""

import csv
import io
import math
import re
from collections.abc import Iterable
from numbers import Integral, Real

_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def csv_text(head: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    """None and NaN are empty. Lines end in a bare line feed."""
    return "".join(_line(row) for part in ([head], rows) for row in part)


def as_text(cell: str) -> str:
    """For a code such as 007 or 1-2, which a spreadsheet would take for a number or a date."""
    return cell if not cell or cell[0].isalpha() else f"'{cell}"


def _line(row: Iterable[object]) -> str:
    text = io.StringIO()
    # With its own line ending the writer quotes a cell that holds either character of it.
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
