"""Asks for a key's passphrase at the terminal, unless the environment holds it."""

import contextlib
import getpass
import os
import sys
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ....errors import InputError
from ...operations.keys import long_enough, read_private_key

PASSPHRASE_VARIABLE = "VOLITION_PASSPHRASE"


def unlock_key(path: Path, preface: str = "") -> Ed25519PrivateKey:
    """`preface` is shown above the prompt, if there is one."""
    return read_private_key(path, lambda: _ask(f"{preface}Passphrase for {path}: "))


def ask_new_passphrase() -> bytes:
    passphrase = long_enough(_ask("New passphrase: "))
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
