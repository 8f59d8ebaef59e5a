"""Write one self-contained page on a session, a patient's sessions, a caseload or a model.

A folder is searched for sessions. With several patients among them, the page is a caseload.
"""

import argparse
from argparse import ArgumentParser, Namespace
from datetime import date
from pathlib import Path

from ....errors import InputError
from ..console import ProgressBars, Reply, warn

EXAMPLE = "volition report sessions/ -o week.html"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", type=Path, nargs="+", metavar="PATH", help="sessions, folders, or one M.vol")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="R.html",
        help="the page to write; needed unless --json is given",
    )
    add(
        "--since",
        type=_day,
        metavar="DATE",
        help="leave out sessions before this day, as in 2026-03-31",
    )
    add("--until", type=_day, metavar="DATE", help="the period's last day; default: today")
    add(
        "--affected-side",
        choices=("left", "right"),
        help="the side of the weak limb; default: as prescribed",
    )


def run(arguments: Namespace) -> Reply:
    from ...operations.report import report

    if not (arguments.output or arguments.json):
        raise InputError("name the page with -o R.html, or ask for its figures with --json.")
    found = report(
        arguments.paths,
        since=arguments.since,
        until=arguments.until,
        affected_side=arguments.affected_side,
        output=arguments.output,
        progress=ProgressBars(),
    )
    from ...report.model import ModelReport  # by now, a missing extra has been named

    written = str(arguments.output) if arguments.output else None
    lines = [f"Wrote {written}"]
    if not isinstance(found, ModelReport):
        warn(f"left out: {each}" for each in found.left_out)
        for each in found.patients:
            name = f"{each.metrics.patient}: " if each.metrics.patient else ""
            lines += [f"  {name}{step.title}. {step.reason}" for step in each.advice]
    return Reply({"report": written, **found.figures()}, "\n".join(lines))


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2026-03-31") from None
