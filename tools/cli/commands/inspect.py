"""Describe a recording, a bundle or a session, and warn of what `train` would refuse."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..console import Reply
from ..options.common import CLASSES_HELP
from ..options.recording import add_file_options, file_facts

EXAMPLE = "volition inspect S042R03.edf --classes rest=T0,move=T1+T2"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a recording, a bundle or a session"
    )
    parser.add_argument("--classes", metavar="SPEC", help=f"count the trials: {CLASSES_HELP}")
    add_file_options(parser)


def run(arguments: Namespace) -> Reply:
    from ...describe.files import inspect_file

    return inspect_file(arguments.file, arguments.classes, file_facts(arguments))
