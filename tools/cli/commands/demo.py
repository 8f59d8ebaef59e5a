"""The whole story with a simulated patient: calibrate, train, run, and show the result.

It needs no data and no hardware. The session plays on the patient's screen, whose
address it prints, and ends by itself.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....models.decoders import find_recipe
from ..console import Reply

EXAMPLE = "volition demo --fast"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--fast", action="store_true", help="no screen, and no waiting for the session")
    add("-o", "--output", type=Path, metavar="DIR", help="keep the files in this folder")


def run(arguments: Namespace) -> Reply:
    find_recipe("lda")
    import tempfile

    from ..terminal.demo import tell_story

    if arguments.output:
        arguments.output.mkdir(parents=True, exist_ok=True)
        return tell_story(arguments.output, fast=arguments.fast)
    with tempfile.TemporaryDirectory(prefix="volition-demo-") as folder:
        return tell_story(Path(folder), fast=arguments.fast)
