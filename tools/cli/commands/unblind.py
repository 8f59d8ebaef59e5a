"""For a study's coordinator: reveal the group in a session or a sealed allocation."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....errors import InputError
from ....files import open_input, read_limited
from ..console import Reply
from ..options.common import add_key

EXAMPLE = "volition unblind a.session --key study.key"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a session, or an allocation from `seal`"
    )
    add_key(parser, "the coordinator's")


def run(arguments: Namespace) -> Reply:
    from ....runtime.log import format as session
    from ....runtime.orders import allocation as sealed
    from ....runtime.orders.signing import fingerprint
    from ..terminal.passphrase import unlock_key

    path = arguments.file
    with open_input(path) as file:
        is_session = file.read(len(session.MAGIC)) == session.MAGIC
    if not is_session:
        data = read_limited(path, sealed.LARGEST_BYTES, "an allocation")
    elif not (data := sealed.sealed_in_session(session.SessionLog(path).header.allocation)):
        raise InputError(f"{path}: not therapy in a study, so it has no group. Name another.")
    envelope, key = sealed.verify(data, str(path)), unlock_key(arguments.key)
    card = envelope.card
    if fingerprint(key.public_key()) != card.coordinator:
        raise InputError(
            f"{arguments.key}: not the coordinator's key ({card.coordinator}). Ask them to unblind."
        )
    allocation = sealed.unseal(envelope, sealed.key_for_coordinator(envelope, key), str(path))
    group = "sham" if allocation.control else "real"
    return Reply({"patient": card.patient, "group": group}, f"{card.patient}: {group} therapy")
