"""TOML as people type it, with errors that say how to mend it."""

import contextlib
import datetime
import difflib
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError
from .files import decode_text, read_limited

T = TypeVar("T")
LARGEST_TOML_BYTES = 64 * 1024
_MOST_DOTS = 200  # in a line; tomllib's memory grows with the square of a dotted key's length
_LONGEST_MENDED = 500  # letters in a line
_LARGEST_NUMBER = 2**53
_DOCUMENTS = (b"{\\rtf", b"PK\3\4", b"\xd0\xcf\x11\xe0", b"%PDF")
_DOUBLE, _SINGLE = '"\u201c\u201d\u201e\xab\xbb', "'\u2018\u2019\u201a"
# Proper strings and comments come first, so that nothing inside them is touched.
_PIECE = re.compile(
    rf"""(?P<kept> "(?:[^"\\]|\\.)*" | '[^']*' | \#.* )
    | [{_DOUBLE}] \s* (?P<double>[^{_DOUBLE}]*) [{_DOUBLE}]
    | [{_SINGLE}] (?P<single>[^{_SINGLE}]*) [{_SINGLE}]
    | (?P<space> [\s\u200b\ufeff] )""",
    re.VERBOSE,
)
_BARE = re.compile(r"(?P<key>\s*[\w.-]+\s*=\s*)(?P<value>[\w,.]+)(?P<rest>\s*(#.*)?)")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or else a fraction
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


def read_toml(path: Path, what: str, keys: Collection[str]) -> "Table":
    """Read a file that a person typed.

    `keys` are the known top-level keys, which tell a title line from a mistyped setting.
    """
    data = read_limited(path, LARGEST_TOML_BYTES, what)
    if data.startswith(_DOCUMENTS):
        raise InputError(f"{path}: this is a formatted document. Save it as plain text.")
    lines = decode_text(data).split("\n")
    too_deep = InputError(f"{path}: nested too deeply for {what}. Write one key = value a line.")
    if any(line.count(".") > _MOST_DOTS for line in lines):
        raise too_deep
    try:
        values = tomllib.loads("\n".join(_mended(lines, keys)), parse_float=_Decimal)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), lines)}") from None
    except ValueError:  # Python's limit on a whole number's digits
        raise InputError(f"{path}: holds a number that is far too long. Correct it.") from None
    if not values:
        raise InputError(f"{path}: has no key = value line, so it is not {what}.")
    return Table(values, str(path))


@dataclass(frozen=True)
class _Decimal:
    """A number with a point, as it was typed: 1.000 must not pass for the whole number 1."""

    text: str


def _mended(lines: list[str], keys: Collection[str]) -> list[str]:
    """Mend each line.

    A title is blanked and not removed, so that errors keep their line numbers.
    """
    mended = list(map(mend_line, lines))
    starts = {key.partition("_")[0] for key in keys}
    for number, line in enumerate(mended):
        if line.lstrip().startswith("#"):
            continue
        words = re.findall(r"\w+", line.casefold())
        like_a_key = words and difflib.get_close_matches(words[0], starts, cutoff=0.8)
        if like_a_key or "=" in line or "_" in line or line.lstrip().startswith("["):
            break
        mended[number] = ""  # a title
    return mended


def mend_line(line: str) -> str:
    """Correct curly quotes, decimal commas and the like, where the meaning is unambiguous."""
    if len(line) > _LONGEST_MENDED:
        return line

    def straight(piece: re.Match[str]) -> str:
        if piece["space"]:
            return " "
        return piece["kept"] or f'"{(piece["double"] or piece["single"] or "").strip()}"'

    line = _PIECE.sub(straight, line).rstrip("; ")
    if not (bare := _BARE.fullmatch(line)):
        return line
    value = bare["value"]
    if value.lower() in ("true", "false"):
        value = value.lower()
    elif re.fullmatch(r"\d+,\d+", value) and not _GROUPED.fullmatch(value):
        value = value.replace(",", ".")
    return f"{bare['key']}{value}{bare['rest']}"


def plain_spec(spec: str) -> str:
    """A source or stimulator with its kind in lower case. A port or a path keeps its own."""
    kind, colon, detail = spec.strip().partition(":")
    return f"{kind.lower()}{colon}{detail}"


def _explain(error: str, lines: list[str]) -> str:
    found = re.search(r"at line (\d+)", error)
    line = lines[int(found[1]) - 1].strip() if found else "\n".join(lines).strip().split("\n")[-1]
    _, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
    remedy = "Write key = value, with text in quotes and numbers bare."
    if "overwrite" in error or "twice" in error:
        remedy = "Give each key and table once."
    elif not equals and not line.startswith("["):
        remedy = "Write key = value, or start a note with #."
    elif _GROUPED.fullmatch(value):
        whole, fraction = value.replace(",", ""), float(value.replace(",", "."))
        remedy = f"That could be {fraction:g} or {whole}. Write the one that you mean."
    elif re.fullmatch(r"\d{1,4}([./-])\d\d?\1\d{1,4}", value):
        remedy = "Write a real date as year-month-day, as in 2030-03-31."
    elif re.fullmatch(r"\d[\d.,]*\s*[^\W\d]+", value):
        remedy = "Write the number alone, in the unit that ends the key's name."
    elif re.match(r"[.,]?\d", value):
        remedy = "Write one plain number, such as 18 or 0.5."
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
        """Refuse any other key, since ignoring a misspelt one could leave a limit unset."""
        for key in sorted(self._values.keys() - set(known)):
            near = difflib.get_close_matches(key, known, 1, cutoff=0.5)
            hint = f"Did you mean {near[0]}?" if near else f"Known here: {', '.join(known)}."
            raise InputError(f"{self.where}: unknown key {key!r}. {hint}")

    def get(self, key: str, kind: type[T], default: T = _REQUIRED) -> T:
        if key not in self._values:
            if default is _REQUIRED:
                raise InputError(f"{self.where}: {key} is missing. Give {_KINDS[kind]}.")
            return default
        found = self._values[key]
        if type(value := _as_kind(found, kind)) is not kind:
            raise InputError(f"{self.where}: {key} is {_shown(found)}. Give {_KINDS[kind]}.")
        return value

    def table(self, key: str, *, required: bool = True) -> "Table":
        values = self.get(key, dict) if required else self.get(key, dict, {})
        return Table(values, self._file, f"{self._name}.{key}".lstrip("."))


def _as_kind(found: object, kind: type) -> object:
    """The value as `kind` if that is certainly what it means, and otherwise anything else."""
    if isinstance(found, _Decimal):
        number = float(found.text)
        if not abs(number) < _LARGEST_NUMBER:  # nor is NaN
            return None
        return int(number) if kind is int and re.fullmatch(r"\d+\.0", found.text) else number
    if type(found) is int:
        if abs(found) >= _LARGEST_NUMBER:
            return None
        return float(found) if kind is float else found
    if kind is datetime.date and type(found) is str and re.fullmatch(r"\d{4}-\d\d-\d\d", found):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(found)
    return found


def _shown(found: object) -> str:
    if isinstance(found, dict | list):
        return _KINDS[type(found)]
    if isinstance(found, int) and abs(found) >= _LARGEST_NUMBER:
        return "far too large"
    if isinstance(found, _Decimal):
        return found.text[:40]
    return repr(found)[:40] if isinstance(found, str) else str(found).lower()
