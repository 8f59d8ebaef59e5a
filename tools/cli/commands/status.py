"""Show what a device is set to do. Through a folder, also how old that news is."""

import datetime
from argparse import ArgumentParser, Namespace

from ...remote.target import Outcome, Target, add_targets, for_each
from ..console import Reply

EXAMPLE = "volition status ssh://volition@p-017.local"


def add_arguments(parser: ArgumentParser) -> None:
    add_targets(parser, root=True)


def run(arguments: Namespace) -> Reply:
    return for_each(arguments, _status)


def _status(target: Target) -> Outcome:
    from ...describe.orders import status_text

    figures, when = target.status(), "now"
    if "age_s" in figures:
        age = datetime.timedelta(seconds=round(figures["age_s"]))
        when = f"news from {age} ago; {figures['queued']} request(s) still queued"
    return figures, f"{when}\n{status_text(figures)}"
