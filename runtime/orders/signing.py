"""An order: a signed prescription or suspension. See docs/reference/bundle-format.md."""

import hashlib
import re
import struct
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ...errors import InputError
from ..schema import added, pack, require, unpack
from .prescription import Prescription, check_patient

MAGIC = b"VOLITION SIGNED\n"
FORMAT_VERSION = 1
LONGEST_VALID_S = 90 * 86400
REPORT_NAME = "[a-z]{1,16}-[0-9a-f]{1,16}"  # of a patient's report, such as pain-3f2a1c
_MOST_SEEN = 16
_HEAD = struct.Struct(f"<{len(MAGIC)}sII32s")  # then: the version, the file's length, the key
_SIGNATURE_BYTES = 64
_LATEST_S = 2**33  # the year 2242


@dataclass(frozen=True)
class Order:
    patient: str
    signed_s: float  # Unix time. It ranks orders, whichever workstation they come from.
    lapses_s: float
    prescription: Prescription | None  # None suspends stimulation
    bundle: bytes = b""  # the whole unsigned file
    note: str = ""
    seen: tuple[str, ...] = added(())  # the names of the patient's reports that the signer has seen

    def __post_init__(self) -> None:
        check_patient(self.patient)
        require(0 < self.signed_s < _LATEST_S, "the time of signing is out of range")
        require(0 < self.lapses_s <= self.signed_s + LONGEST_VALID_S, "it lasts over 90 days")
        needs_model = self.prescription is not None and not self.prescription.calibration_only
        require(needs_model == bool(self.bundle), "only a prescription of therapy has a model")
        require(len(self.note) <= 200 and self.note.isprintable(), "a note is up to 200 letters")
        require(len(self.seen) <= _MOST_SEEN, f"an order names at most {_MOST_SEEN} reports")
        for name in self.seen:
            require(
                re.fullmatch(REPORT_NAME, name),
                f"{name[:40]!r} is not the name of a report. `volition status` shows each "
                "name, such as pain-3f2a1c",
            )


@dataclass(frozen=True)
class Signed:
    """An order whose signature is right. Whether its key is trusted is for the device to say."""

    order: Order
    key: str  # its fingerprint
    sha256: str  # of the whole file


def fingerprint(public_key: Ed25519PublicKey) -> str:
    return hashlib.sha256(public_key.public_bytes_raw()).hexdigest()[:32]


def sign(order: Order, key: Ed25519PrivateKey) -> bytes:
    body = pack(order)
    length = _HEAD.size + len(body) + _SIGNATURE_BYTES
    content = _HEAD.pack(MAGIC, FORMAT_VERSION, length, key.public_key().public_bytes_raw()) + body
    return content + key.sign(content)


def verify(data: bytes, where: str) -> Signed:
    """Nothing in the body is parsed until the signature over it has been checked."""
    if not data.startswith(MAGIC):
        raise InputError(f"{where}: not signed. Sign the model with `volition prescribe`.")
    _, version, length, raw_key = _HEAD.unpack_from(data.ljust(_HEAD.size, b"\xff"))
    if len(data) < max(length, _HEAD.size):
        raise InputError(f"{where}: cut short, at {len(data):,} bytes. Copy it again.")
    key = Ed25519PublicKey.from_public_bytes(raw_key)
    content, signature = data[:-_SIGNATURE_BYTES], data[-_SIGNATURE_BYTES:]
    try:
        key.verify(signature, content)
    except InvalidSignature:
        raise InputError(
            f"{where}: changed or damaged since it was signed: its signature does not match. "
            "Copy it again, or prescribe again."
        ) from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{where}: signed format {version}, but this Volition reads {FORMAT_VERSION}. "
            "Upgrade Volition."
        )
    try:
        order = unpack(Order, content[_HEAD.size :])
    except ValueError as error:
        raise InputError(f"{where}: the order is not valid ({error}). Prescribe again.") from None
    return Signed(order, fingerprint(key), hashlib.sha256(data).hexdigest())
