"""Send a signed prescription or suspension to devices. Sending it again does no harm.

Over ssh the device answers at once. In a folder the file is only queued.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..console import Reply
from ..options.targets import add_targets, delivery_reply, for_each

EXAMPLE = "volition push signed.vol ssh://volition@p-017.local"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "bundle", type=Path, metavar="SIGNED.vol", help="from `prescribe` or `suspend`"
    )
    add_targets(parser, wait=True, patient=False)


def run(arguments: Namespace) -> Reply:
    from ....runtime.bundle.format import read_bundle_bytes
    from ...operations.devices import send

    data = read_bundle_bytes(arguments.bundle)
    return for_each(arguments, lambda target: delivery_reply(send(target, data)))
