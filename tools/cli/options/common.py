"""Option types and checks that several commands share."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ....runtime.choices import ENGINES

N = TypeVar("N", int, float)

CLASSES_HELP = (
    "which events are which class, as in rest=T0,move=T1+T2 or rest=*,move=onset@-0.5:0.5"
)


def add_root(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--root", type=Path, required=True, metavar="DIR", help="the device's folder"
    )


def add_key(parser: argparse.ArgumentParser, whose: str = "your") -> None:
    words = f"{whose} private key, from `keygen`"
    parser.add_argument("--key", type=Path, required=True, help=words)


def add_output(parser: argparse.ArgumentParser, metavar: str, words: str) -> None:
    """A required `-o`."""
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=words)


def add_engine(parser: argparse.ArgumentParser) -> None:
    words = "what runs the model, where tflite needs `train --tflite`; default: %(default)s"
    parser.add_argument("--engine", default=ENGINES[0], choices=ENGINES, help=words)


def number(kind: type[N], low: N, high: N) -> Callable[[str], N]:
    def parse(text: str) -> N:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        wanted = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted} from {low} to {high}")

    return parse


def names(text: str) -> tuple[str, ...]:
    found = tuple(name.strip() for name in text.split(",") if name.strip())
    if not found:
        raise argparse.ArgumentTypeError("give names with commas between them, as in C3,Cz,C4")
    return found


def bands(text: str) -> tuple[tuple[float, float], ...]:
    with contextlib.suppress(ValueError):
        found = tuple((float(a), float(b)) for a, b in (each.split("-") for each in names(text)))
        if len(found) <= 16 and all(0 <= low < high <= 1000 for low, high in found):
            return found
    raise argparse.ArgumentTypeError(f"{text!r} is not up to 16 bands in Hz, as in 8-13,13-30")


def setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key.strip(), value.strip()
