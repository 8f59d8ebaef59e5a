"""Makes orders in two steps: draft one and say it in words, then sign it.

A draft is dated when it is made, so it counts as signed before any report that is shown later.
"""

import datetime
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ...errors import FaultError, InputError
from ...runtime.bundle.engine import load_decoder
from ...runtime.bundle.format import (
    LARGEST_BYTES,
    Bundle,
    LongRest,
    parse_bundle,
    read_bundle_bytes,
    unsigned,
)
from ...runtime.core.protocols import PROTOCOLS
from ...runtime.orders import signing
from ...runtime.orders.prescription import (
    PrescriptionForm,
    check_trains,
    read_calibration,
    read_prescription,
)
from ..describe.orders import order_text
from ..describe.validation import evidence_words

_NO_TUNE_IN = (
    "sessions will not tune in to the day's cap, so the model may miss most attempts once the cap "
    "has been put on again. Add a line [tune_in] at the end of the prescription"
)
_REST_UNKNOWN = (
    "how often this model fires in long rest is unknown, and it may be several false triggers a "
    "minute. {}Record a few minutes with `record --protocol rest`, and train again with --rest"
)
_ALWAYS_ARMED = "With no cues, each one stimulates a patient who did not ask for it. "


@dataclass(frozen=True)
class Draft:
    """An order that has passed every check, for the therapist to read before signing."""

    order: signing.Order
    words: str
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class OrderFile:
    data: bytes  # to save or to send
    signed: signing.Signed


def draft_prescription(
    model: Path, written: Path | PrescriptionForm, seen: Sequence[str] = ()
) -> Draft:
    """`seen` names the patient's reports of pain or sore skin that the therapist has seen."""
    data, where = read_bundle_bytes(model), str(model)
    bundle = _fit_for_therapy(data, where)
    attempts = bundle.detector.attempts
    form = read_prescription(written, attempts) if isinstance(written, Path) else written
    try:
        check_trains(form.prescription.dose.trains, attempts)
    except ValueError as problem:
        raise InputError(f"{_name(written)}: {problem}.") from None
    if (
        data.startswith(signing.MAGIC)
        and (owner := signing.verify(data, where).order.patient) != form.patient
    ):
        raise InputError(
            f"{where}: this is {owner}'s model, and was not validated on {form.patient}."
        )
    draft = _dated(form, _name(written), unsigned(data, where), seen)
    if not (bundle.validation and form.prescription.stimulates):
        return draft
    draft = replace(draft, words=f"{draft.words}\n  {evidence_words(bundle.validation)}")
    cued = PROTOCOLS[form.prescription.protocol].cued
    return _with_false_triggers(draft, bundle.validation.long_rest, cued=cued)


def draft_calibration(written: Path | PrescriptionForm) -> Draft:
    """An order with no model, which only records cued calibrations."""
    form = read_calibration(written) if isinstance(written, Path) else written
    return _dated(form, _name(written), b"", ())


def draft_suspension(patient: str, reason: str = "") -> Draft:
    now_s = time.time()
    try:
        # Pasted text brings line breaks and no-break spaces with it.
        order = signing.Order(patient, now_s, now_s, None, note=" ".join(reason.split()))
    except ValueError as problem:
        raise InputError(f"{problem}.") from None
    return Draft(order, order_text(order))


def sign_draft(draft: Draft, key: Ed25519PrivateKey) -> OrderFile:
    data = signing.sign(draft.order, key)
    if len(data) > LARGEST_BYTES:
        raise InputError(
            "the model is too large for a device once signed. Train a smaller decoder."
        )
    return OrderFile(data, signing.verify(data, "the order"))


def _fit_for_therapy(data: bytes, where: str) -> Bundle:
    bundle = parse_bundle(data, where)
    if not bundle.fit_for_therapy:
        reasons = bundle.validation.reasons if bundle.validation else ()
        why = "; ".join(reasons) or "it has not been validated on this person"
        raise FaultError(
            f"{where}: not fit for therapy: {why}. Record cued trials and train again."
        )
    load_decoder(bundle, where)  # refuses a decoder that does not load
    return bundle


def _with_false_triggers(draft: Draft, found: LongRest | None, *, cued: bool) -> Draft:
    """Say how often the model fires in long rest, or warn that nobody knows."""
    if found is None:
        unknown = _REST_UNKNOWN.format("" if cued else _ALWAYS_ARMED)
        return replace(draft, warnings=(*draft.warnings, unknown))
    rate, limit = found.false_triggers_per_minute, found.limit_per_minute
    words = (
        f"In {found.minutes:.1f} minutes of long rest it fired {found.false_triggers} time(s) "
        f"unasked, which is {rate:.1f} false triggers a minute. "
        + ("Only one during a cued attempt stimulates." if cued else "Each one would stimulate.")
    )
    over = f"false triggers in long rest are over their limit of {limit:g} a minute"
    warnings = (*draft.warnings, over) if rate > limit else draft.warnings
    return replace(draft, words=f"{draft.words}\n  {words}", warnings=warnings)


def _dated(form: PrescriptionForm, where: str, model: bytes, seen: Sequence[str]) -> Draft:
    now_s, today = time.time(), datetime.date.today()
    if form.valid_until < today:
        raise InputError(f"{where}: valid_until, {form.valid_until}, has passed.")
    # Cut to a year first, since not every system can turn a far date into a timestamp.
    last_day = min(form.valid_until, today + datetime.timedelta(days=365))
    asked_s = datetime.datetime.combine(last_day, datetime.time(23, 59, 59)).timestamp()
    lapses_s = min(asked_s, now_s + signing.LONGEST_VALID_S)
    names = tuple(dict.fromkeys(name.strip().lower() for name in seen))
    try:
        order = signing.Order(form.patient, now_s, lapses_s, form.prescription, model, seen=names)
    except ValueError as problem:
        raise InputError(f"{problem}.") from None
    shortened = " No prescription lasts over 90 days." if lapses_s < asked_s else ""
    untuned = form.prescription.stimulates and not form.prescription.tune_in
    return Draft(order, order_text(order) + shortened, (_NO_TUNE_IN,) if untuned else ())


def _name(written: Path | PrescriptionForm) -> str:
    return str(written) if isinstance(written, Path) else "the prescription"
