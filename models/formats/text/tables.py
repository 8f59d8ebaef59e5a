"""Small tables, however a spreadsheet saved them."""

import csv
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

from ....errors import InputError
from ....files import decode_text, read_limited

UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "-", "?")  # case-folded cells with no value
_TITLE_ROWS = 10

Row = tuple[int, list[str]]  # a line's number, and its cells


def heading_key(heading: str) -> str:
    """`Onset (s)` is `onset_s`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def find_rows(
    path: Path, what: str, limit_bytes: int, wanted: Mapping[str, Sequence[str]], notes: list[str]
) -> list[Row]:
    """Return a table's rows from its headings on, with the headings normalised as keys.

    `wanted` lists each column's spellings. The separator is the one that yields those headings.
    """
    data = read_limited(path, limit_bytes, what)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook. Save the sheet as CSV.")
    text, missing = decode_text(data), list(wanted)
    if not text.isascii() and b"\0" not in data and "\ufffd" in data.decode(errors="replace"):
        notes.append(
            f"{path} is read as Windows-1252. If letters come out wrong, save it as CSV UTF-8"
        )
    text = unicodedata.normalize("NFKC", text)
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        stripped = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
        rows = (row for row in stripped if any(row[1]))
        try:
            for line, row in islice(rows, _TITLE_ROWS):
                keys = [heading_key(cell) for cell in row]
                absent = [name for name, spelt in wanted.items() if set(spelt).isdisjoint(keys)]
                if not absent:
                    used = {key for spelt in wanted.values() for key in spelt}
                    if twice := [key for key in keys if key in used and keys.count(key) > 1]:
                        raise InputError(f"{path}: two columns give {twice[0]}. Keep one.")
                    return [(line, keys), *rows]
                missing = min(missing, absent, key=len)
        except csv.Error:
            continue
    raise InputError(
        f"{path}: no column {', '.join(missing)}. Its headings must include {', '.join(wanted)}."
    )
