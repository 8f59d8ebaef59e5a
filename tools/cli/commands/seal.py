"""For a study's coordinator: seal one patient's group for their device.

Both groups need a donor for each protocol that may be prescribed. The file, and all that is
printed, look the same for both.
"""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....errors import InputError
from ....files import check_output, read_limited, write_atomically
from ..console import Reply
from ..options.common import add_key, add_output

EXAMPLE = "volition seal list.csv p-017.card --donor a.session --key study.key -o p-017.sealed"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("list", type=Path, metavar="LIST.csv", help="from `allocate`")
    add("card", type=Path, metavar="X.card", help="from `enrol`, on the patient's device")
    donor = "a session of real therapy; may be repeated"
    add("--donor", type=Path, action="append", required=True, metavar="X.session", help=donor)
    add_key(parser, "the coordinator's")
    add_output(parser, "X.sealed", "the sealed allocation to write")


def run(arguments: Namespace) -> Reply:
    from ....runtime.log.format import SessionLog
    from ....runtime.orders import allocation as sealed
    from ....runtime.orders.signing import fingerprint
    from ....runtime.schema import require, unpack
    from ...study.donor import script_from
    from ...study.patient_table import identity, read_patients
    from ..terminal.passphrase import unlock_key

    check_output(arguments.output, replaces=sealed.MAGIC)
    data = read_limited(arguments.card, sealed.LARGEST_BYTES, "a card")
    try:
        require(data.startswith(sealed.CARD_MAGIC), "it does not start as one")
        card = unpack(sealed.Card, data.removeprefix(sealed.CARD_MAGIC))
    except ValueError as problem:
        raise InputError(
            f"{arguments.card}: not a device's card ({problem}). Make one with `volition enrol`."
        ) from None
    people = read_patients(arguments.list, grouped=True)
    group = {identity(each.patient): each.group for each in people}.get(identity(card.patient))
    if group is None:
        raise InputError(f"{arguments.list}: {card.patient} is not in it. Use `volition allocate`.")
    donors: dict[str, list[SessionLog]] = {}
    for session in map(SessionLog, arguments.donor):
        donors.setdefault(session.header.protocol, []).append(session)
    scripts = {protocol: script_from(sessions) for protocol, sessions in donors.items()}
    key = unlock_key(arguments.key)
    if fingerprint(key.public_key()) != card.coordinator:
        raise InputError(
            f"{arguments.key}: the device was enrolled with another key ({card.coordinator}). "
            "Use that one."
        )
    allocation = sealed.Allocation(group == "sham", scripts)
    write_atomically(arguments.output, sealed.seal(allocation, card, key, time.time()))
    return Reply(
        {"patient": card.patient, "protocols": list(scripts), "card": card.device_key.hex()},
        f"Sealed {arguments.output} for {card.patient}, covering {', '.join(scripts)}.\n"
        f"Check that the device showed the code {card.device_key.hex()[:16]}.",
    )
