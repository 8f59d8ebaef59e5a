"""Recompute every decision in a session from its own bundle and samples.

The status is 1, with the first difference, if one differs.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ..console import ProgressBars, Reply

EXAMPLE = "volition replay a.session"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("session", type=Path, metavar="X.session", help="the session to replay")


def run(arguments: Namespace) -> Reply:
    from ...describe.models_and_sessions import tally_text
    from ...operations.replay import replay

    path = arguments.session
    found = replay(path, progress=ProgressBars())
    tally, difference = found.tally, found.difference
    figures = tally.figures() | {
        "identical": found.identical,
        "difference": difference and asdict(difference),
        "damage": found.damage,
    }
    if difference:
        text = (
            f"{path}: the first difference is at tick {difference.tick}, in "
            f"{difference.field}:\n  logged    {difference.logged}\n"
            f"  replayed  {difference.replayed}"
        )
    elif found.damage:
        text = f"{path}: {found.damage}. The {tally.ticks:,} decisions before it agree."
    else:
        text = f"All {tally.ticks:,} decisions replay the same.\n{tally_text(tally)}"
    return Reply(figures, text, status=0 if found.identical else 1)
