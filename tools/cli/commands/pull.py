"""Collect finished sessions, verify each by its digest, and confirm the copies.

A device that runs low on space may then delete those sessions, so keep DIR safe. Reports of
strong pain or sore skin are shown too, and count as seen, as with `status`.
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from ..console import Reply, warn
from ..options.common import add_output
from ..options.targets import TargetReply, add_targets, for_each

if TYPE_CHECKING:
    from ...operations.devices import Collection

EXAMPLE = "volition pull ssh://volition@p-017.local -o sessions"


def add_arguments(parser: ArgumentParser) -> None:
    add_targets(parser)
    add_output(parser, "DIR", "the folder to copy sessions into")


def run(arguments: Namespace) -> Reply:
    from ...operations.devices import collect, prepare_collection

    prepare_collection(arguments.output, arguments.targets)
    return for_each(arguments, lambda target: _reply(collect(target, arguments.output)))


def _reply(collection: "Collection") -> TargetReply:
    from ...describe.orders import urgent_lines

    warn(collection.warnings)
    sessions, statuses = collection.sessions, collection.statuses
    copied, present = ([*map(str, paths)] for paths in (sessions.copied, sessions.already_here))
    reports = [
        report | {"patient": status.patient}
        for status in statuses
        for report in status.figures.get("reports", ())
    ]
    lines = [
        f"{len(copied)} new session(s), {len(present)} here already",
        *(f"  {path}" for path in copied),
        *(line for status in statuses for line in urgent_lines(status.figures)),
    ]
    return TargetReply(
        {"copied": copied, "already_here": present, "reports": reports},
        "\n".join(lines),
        " ".join(sessions.problems) or None,
        shows=statuses,
    )
