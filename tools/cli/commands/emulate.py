"""Pretend to be a board or a stimulator, on a pseudo-terminal. Linux and macOS only.

The first line of standard output is the port to give to --source or --stim.
What would reach a patient is shown on standard error. Type a fault's name to
bring it about, or `help` for the names. Ctrl-C ends it, and so does `unplug`.
The status is 1 if the host broke the protocol.
"""

import contextlib
import json
import math
import os
import select
import signal
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from ....errors import InputError
from ....files import check_output
from ....hw.emulators.port import PORT_FAULTS, Emulator, Port
from ...emulate import Watch, no_such_fault
from ..console import Reply, say
from ..options.common import names, number
from ..options.recording import add_file_options, file_facts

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
    add("--log", type=Path, metavar="FILE", help="write every event, as JSON lines")
    add("--play", type=Path, metavar="REC", help="cyton: a recording, not a simulated patient")
    add("--electrodes", type=names, metavar="A,B", help="cyton: the channel on each input")
    add_file_options(parser, electrodes=False, events=False)
    add("--daisy", action="store_true", help="cyton: 16 inputs at 125 Hz")


def run(arguments: Namespace) -> Reply:
    if os.name != "posix":
        raise InputError("an emulator needs a pseudo-terminal: use Linux, macOS or WSL.")
    emulator, electrodes = _emulator(arguments)
    faults = emulator.faults | PORT_FAULTS
    for _, name in arguments.fault:
        if name not in faults:
            raise InputError(no_such_fault(name, faults))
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
        watch = Watch(emulator, port, log, arguments.fault)
        with contextlib.suppress(KeyboardInterrupt):
            watch.bring_due_faults()
            _announce(arguments, port.path, electrodes)
            for typed in _typed_lines():
                watch.step(typed)
                if watch.unplugged or time.monotonic() - watch.started_s >= arguments.duration:
                    break
        port.close()
        watch.report(last=True)
    status = int(watch.violated)
    if arguments.json:
        raise SystemExit(status)  # its one object has been printed
    return Reply({}, "", status)


def _emulator(arguments: Namespace) -> tuple[Emulator, tuple[str, ...]]:
    if arguments.device == "cyton":
        from ....hw.emulators.cyton import CytonEmulator
        from ...emulate import cyton_tape

        tape = cyton_tape(
            arguments.play, arguments.electrodes, arguments.daisy, file_facts(arguments)
        )
        return CytonEmulator(tape, arguments.daisy), tape.channels
    if arguments.play or arguments.electrodes or arguments.daisy:
        raise InputError("--play, --electrodes and --daisy go only with cyton. Leave them out.")
    from ....hw.emulators import rehamove3, rehastim2, relay

    stimulators: dict[str, Emulator] = {
        "rehastim2": rehastim2.RehaStim2Emulator(),
        "rehamove3": rehamove3.RehaMove3Emulator(),
        "relay": relay.RelayEmulator(),
    }
    return stimulators[arguments.device], ()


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


def _timed_fault(text: str) -> tuple[float, str]:
    name, at, seconds = text.partition("@")
    return _SECONDS(seconds) if at else 0.0, name
