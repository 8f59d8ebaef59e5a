"""What a command hands back, and what it shows on standard error meanwhile."""

import io
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ...progress import ProgressUpdate

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Reply:
    figures: dict[str, Any]  # printed under --json
    text: str  # printed otherwise
    status: int = 0
    once_printed: Callable[[], None] | None = None  # not called if printing fails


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


class ProgressBars:
    """Draws progress on standard error, but only at a terminal and once a stage takes a while."""

    def __init__(self) -> None:
        self._bars: dict[str, Any] = {}

    def __call__(self, now: ProgressUpdate) -> None:
        if now.doing not in self._bars:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}% |{bar:30}| {remaining} left"
            if now.total is None:
                layout = "{desc}: {n:,} so far"
            self._bars[now.doing] = tqdm(
                None, now.doing, now.total, leave=False, disable=None, delay=0.5, bar_format=layout
            )
        bar = self._bars[now.doing]
        bar.update(now.done - bar.n)
        if now.ended:
            self._bars.pop(now.doing).close()
