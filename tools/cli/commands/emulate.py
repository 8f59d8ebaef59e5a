"""Pretend to be a board or a stimulator, on a pseudo-terminal. Linux and macOS only.

The first line of standard output is the port to give to --source or --stim.
What would reach a patient is shown on standard error. Type a fault's name to
bring it about, `clear NAME` to take it away, `clear` to take all away, or
`help` for the names. Ctrl-C ends it, and so does `unplug`. The status is 1 if
the host broke the protocol.

A cyton plays a simulated patient who moves unprompted. With --follow, they
rest until the session's screen gives a cue, and then do as it says.
"""

import contextlib
import json
import math
import os
import select
import signal
import sys
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ....errors import InputError
from ....files import check_output
from ....hw.emulators.port import PORT_FAULTS, Emulator, Port
from ..console import Reply, say, warn
from ..options.common import names, number
from ..options.recording import add_file_options, file_facts

if TYPE_CHECKING:
    from ....hw.sources.player import Tape
    from ...emulate import FaultChange

EXAMPLE = "volition emulate rehastim2 --link /tmp/stim --fault electrode@60"

_SECONDS = number(float, 0.0, 1e6)
_LOG_START = b'{"event": '


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "device", choices=("cyton", "rehastim2", "rehamove3", "relay"), help="what to pretend to be"
    )
    add("--link", type=Path, metavar="PATH", help="a symbolic link to the port, while it lasts")
    add(
        "--duration",
        type=_SECONDS,
        default=math.inf,
        metavar="SECONDS",
        help="stop after this long",
    )
    add(
        "--fault",
        type=_timed_fault,
        action="append",
        default=[],
        metavar="NAME[@SECONDS]",
        help="at the start, or this long after it; may be repeated",
    )
    add(
        "--clear",
        type=_timed_clearing,
        action="append",
        default=[],
        metavar="NAME@SECONDS",
        help="take a fault away this long after the start; may be repeated",
    )
    add("--log", type=Path, metavar="FILE", help="write every event, as JSON lines")
    add("--play", type=Path, metavar="REC", help="cyton: a recording, not a simulated patient")
    add(
        "--follow",
        metavar="SCREEN",
        help="cyton: follow the cues at http://127.0.0.1:PORT/, or of the service in this folder",
    )
    add("--sim", metavar="KEY=VALUE,…", help="cyton: the settings of --source sim")
    add("--electrodes", type=names, metavar="A,B", help="cyton: the channel on each input")
    add_file_options(parser, electrodes=False, events=False)
    add("--daisy", action="store_true", help="cyton: 16 inputs at 125 Hz")
    add(
        "--loss",
        type=number(float, 0.0, 100.0),
        default=0.0,
        metavar="PERCENT",
        help="cyton: lose this share of the packets, at random; default: 0",
    )
    add(
        "--seed",
        type=number(int, 0, 2**32 - 1),
        default=0,
        metavar="N",
        help="cyton: which packets --loss takes; default: 0",
    )


def run(arguments: Namespace) -> Reply:
    from ...emulate import CuedTape, Monitor, find_screen, following, no_such_fault

    if os.name != "posix":
        raise InputError("an emulator needs a pseudo-terminal: use Linux, macOS or WSL.")
    emulator, tape = _emulator(arguments)
    screen = None if arguments.follow is None else find_screen(arguments.follow)
    planned = [*arguments.fault, *arguments.clear]
    faults = emulator.faults | PORT_FAULTS
    for change in planned:
        if change.fault not in faults:
            raise InputError(no_such_fault(change.fault, faults))
    if arguments.log:
        check_output(arguments.log, _LOG_START)

    with contextlib.ExitStack() as opened:
        for each in (signal.SIGTERM, signal.SIGHUP):  # so that the link is removed
            opened.callback(signal.signal, each, signal.signal(each, signal.default_int_handler))
        # Or reading the terminal would freeze an emulator that was started with `&`.
        opened.callback(
            signal.signal, signal.SIGTTIN, signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        )
        port = opened.enter_context(Port(emulator))
        if arguments.link:
            opened.enter_context(_linked(arguments.link, port.path))
        log = arguments.log and opened.enter_context(arguments.log.open("w", encoding="utf-8"))
        if screen and isinstance(tape, CuedTape):
            opened.enter_context(following(tape, screen))
        monitor = Monitor(emulator, port, planned, say, log)
        with contextlib.suppress(KeyboardInterrupt):
            monitor.make_due_changes()
            _announce(arguments, port.path, tape.channels if tape else ())
            for typed in _typed_lines():
                monitor.step(typed)
                if monitor.unplugged or time.monotonic() - monitor.started_s >= arguments.duration:
                    break
        port.close()
        monitor.report(last=True)
    status = int(monitor.violated)
    if arguments.json:
        raise SystemExit(status)  # its one object has been printed
    return Reply({}, "", status)


