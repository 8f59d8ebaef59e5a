"""For a study's coordinator: seal one patient's group for their device.

Both groups need a donor for each protocol that may be prescribed. The file, and all that is
printed, look the same for both.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..console import Reply, warn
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
    from ...operations.study import seal
    from ..terminal.passphrase import unlock_key

    found = seal(
        arguments.list,
        arguments.card,
        arguments.donor,
        arguments.output,
        key_path=arguments.key,
        read_key=unlock_key,
    )
    warn(found.warnings)
    patient, code = found.card.patient, found.card.device_key.hex()
    return Reply(
        {"patient": patient, "protocols": found.protocols, "card": code},
        f"Sealed {arguments.output} for {patient}, covering {', '.join(found.protocols)}.\n"
        f"Check that the device showed the code {code[:16]}.",
    )
