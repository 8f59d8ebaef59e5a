"""For a study's coordinator: reveal the group in a session or a sealed allocation."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ..console import Reply
from ..options.common import add_key

EXAMPLE = "volition unblind a.session --key study.key"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a session, or an allocation from `seal`"
    )
    add_key(parser, "the coordinator's")


def run(arguments: Namespace) -> Reply:
    from ...operations.study import unblind
    from ..terminal.passphrase import unlock_key

    found = unblind(arguments.file, key_path=arguments.key, read_key=unlock_key)
    return Reply(asdict(found), f"{found.patient}: {found.group} therapy")
