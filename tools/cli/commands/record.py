"""Make a calibration or resting recording, or give connectivity feedback. Nothing is stimulated.

The session knows its own classes, so `volition train X.session -o M.vol` is enough.
"""

from argparse import ArgumentParser, Namespace

from ....runtime.core.protocols import PROTOCOLS
from ..console import Reply
from ..options.session import add_session_options, session_plan, session_result

EXAMPLE = "volition record --source sim --protocol wrist-erd --fast -o calibration.session"


def add_arguments(parser: ArgumentParser) -> None:
    add_session_options(parser)
    parser.add_argument(
        "--protocol", choices=PROTOCOLS, required=True, metavar="P", help=", ".join(PROTOCOLS)
    )


def run(arguments: Namespace) -> Reply:
    from ..terminal.run import run_session

    plan = session_plan(arguments, bundle=None, calibration=True)
    return session_result(plan, run_session(plan, arguments.screen_port))
