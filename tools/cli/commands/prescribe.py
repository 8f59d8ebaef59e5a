"""Check a prescription, say its dose in words, and sign it together with a model."""

import datetime
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....errors import FaultError, InputError
from ....files import check_output, write_atomically
from ..console import Reply
from ..options.common import add_key, add_output

EXAMPLE = "volition prescribe m.vol rx.toml --key clinic.key -o signed.vol"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", type=Path, metavar="M.vol", help="a model, or a signed one to prescribe anew")
    add("prescription", type=Path, metavar="RX.toml", help="the prescription")
    add_key(parser)
    add_output(parser, "SIGNED.vol", "the signed bundle to write")


def run(arguments: Namespace) -> Reply:
    from ....runtime.bundle.engine import load_decoder
    from ....runtime.bundle.format import LARGEST_BYTES, parse_bundle, read_bundle_bytes, unsigned
    from ....runtime.orders import signing
    from ....runtime.orders.prescription import read_prescription
    from ...describe.orders import order_figures, order_text
    from ...operations.keys import read_private_key

    check_output(arguments.output, replaces=signing.MAGIC)
    where = str(arguments.bundle)
    data = read_bundle_bytes(arguments.bundle)
    bundle = parse_bundle(data, where)
    if not bundle.fit_for_therapy:
        reasons = bundle.validation.reasons if bundle.validation else ()
        why = "; ".join(reasons) or "it has not been validated on this person"
        raise FaultError(
            f"{where}: not fit for therapy: {why}. Record cued trials and train again."
        )
    load_decoder(bundle, where)
    typed = read_prescription(arguments.prescription, bundle.detector.attempts)
    if (
        data.startswith(signing.MAGIC)
        and (old := signing.verify(data, where).order.patient) != typed.patient
    ):
        raise InputError(
            f"{where}: this is {old}'s model, and was not validated on {typed.patient}."
        )

    now_s, today = time.time(), datetime.date.today()
    if typed.valid_until < today:
        raise InputError(f"{arguments.prescription}: valid_until, {typed.valid_until}, has passed.")
    last_day = min(typed.valid_until, today + datetime.timedelta(days=365))
    asked_s = datetime.datetime.combine(last_day, datetime.time(23, 59, 59)).timestamp()
    lapses_s = min(asked_s, now_s + signing.LONGEST_VALID_S)
    order = signing.Order(typed.patient, now_s, lapses_s, typed.prescription, unsigned(data, where))
    words = order_text(order)
    if lapses_s < asked_s:
        words += " No prescription lasts over 90 days."

    # Before the passphrase, so that a slip is seen while it can still be taken back.
    key = read_private_key(arguments.key, preface=f"{words}\n")
    signed = signing.sign(order, key)
    if len(signed) > LARGEST_BYTES:
        raise InputError(f"{where}: too large for a device once signed. Train a smaller decoder.")
    write_atomically(arguments.output, signed)
    figures = order_figures(signing.verify(signed, str(arguments.output)))
    return Reply(figures | {"words": words}, f"{words}\nSigned as {arguments.output}")
