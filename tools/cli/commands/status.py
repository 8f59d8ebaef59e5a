"""Show what a device is set to do. Through a folder, also how old that news is.

Reports of strong pain or sore skin come first. The device is told that you have seen them, so a
prescription that you sign afterwards lifts their suspension.
"""

import datetime
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from ..console import Reply
from ..options.targets import TargetReply, add_targets, for_each

if TYPE_CHECKING:
    from ...remote.target import Target

EXAMPLE = "volition status ssh://volition@p-017.local"


def add_arguments(parser: ArgumentParser) -> None:
    add_targets(parser, root=True)


def run(arguments: Namespace) -> Reply:
    return for_each(arguments, _status, each_patient=True)


def _status(target: "Target") -> TargetReply:
    from ...describe.orders import status_text
    from ...operations.devices import device_status

    status, when = device_status(target), "now"
    if status.age_s is not None:
        age = datetime.timedelta(seconds=round(status.age_s))
        when = f"news from {age} ago; {status.figures['queued']} request(s) still queued"
    return TargetReply(status.figures, f"{when}\n{status_text(status.figures)}", shows=[status])
