"""On the device: verify a signed bundle, try its model, and make it active.

A refusal keeps the old bundle, and gives status 1.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ..console import Reply, say
from ..options.common import add_root

EXAMPLE = "volition install signed.vol --root device"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "bundle", type=Path, metavar="SIGNED.vol", help="from `prescribe` or `suspend`"
    )
    add_root(parser)


def run(arguments: Namespace) -> Reply:
    from ....runtime.bundle.format import read_bundle_bytes
    from ....runtime.device.folder import open_device
    from ....runtime.device.install import install

    receipt = install(open_device(arguments.root), read_bundle_bytes(arguments.bundle))
    if receipt.accepted:
        return Reply(asdict(receipt), f"{arguments.bundle}: {receipt.message}")
    say(f"volition: {arguments.bundle} is refused: {receipt.message}")
    return Reply(asdict(receipt), "", status=1)
