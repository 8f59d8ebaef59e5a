"""Titration at a terminal: keys in, leases out, and every step in a log."""

import contextlib
import json
import os
import select
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from ....errors import FaultError
from ....hw.stimulators.lease import Stimulator
from ....runtime.core.titration import Titration

KEYS = "+ and - change the current. Hold the space bar to stimulate. Any other key ends."
_EVERY_S = 0.03


def titrate(titration: Titration, stimulator: Stimulator, log: Callable[..., None]) -> float:
    """The last current that was given."""
    given_ma, on, remark, shown = 0.0, False, "", ""
    with _single_keys() as keyboard:
        while True:
            keys = (
                os.read(keyboard, 4096) if select.select([keyboard], [], [], _EVERY_S)[0] else None
            )
            # Keys that come in a lump were pasted or held up, and count as one.
            if keys is not None:
                remark = ""
                if not keys or keys.strip(b" +=-_"):
                    break
                if keys[-1:] == b" ":
                    titration.key(time.monotonic())
                elif keys[-1:] in b"+=":
                    remark = titration.up() or ""
                else:
                    titration.down()
            if (pulses := titration.pulses(time.monotonic())) is None:
                stimulator.off()
                if on:
                    log(event="off")
            else:
                if not on:  # before the first pulse: nobody is stimulated off the record
                    given_ma = titration.current_ma
                    log(event="on", current_ma=given_ma)
                stimulator.renew(pulses)
            on = pulses is not None
            line = f"{titration.current_ma:5g} mA  {'STIMULATING' if on else 'off':11}  {remark:40}"
            if line != shown:
                print(f"\r{(shown := line)}", end="", file=sys.stderr, flush=True)
    stimulator.off()
    print(file=sys.stderr)
    return given_ma


@contextlib.contextmanager
def titration_log(
    path: Path, titration: Titration, stimulator: str
) -> Iterator[Callable[..., None]]:
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with open(
        os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), "a", encoding="utf-8"
    ) as file:

        def log(**facts: object) -> None:
            at = datetime.now().astimezone().isoformat(timespec="milliseconds")
            file.write(json.dumps({"at": at, **facts}) + "\n")
            file.flush()
            os.fsync(file.fileno())

        log(event="begin", format=1, stimulator=stimulator, ceiling=asdict(titration.ceiling))
        try:
            yield log
        except FaultError as fault:
            log(event="fault", fault=str(fault))
            raise
        finally:
            log(event="end")


@contextlib.contextmanager
def _single_keys() -> Iterator[int]:
    import termios
    import tty

    keyboard = sys.stdin.fileno()
    before = termios.tcgetattr(keyboard)
    tty.setraw(keyboard)  # this also drops whatever was typed ahead; Ctrl-C is then just a key
    try:
        yield keyboard
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, before)
