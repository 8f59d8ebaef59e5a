"""Go back to a device's earlier bundle. It never raises the dose or lifts a suspension."""

from argparse import ArgumentParser, Namespace

from ..console import Reply
from ..options.targets import add_targets, delivery_reply, for_each

EXAMPLE = "volition rollback ssh://volition@p-017.local"


def add_arguments(parser: ArgumentParser) -> None:
    add_targets(parser, root=True, wait=True)


def run(arguments: Namespace) -> Reply:
    from ...operations.devices import roll_back

    return for_each(arguments, lambda target: delivery_reply(roll_back(target)))
