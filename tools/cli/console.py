"""What a command hands back, and the small pieces of wording that commands share."""

import io
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Reply:
    figures: dict[str, Any]  # printed under --json
    text: str  # printed otherwise
    status: int = 0


def printable(text: str) -> str:
    """A label from a file must not be able to steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def csv_on_standard_output() -> None:
    """The same bytes on every system. Windows would send a file its own code page, and CRLF."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")
