"""Files that people type: text in whatever encoding an editor chose, and TOML with kind errors."""

import codecs
import datetime
import difflib
import math
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError
from .files import read_limited

T = TypeVar("T")
LARGEST_TOML_BYTES = 64 * 1024
_KINDS = {
    str: 'text in quotes, as in "p-017"',
    int: "a whole number, with no quotes and no unit",
    float: "a number such as 2.5, with no quotes and no unit",
    bool: "true or false",
    datetime.date: "a date such as 2030-03-31",
    dict: "a [table]",
    list: "a list in [brackets]",
}
_REQUIRED: Any = object()


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a text's first bytes show it."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def decode_text(data: bytes) -> str:
    """UTF-8 or UTF-16, with or without a mark, or else Windows-1252. Lines end in a line feed."""
    try:
        text = data.decode(wide_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path, what: str) -> "Table":
    text = decode_text(read_limited(path, LARGEST_TOML_BYTES, what))
    try:
        return Table(tomllib.loads(text), str(path))
    except RecursionError:
        raise InputError(f"{path}: nested too deeply for {what}.") from None
    except ValueError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None


def _explain(error: str, text: str) -> str:
    found = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
    remedy = "Write key = value, with text in straight quotes and numbers bare."
    if re.search(r"=\s*\d+,\d", line):
        remedy = "Write decimals with a point, as in 2.5."
    elif "\xa0" in line:
        remedy = "It holds a no-break space, as pasted text often does. Type the line afresh."
    elif "overwrite" in error or "twice" in error:
        remedy = "Give each key and table once."
    return f"cannot read {line[:80]!r}: {error}. {remedy}"


class Table:
    """A TOML table whose keys match in any letter case."""

    def __init__(self, values: dict[str, Any], file: str, name: str = "") -> None:
        self.where = f"{file}, [{name}]" if name else file
        self._file, self._name = file, name
        self._values = {key.casefold(): value for key, value in values.items()}
        if len(self._values) < len(values):
            raise InputError(f"{self.where}: a key is given twice, in different letter case.")

    def keys(self) -> list[str]:
        return list(self._values)

    def allow(self, known: Collection[str]) -> None:
        """A misspelt key is an error: passing over it could leave a limit unset."""
        for key in sorted(self._values.keys() - set(known)):
            near = difflib.get_close_matches(key, known, 1, cutoff=0.5)
            hint = f"Did you mean {near[0]}?" if near else f"Known here: {', '.join(known)}."
            raise InputError(f"{self.where}: unknown key {key!r}. {hint}")

    def get(self, key: str, kind: type[T], default: T = _REQUIRED) -> T:
        if key not in self._values:
            if default is _REQUIRED:
                raise InputError(f"{self.where}: {key} is missing. Give {_KINDS[kind]}.")
            return default
        value = found = self._values[key]
        if kind is float and type(found) is int and abs(found) < 2**53:
            value = float(found)
        elif (
            kind is datetime.date and type(found) is str and re.fullmatch(r"\d{4}-\d\d-\d\d", found)
        ):
            value = _date(found)
        if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
            shown = repr(found) if isinstance(found, str) else str(found)
            raise InputError(f"{self.where}: {key} is {shown[:40]}. Give {_KINDS[kind]}.")
        return value

    def table(self, key: str, *, required: bool = True) -> "Table":
        values = self.get(key, dict) if required else self.get(key, dict, {})
        return Table(values, self._file, f"{self._name}.{key}".lstrip("."))


def _date(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        return None
