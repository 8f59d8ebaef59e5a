"""Recompute every decision in a session from its own bundle and samples.

The status is 1, with the first difference, if one differs.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ..console import Reply

EXAMPLE = "volition replay a.session"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("session", type=Path, metavar="X.session", help="the session to replay")


def run(arguments: Namespace) -> Reply:
    from ....runtime.log.format import SessionLog
    from ....runtime.log.replay import replay
    from ...describe.models_and_sessions import tally_text

    session = SessionLog(arguments.session)
    tally, difference = replay(session)
    identical = difference is None and session.damage is None
    figures = tally.figures() | {
        "identical": identical,
        "difference": difference and asdict(difference),
        "damage": session.damage,
    }
    if difference:
        text = (
            f"{session.path}: the first difference is at tick {difference.tick}, in "
            f"{difference.field}:\n  logged    {difference.logged}\n"
            f"  replayed  {difference.replayed}"
        )
    elif session.damage:
        text = f"{session.path}: {session.damage}. The {tally.ticks:,} decisions before it agree."
    else:
        text = f"All {tally.ticks:,} decisions replay the same.\n{tally_text(tally)}"
    return Reply(figures, text, status=0 if identical else 1)
