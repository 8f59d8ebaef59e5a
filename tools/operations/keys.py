"""A therapist's signing key, as PEM files."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ...errors import InputError
from ...files import check_output, decode_text, read_limited, write_atomically
from ...runtime.orders.signing import fingerprint

SHORTEST_PASSPHRASE = 8
AskPassphrase = Callable[[], bytes]  # called only when one is needed, after the other checks


@dataclass(frozen=True)
class NewKey:
    private_path: Path
    public_path: Path
    fingerprint: str


def make_key(path: Path, *, passphrase: AskPassphrase | None) -> NewKey:
    """Writes `path` and its `.pub`. With no passphrase, whoever can read the file can sign."""
    public_path = path.with_name(f"{path.name}.pub")
    for each in (path, public_path):
        if each.exists():
            raise InputError(f"{each}: already exists, and a key is never overwritten.")
    check_output(path)
    encryption: pem.KeySerializationEncryption = pem.NoEncryption()
    if passphrase:
        encryption = pem.BestAvailableEncryption(long_enough(passphrase()))
    key = Ed25519PrivateKey.generate()
    public = key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo)
    private = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, encryption)
    write_atomically(path, private, private=True)
    write_atomically(public_path, public)
    return NewKey(path, public_path, fingerprint(key.public_key()))


def long_enough(passphrase: bytes) -> bytes:
    if len(passphrase) < SHORTEST_PASSPHRASE:
        raise InputError(f"a passphrase needs at least {SHORTEST_PASSPHRASE} characters.")
    return passphrase


def read_private_key(path: Path, ask: AskPassphrase | None = None) -> Ed25519PrivateKey:
    data, passphrase = _read(path), None
    if b"ENCRYPTED" in data:
        if ask is None:
            raise InputError(f"{path}: this key needs its passphrase.")
        passphrase = ask()
    try:
        key = pem.load_pem_private_key(data, passphrase)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        if passphrase is not None:
            raise InputError(f"{path}: wrong passphrase, or a damaged key. Try again.") from None
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(
            f"{path}: not a private key from `volition keygen`. Name KEY, not KEY.pub."
        )
    return key


def public_fingerprint(path: Path) -> str:
    try:
        key = pem.load_pem_public_key(_read(path))
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{path}: not a public key from `volition keygen`. Name KEY.pub.")
    return fingerprint(key)


def named_fingerprint(text: str) -> str:
    """From a public key's path, or the fingerprint itself as `status` shows it."""
    return text if re.fullmatch("[0-9a-f]{32}", text) else public_fingerprint(Path(text))


def _read(path: Path) -> bytes:
    """Undoes the indents, blank lines and encodings that e-mail and editors add."""
    lines = decode_text(read_limited(path, 16 * 1024, "a key")).split("\n")
    return "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode()
