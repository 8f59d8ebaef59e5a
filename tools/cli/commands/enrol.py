"""On the device: join a blinded study, in two steps.

First name the coordinator's key, and send them the card. Then give the allocation that they
seal. Between the two there is no therapy.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....errors import InputError
from ....files import check_output, read_limited, write_atomically
from ..console import Reply
from ..options.common import add_root

EXAMPLE = """volition enrol --root device --coordinator study.key.pub -o p-017.card
  volition enrol --root device --allocation p-017.sealed"""


def add_arguments(parser: ArgumentParser) -> None:
    add_root(parser)
    step = parser.add_mutually_exclusive_group(required=True)
    step.add_argument(
        "--coordinator", type=Path, metavar="KEY.pub", help="the coordinator's public key"
    )
    step.add_argument(
        "--allocation", type=Path, metavar="X.sealed", help="the coordinator's answer, from `seal`"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="X.card", help="the card to write, with --coordinator"
    )


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.folder import open_device
    from ....runtime.device.study import accept, enrol
    from ....runtime.orders import allocation
    from ....runtime.schema import pack
    from ...operations.keys import public_fingerprint

    if bool(arguments.output) != bool(arguments.coordinator):
        raise InputError("-o names the card, so give it with --coordinator and only then.")
    device = open_device(arguments.root)
    if path := arguments.allocation:
        accept(device, read_limited(path, allocation.LARGEST_BYTES, "an allocation"), str(path))
        return Reply({"accepted": True}, f"{path}: accepted. It holds from the next session on.")
    check_output(arguments.output, replaces=allocation.CARD_MAGIC)
    card = enrol(device, public_fingerprint(arguments.coordinator))
    write_atomically(arguments.output, allocation.CARD_MAGIC + pack(card))
    return Reply(
        {"patient": card.patient, "coordinator": card.coordinator, "card": card.device_key.hex()},
        f"Send {arguments.output} to the coordinator. Its code is {card.device_key.hex()[:16]}.\n"
        "Therapy on this device now needs their allocation.",
    )
