"""What `run` and `record` share: their options, and how they report."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....errors import InputError
from ....files import check_output
from ....runtime.choices import SOURCES
from ....runtime.core.neurofeedback import MEASURES, RANGES, Connectivity
from ..console import Reply, say, warn
from .common import add_output, names, number
from .recording import add_file_options, file_facts

if TYPE_CHECKING:
    from ....runtime.device.folder import Device
    from ....runtime.log.tally import Tally
    from ....runtime.session.request import SessionRequest

_TOO_MANY_MISSED = 0.25  # of all ticks
_CONNECTIVITY_HELP = {
    "frequency_hz": "the rhythm to measure",
    "baseline_s": "how long to measure rest first",
    "feedback_s": "how long to give feedback",
}


def add_session_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--source", metavar="SOURCE", help=f"{SOURCES}; default: that of --root")
    add("--electrodes", type=names, metavar="A,B", help="a board's or file's inputs; - if unused")
    add("--joint", metavar="SENSORS", help="log a joint's angle: board, lsl:A,board or lsl:A,lsl:B")
    add("--lsl-out", metavar="NAME", help="publish markers and decisions to the network")
    add(
        "--root",
        type=Path,
        metavar="DIR",
        help="the device's folder, whose settings and limits apply",
    )
    add("--attempts", type=number(int, 1, 500), metavar="N", help="stop after this many attempts")
    add(
        "--seed",
        type=number(int, 0, 2**32 - 1),
        metavar="N",
        help="of the order of trials; default: random for a person, else 0",
    )
    add("--fast", action="store_true", help="do not pace a file or sim source")
    add(
        "--duration",
        type=number(float, 0.05, 86400),
        metavar="SECONDS",
        help="stop after this long",
    )
    add("--screen", action="store_true", help="serve the patient's screen, and wait for Start")
    add(
        "--screen-port",
        type=number(int, 0, 65535),
        metavar="N",
        help="the screen's port; default: any free port",
    )
    add("--tracing", action="store_true", help="offer the tracing task on the screen afterwards")
    add_output(parser, "X.session", "the session to write; never replaced")
    add_file_options(parser, electrodes=False)

    add, usual = (
        parser.add_argument_group("with --protocol connectivity").add_argument,
        Connectivity(),
    )
    add(
        "--pairs",
        type=names,
        metavar="A-B,C-D",
        help=f"pairs of electrodes; default: {','.join(usual.pairs)}",
    )
    add("--measure", choices=MEASURES, help=f"the index to feed back; default: {usual.measure}")
    for key, (low, high) in RANGES.items():
        value = getattr(usual, key)
        kind = number(type(value), low, high)
        add(
            f"--{key.replace('_', '-')}",
            type=kind,
            metavar="N",
            help=f"{_CONNECTIVITY_HELP[key]}; default: {value:g}",
        )


def _connectivity(arguments: Namespace) -> Connectivity | None:
    keys = (each.name for each in fields(Connectivity))
    given = {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    if not given:
        return None
    if arguments.protocol != "connectivity":
        raise InputError(f"--{next(iter(given)).replace('_', '-')} needs --protocol connectivity.")
    try:
        return Connectivity(**given)
    except ValueError as problem:
        raise InputError(f"--pairs: {problem}.") from None


def _source(given: str | None, device: "Device | None") -> str:
    if given is not None:
        return given
    if device is None:
        raise InputError("name the EEG with --source, or a device's folder with --root.")
    if not (source := device.settings().source):
        raise InputError(
            f"{device.root}: the device has no source. "
            "Give --source, or set one with `volition setup --source S`."
        )
    return source


def session_request(
    arguments: Namespace, stimulator: str | None = "sim", **own: Any
) -> "SessionRequest":
    from ....runtime.device.folder import open_device
    from ....runtime.session.request import SessionRequest
    from ..terminal.playback import open_playback

    if arguments.screen and arguments.fast:
        raise InputError("--screen is for a person, who cannot follow --fast. Leave one out.")
    if arguments.screen_port is not None and not arguments.screen:
        raise InputError("--screen-port needs --screen.")
    if arguments.tracing and not arguments.screen:
        raise InputError("--tracing needs --screen.")
    if arguments.attempts and arguments.protocol == "connectivity":
        raise InputError("connectivity has no attempts. Set its length with --feedback-s.")
    if not arguments.output.exists():  # the log's writer refuses one that does, with no race
        check_output(arguments.output)
    device = open_device(arguments.root) if arguments.root else None
    source = _source(arguments.source, device)
    if stimulator is None:
        # With another source than the device's own, its stimulator is driven only when named.
        as_set_up = device and arguments.source is None
        stimulator = device.settings().wiring().stimulator if device and as_set_up else "sim"
    facts = file_facts(arguments)
    if not source.startswith("file:") and facts != type(facts)(facts.electrodes):
        raise InputError(f"--rate, --unit, --events and the like describe a file, not {source}.")
    shared = ("output", "protocol", "electrodes", "fast", "joint", "lsl_out", "attempts")
    return SessionRequest(
        **{key: getattr(arguments, key) for key in shared},
        source=source,
        stimulator=stimulator,
        open_file=partial(open_playback, facts=facts),
        seed=arguments.seed,
        waits=arguments.screen,
        connectivity=_connectivity(arguments),
        tracing=arguments.tracing,
        duration_s=arguments.duration,
        device=device,
        **own,
    )


def session_result(request: "SessionRequest", tallies: "dict[Path, Tally]") -> Reply:
    """The figures are the last session's. There are earlier ones if the patient tried again."""
    from ...describe.models_and_sessions import tally_text

    *earlier, output = tallies
    tally = tallies[output]
    if tally.missed_deadlines > _TOO_MANY_MISSED * tally.ticks:
        warn(
            [
                f"{tally.missed_deadlines} of {tally.ticks} ticks were too late to stimulate. "
                "Close other programs, and set a USB dongle's latency timer to 1 ms"
            ]
        )
    unwired = request.calibration or request.protocol == "connectivity" or tally.readings.last
    if tally.fault:
        say(f"volition: {'recording' if unwired else 'stimulation'} stopped: {tally.fault}")
    stimulator = "none" if unwired else request.stimulator
    words = {"none": "no stimulation", "sim": "simulated stimulator"}.get(stimulator, stimulator)
    figures = {
        "session": str(output),
        "earlier_sessions": list(map(str, earlier)),
        "stimulator": stimulator,
        **tally.figures(),
    }
    text = f"Wrote {', '.join(map(str, tallies))} ({words})\n{tally_text(tally)}"
    return Reply(figures, text, status=1 if tally.fault else 0)
