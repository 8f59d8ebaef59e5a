"""Make a therapist's signing key: KEY stays with you, and KEY.pub goes to each device."""

from argparse import ArgumentParser, Namespace

from ..console import Reply
from ..options.common import add_output

EXAMPLE = "volition keygen -o clinic.key"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add_output(parser, "KEY", "the key to write, with KEY.pub beside it")
    add("--no-passphrase", action="store_true", help="anyone who can read KEY can then prescribe")


def run(arguments: Namespace) -> Reply:
    from ...operations.keys import make_key

    path = arguments.output
    fingerprint = make_key(path, protect=not arguments.no_passphrase)
    return Reply(
        {"key": str(path), "public_key": f"{path}.pub", "fingerprint": fingerprint},
        f"Wrote {path} (keep it private) and {path}.pub, with the fingerprint {fingerprint}",
    )
