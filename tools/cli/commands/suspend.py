"""Sign an order that stops all stimulation for a patient. Send it with `push`.

It also ends a running session. Only a later prescription lifts it.
"""

import time
from argparse import ArgumentParser, Namespace

from ....errors import InputError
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
    from ....runtime.orders import signing
    from ...describe.orders import order_figures, order_text
    from ...operations.keys import read_private_key

    check_output(arguments.output, replaces=signing.MAGIC)
    now_s = time.time()
    try:
        order = signing.Order(arguments.patient, now_s, now_s, None, note=arguments.reason)
    except ValueError as problem:
        raise InputError(f"{problem}.") from None
    signed = signing.sign(order, read_private_key(arguments.key))
    write_atomically(arguments.output, signed)
    return Reply(
        order_figures(signing.verify(signed, str(arguments.output))),
        f"{order_text(order)}\nIt does nothing until you send it: "
        f"volition push {arguments.output} TARGET",
    )
