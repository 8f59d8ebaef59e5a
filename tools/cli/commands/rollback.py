"""Go back to a device's earlier bundle. It never raises the dose or lifts a suspension."""

from argparse import ArgumentParser, Namespace

from ...remote.target import add_targets, for_each, receipt_outcome
from ..console import Reply

EXAMPLE = "volition rollback ssh://volition@p-017.local"


def add_arguments(parser: ArgumentParser) -> None:
    add_targets(parser, root=True, wait=True)


def run(arguments: Namespace) -> Reply:
    return for_each(arguments, lambda target: receipt_outcome(target.rollback()))
