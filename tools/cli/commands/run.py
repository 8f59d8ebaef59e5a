"""Close the loop: read EEG, decide every 50 ms, stimulate, and log it all.

It starts at once. Ctrl-C stops it and keeps the session.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....hw.stimulators import STIMULATORS
from ....runtime.core.protocols import PROTOCOLS
from ..console import Reply
from ..options.common import add_engine
from ..options.session import add_session_options, session_request, session_result

EXAMPLE = "volition run m.vol --source file:S042R11.edf -o a.session"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", type=Path, metavar="M.vol", help="a model, or a signed bundle")
    add_session_options(parser)
    add("--stim", default="sim", metavar="STIM", help=f"{STIMULATORS}; default: sim")
    add("--no-patient", action="store_true", help="nobody is connected to the stimulator")
    add(
        "--protocol",
        choices=PROTOCOLS,
        metavar="P",
        help=f"without a prescription: {', '.join(PROTOCOLS)}; default: self-paced",
    )
    add_engine(parser)


def run(arguments: Namespace) -> Reply:
    from ..terminal.run import run_visit

    request = session_request(
        arguments,
        bundle=arguments.bundle,
        stimulator=arguments.stim,
        engine=arguments.engine,
        no_patient=arguments.no_patient,
    )
    return session_result(request, run_visit(request, arguments.screen_port))
