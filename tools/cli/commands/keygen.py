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
    from ..terminal.passphrase import ask_new_passphrase

    ask = None if arguments.no_passphrase else ask_new_passphrase
    key = make_key(arguments.output, passphrase=ask)
    private, public = str(key.private_path), str(key.public_path)
    return Reply(
        {"key": private, "public_key": public, "fingerprint": key.fingerprint},
        f"Wrote {private} (keep it private) and {public}, with the fingerprint {key.fingerprint}",
    )
