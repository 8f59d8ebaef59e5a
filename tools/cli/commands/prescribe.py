"""Check a prescription, say its dose in words, and sign it together with a model.

For a patient who has no model yet, --calibration-only signs RX.toml alone. That order records
cued calibrations at home, and can never stimulate.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....errors import InputError
from ....files import check_output, write_atomically
from ..console import Reply, warn
from ..options.common import add_key, add_output

EXAMPLE = """volition prescribe m.vol rx.toml --key clinic.key -o signed.vol
  volition prescribe --calibration-only rx.toml --key clinic.key -o first.vol"""


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", type=Path, metavar="M.vol", help="a model, or a signed one to prescribe anew")
    second = add("prescription", type=Path, metavar="RX.toml", help="the prescription")
    second.required = False  # with nargs="?", no option could stand between the two files
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument(
        "--calibration-only",
        action="store_true",
        help="only record calibrations; leave M.vol out",
    )
    kind.add_argument(
        "--seen",
        action="append",
        default=[],
        metavar="NAME",
        help="a patient's report of pain or sore skin that you have seen; may be repeated",
    )
    add_key(parser)
    add_output(parser, "SIGNED.vol", "the signed bundle to write")


def run(arguments: Namespace) -> Reply:
    from ....runtime.orders.signing import MAGIC
    from ...describe.orders import order_figures
    from ...operations.prescribe import draft_calibration, draft_prescription, sign_draft
    from ..terminal.passphrase import unlock_key

    first, second = arguments.bundle, arguments.prescription
    if arguments.calibration_only and second:
        raise InputError("--calibration-only takes no model. Name only RX.toml.")
    if not arguments.calibration_only and not second:
        raise InputError(
            "name a model and a prescription, as in M.vol RX.toml. "
            "For a patient with no model yet, add --calibration-only."
        )
    check_output(arguments.output, replaces=MAGIC)
    if arguments.calibration_only:
        draft = draft_calibration(first)
    else:
        draft = draft_prescription(first, second, arguments.seen)
    warn(draft.warnings)
    # The words come before the passphrase, so that a slip is seen before it is signed.
    file = sign_draft(draft, unlock_key(arguments.key, preface=f"{draft.words}\n"))
    write_atomically(arguments.output, file.data)
    return Reply(
        order_figures(file.signed) | {"words": draft.words, "warnings": list(draft.warnings)},
        f"{draft.words}\nSigned as {arguments.output}",
    )
