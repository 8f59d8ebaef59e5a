"""Collect finished sessions, verify each by its digest, and confirm the copies.

A device that runs low on space may then delete those sessions, so keep DIR safe.
"""

from argparse import ArgumentParser, Namespace
from itertools import filterfalse
from pathlib import Path

from ....errors import InputError
from ...remote.target import add_targets, for_each, is_address
from ..console import Reply
from ..options.common import add_output

EXAMPLE = "volition pull ssh://volition@p-017.local -o sessions"


def add_arguments(parser: ArgumentParser) -> None:
    add_targets(parser)
    add_output(parser, "DIR", "the folder to copy sessions into")


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.exchange import TOP
    from ...remote.pull import pull

    output: Path = arguments.output
    for name in filterfalse(is_address, arguments.targets):
        if any(output.resolve().is_relative_to(Path(name, x).resolve()) for x in (TOP, "sessions")):
            raise InputError(f"{output}: the originals lie there. Choose another folder.")
    try:
        output.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{output}: cannot be a folder ({error.strerror}). Check -o.") from None
    return for_each(arguments, lambda target: pull(target, output))