def _emulator(arguments: Namespace) -> tuple[Emulator, "Tape | None"]:
    follows = arguments.follow is not None
    if arguments.device == "cyton":
        from ....hw.emulators.cyton import CytonEmulator
        from ....hw.simulation.patient import parse_patient
        from ...emulate import PATIENT, CuedTape, cyton_tape

        if follows and arguments.play:
            raise InputError("a recording cannot follow cues. Give --play or --follow, not both.")
        if arguments.sim is not None and arguments.play:
            raise InputError("a recording is not simulated. Give --play or --sim, not both.")
        patient = parse_patient(arguments.sim or "", PATIENT)
        board = arguments.electrodes, arguments.daisy
        facts = file_facts(arguments)
        warnings: list[str] = []
        tape = (
            CuedTape(*board, patient)
            if follows
            else cyton_tape(arguments.play, *board, facts, warnings, patient)
        )
        warn(warnings)
        return CytonEmulator(tape, arguments.daisy, arguments.loss / 100, arguments.seed), tape
    if arguments.sim is not None:
        raise InputError("--sim goes only with cyton. Leave it out.")
    if arguments.play or follows or arguments.electrodes or arguments.daisy:
        raise InputError(
            "--play, --follow, --electrodes and --daisy go only with cyton. Leave them out."
        )
    if arguments.loss or arguments.seed:
        raise InputError("--loss and --seed go only with cyton. Leave them out.")
    from ....hw.emulators import rehamove3, rehastim2, relay

    stimulators: dict[str, Emulator] = {
        "rehastim2": rehastim2.RehaStim2Emulator(),
        "rehamove3": rehamove3.RehaMove3Emulator(),
        "relay": relay.RelayEmulator(),
    }
    return stimulators[arguments.device], None


def _announce(arguments: Namespace, path: str, electrodes: tuple[str, ...]) -> None:
    link = arguments.link and str(arguments.link)
    about = {"device": arguments.device, "port": path, "link": link, "electrodes": electrodes}
    print(json.dumps(about) if arguments.json else path, flush=True)
    use = f"{arguments.device}:{link or path}"
    use = f"--source {use} --electrodes {','.join(electrodes)}" if electrodes else f"--stim {use}"
    say(f"Emulated. Use {use}\nType `help` for its faults. Ctrl-C ends it.")


def _typed_lines() -> Iterator[str]:
    """Each line of standard input, and an empty one every 10 ms without. It never ends."""
    inputs, held = [0] if sys.stdin else [], b""
    while True:
        if select.select(inputs, [], [], 0.01)[0]:
            try:
                data = os.read(0, 1024)
            except OSError:
                data = b""
            if not data:
                inputs, data = [], b"\n"
            *lines, held = (held[-80:] + data).split(b"\n")
            yield from (line.decode(errors="replace").strip() for line in lines)
        yield ""


@contextlib.contextmanager
def _linked(link: Path, target: str) -> Iterator[None]:
    """A killed emulator's link is replaced: it leads nowhere, or to our port, its number reused."""
    if link.is_symlink() and (
        os.readlink(link) == target
        or (os.readlink(link).startswith(("/dev/pts/", "/dev/ttys")) and not link.exists())
    ):
        link.unlink()
    try:
        link.symlink_to(target)
    except OSError as error:
        raise InputError(f"{link}: {error.strerror}. Give --link another path.") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            if os.readlink(link) == target:
                link.unlink()


def _timed_fault(text: str) -> "FaultChange":
    from ...emulate import FaultChange

    name, at, seconds = text.partition("@")
    return FaultChange(_SECONDS(seconds) if at else 0.0, name)


def _timed_clearing(text: str) -> "FaultChange":
    from ...emulate import FaultChange

    name, at, seconds = text.partition("@")
    if not at:
        raise ArgumentTypeError(f"say when to clear it, as in {name}@30")
    return FaultChange(_SECONDS(seconds), name, clears=True)
