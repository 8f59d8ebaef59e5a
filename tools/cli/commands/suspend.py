"""Sign an order that stops all stimulation for a patient. Send it with `push`.

It also ends a running session. Only a later prescription lifts it.
"""

from argparse import ArgumentParser, Namespace

from ....files import check_output, write_atomically
from ..console import Reply
from ..options.common import add_key, add_output

EXAMPLE = 'volition suspend --patient p-017 --reason "sore skin" --key clinic.key -o stop.vol'


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--patient", required=True, metavar="ID", help="the patient's code, as in prescriptions")
    add("--reason", default="", metavar="TEXT", help="shown in the device's status")
    add_key(parser)
    add_output(parser, "SUSPEND.vol", "the signed order to write")


def run(arguments: Namespace) -> Reply:
    from ....runtime.orders.signing import MAGIC
    from ...describe.orders import order_figures
    from ...operations.prescribe import draft_suspension, sign_draft
    from ..terminal.passphrase import unlock_key

    check_output(arguments.output, replaces=MAGIC)
    draft = draft_suspension(arguments.patient, arguments.reason)
    file = sign_draft(draft, unlock_key(arguments.key))
    write_atomically(arguments.output, file.data)
    return Reply(
        order_figures(file.signed),
        f"{draft.words}\nIt does nothing until you send it: "
        f"volition push {arguments.output} TARGET",
    )
