"""Make a calibration or resting recording, or give connectivity feedback. Nothing is stimulated.

The session knows its own classes, so `volition train X.session -o M.vol` is enough.
"""

from argparse import ArgumentParser, Namespace

from ....errors import InputError
from ....runtime.core.protocols import PROTOCOLS
from ..console import Reply
from ..options.session import add_session_options, session_request, session_result

EXAMPLE = "volition record --source sim --protocol wrist-erd --fast -o calibration.session"


def add_arguments(parser: ArgumentParser) -> None:
    add_session_options(parser)
    parser.add_argument(
        "--protocol",
        choices=PROTOCOLS,
        metavar="P",
        help=f"{', '.join(PROTOCOLS)}; default: the prescription's, with --root",
    )


def run(arguments: Namespace) -> Reply:
    from ..terminal.run import run_visit

    if not (arguments.protocol or arguments.root):
        raise InputError("name the task with --protocol, or a device's folder with --root.")
    request = session_request(arguments, bundle=None, calibration=True)
    return session_result(request, run_visit(request, arguments.screen_port))
