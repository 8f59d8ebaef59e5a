"""A motor-score estimator as a JSON file. docs/motor-score.md gives its keys."""

import json
from dataclasses import asdict
from pathlib import Path

from ..errors import InputError
from ..files import MIB, decode_text, read_limited, write_atomically
from ..runtime.schema import from_plain
from .motor_score import Estimator

FORMAT = "volition-motor-score"
VERSION = 1
FILE_START = f'{{\n "format": "{FORMAT}"'.encode()


def write_estimator(path: Path, estimator: Estimator) -> None:
    content = {"format": FORMAT, "version": VERSION, "note": estimator.caution, **asdict(estimator)}
    write_atomically(path, f"{json.dumps(content, indent=1, allow_nan=False)}\n".encode())


def read_estimator(path: Path) -> Estimator:
    text = decode_text(read_limited(path, MIB, "a motor-score estimator"))
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = None
    remedy = "Make one with `volition motor-score fit`."
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(f"{path}: this is not a motor-score estimator, or is cut short. {remedy}")
    if (version := content.pop("version", None)) != VERSION:
        raise InputError(f"{path}: its version is {version!r:.20}, not {VERSION}. {remedy}")
    content.pop("note", None)  # for someone who opens the file; the figures decide
    try:
        return from_plain(Estimator, content)
    except (ValueError, OverflowError) as problem:
        raise InputError(f"{path}: the estimator is damaged: {problem}. {remedy}") from None
