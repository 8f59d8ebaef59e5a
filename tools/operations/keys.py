"""A therapist's signing key, as PEM files."""

import contextlib
import getpass
import os
import re
import sys
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from ...errors import InputError
from ...files import check_output, decode_text, read_limited, write_atomically
from ...runtime.orders.signing import fingerprint

PASSPHRASE_VARIABLE = "VOLITION_PASSPHRASE"
SHORTEST_PASSPHRASE = 8


def make_key(path: Path, *, protect: bool) -> str:
    """Writes `path` and its `.pub`, and gives the fingerprint."""
    public_path = path.with_name(f"{path.name}.pub")
    for each in (path, public_path):
        if each.exists():
            raise InputError(f"{each}: already exists, and a key is never overwritten.")
    check_output(path)
    encryption = pem.BestAvailableEncryption(_new_passphrase()) if protect else pem.NoEncryption()
    key = Ed25519PrivateKey.generate()
    public = key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo)
    private = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, encryption)
    write_atomically(path, private, private=True)
    write_atomically(public_path, public)
    return fingerprint(key.public_key())


def read_private_key(path: Path, preface: str = "") -> Ed25519PrivateKey:
    """`preface` is shown above the prompt, if there is one."""
    data = _read(path)
    passphrase = _ask(f"{preface}Passphrase for {path}: ") if b"ENCRYPTED" in data else None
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
    """For a key whose file is lost: `status` shows the fingerprints."""
    return text if re.fullmatch("[0-9a-f]{32}", text) else public_fingerprint(Path(text))


def _read(path: Path) -> bytes:
    """A key that has been through an e-mail or an editor is still the same key."""
    lines = decode_text(read_limited(path, 16 * 1024, "a key")).split("\n")
    return "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode()


def _new_passphrase() -> bytes:
    passphrase = _ask("New passphrase: ")
    if len(passphrase) < SHORTEST_PASSPHRASE:
        raise InputError(f"a passphrase needs at least {SHORTEST_PASSPHRASE} characters.")
    if _ask("The same again: ") != passphrase:
        raise InputError("the two passphrases differ. Try again.")
    return passphrase


def _ask(prompt: str) -> bytes:
    if PASSPHRASE_VARIABLE in os.environ:
        return os.environ[PASSPHRASE_VARIABLE].encode(errors="surrogateescape")
    with contextlib.suppress(EOFError):
        if sys.stdin and sys.stdin.isatty():
            return getpass.getpass(prompt).encode()
    raise InputError(
        f"a passphrase is needed. Type it at a terminal, or set {PASSPHRASE_VARIABLE}; "
        "`keygen --no-passphrase` makes a key without one."
    )
