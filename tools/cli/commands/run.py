"""Close the loop: read EEG, decide every 50 ms, stimulate, and log it all.

It starts at once, unless it is asked to tune in first. Ctrl-C stops it and keeps the session.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....hw.stimulators import STIMULATORS
from ....runtime.core.protocols import PROTOCOLS
from ....runtime.core.tuning import TUNE_IN_RANGES, TuneIn
from ..console import Reply
from ..options.common import add_engine, number
from ..options.session import add_session_options, session_request, session_result

EXAMPLE = "volition run m.vol --source file:S042R11.edf -o a.session"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", type=Path, metavar="M.vol", help="a model, or a signed bundle")
    add_session_options(parser)
    add(
        "--stim",
        metavar="STIM",
        help=f"{STIMULATORS}; default: sim, or that of --root if --source is left out too",
    )
    add("--no-patient", action="store_true", help="nobody is connected to the stimulator")
    add(
        "--protocol",
        choices=PROTOCOLS,
        metavar="P",
        help=f"without a prescription: {', '.join(PROTOCOLS)}; default: self-paced",
    )
    add(
        "--tune-in-s",
        type=number(float, *TUNE_IN_RANGES["rest_s"]),
        metavar="N",
        help="without a prescription: first tune in on N seconds of rest",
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
        tune_in=arguments.tune_in_s and TuneIn(arguments.tune_in_s),
    )
    return session_result(request, run_visit(request, arguments.screen_port))
