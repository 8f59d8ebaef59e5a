"""Runs every check that applies to a set-up. One that fails does not stop the others."""

import contextlib
import os
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import VolitionError
from ...hw.stimulators import Wiring
from ...runtime.device.folder import Device
from ...runtime.guard.client import Guarded
from .device import active_detector, check_clock, check_folder
from .eeg import check_source
from .finding import Finding, judge
from .host import check_library, check_port, check_strict_gpiod, check_timer

_SOURCE_LIBRARIES = {"cyton": None, "brainflow": "brainflow", "lsl": "pylsl"}


@dataclass(frozen=True)
class Checkup:
    """What to check. The device's settings fill in whatever is None."""

    device: Device | None = None
    source: str | None = None
    electrodes: Sequence[str] | None = None
    stimulator: str | None = None
    seconds: float = 3.0  # of EEG
    system: Path = Path("/")  # the root that holds /sys


def examine(checkup: Checkup) -> Iterator[Finding]:
    device, wiring = checkup.device, Wiring(checkup.stimulator) if checkup.stimulator else None
    if device:
        settings = device.settings()
        if checkup.stimulator or settings.stimulator:
            wiring = settings.wiring(checkup.stimulator)
        usual = [name.strip() for name in settings.electrodes.split(",") if name.strip()] or None
        checkup = replace(
            checkup,
            source=checkup.source or settings.source,
            electrodes=checkup.electrodes or usual,
        )
    _ = wiring and wiring.traits  # a misspelt stimulator is bad usage, and is refused at once

    yield check_library("onnxruntime")
    try:
        yield check_clock(device)
        yield from check_folder(device) if device else ()
    except VolitionError as error:
        yield Finding("state", "failed", str(error))
    with contextlib.ExitStack() as held:
        if device:
            with device.lock("state", wait=True):  # no session can begin while this is held
                free = held.enter_context(device.lock("session"))
            if not free:
                found = "a session is running, so the source and stimulator were left alone"
                yield Finding("ports", "warning", found, "Run this again once it has ended.")
                return
        yield from _source(checkup)
        yield from _stimulator(wiring, checkup)


def _unnamed(check: str, option: str, checkup: Checkup) -> Finding:
    if checkup.device:
        return Finding(check, "failed", "none is set", f"Set one with `volition setup {option}`.")
    return Finding(check, "warning", "not checked", f"Name one with {option}, or give --root.")


def _passes(finding: Finding) -> Generator[Finding, None, bool]:
    yield finding
    return finding.verdict != "failed"


def _source(checkup: Checkup) -> Iterator[Finding]:
    spec = checkup.source or ""
    kind, _, detail = spec.partition(":")
    if not spec:
        yield _unnamed("source", "--source S", checkup)
    elif kind == "sim" or (kind == "file" and os.path.isfile(os.path.expanduser(detail))):
        yield Finding("source", "warning", f"{spec} is no live EEG", "For therapy, name a board.")
    elif kind not in _SOURCE_LIBRARIES or not detail:
        remedy = "Use cyton:PORT, brainflow:BOARD[:PORT], lsl:NAME, sim or file:PATH."
        yield Finding("source", "failed", f"there is no {spec!r}", remedy)
    else:
        library = _SOURCE_LIBRARIES[kind]
        if library and not (yield from _passes(check_library(library))):
            return
        port = detail if kind == "cyton" else ""
        if kind == "brainflow" and not detail.lower().startswith("playback"):
            port = detail.partition(":")[2]
        if port and not (yield from _passes(check_port("source port", port))):
            return
        # First, since the Cyton's driver shortens the timer where it can.
        yield from check_timer("source timer", port, checkup.system) if port else ()
        detector = active_detector(checkup.device) if checkup.device else None
        yield from check_source(spec, checkup.electrodes, checkup.seconds, detector)


def _stimulator(wiring: Wiring | None, checkup: Checkup) -> Iterator[Finding]:
    if wiring is None:
        yield _unnamed("stimulator", "--stim T", checkup)
        return
    if wiring.kind == "sim":
        yield Finding(
            "stimulator", "warning", "sim drives nothing", "For therapy, name a real one."
        )
        return
    pin = wiring.stop_switch_pin
    if pin is None and not wiring.traits.reports_stop:
        remedy = "Wire one to GPIO, and name it with `volition setup --stop-switch PIN`."
        yield Finding("stop switch", "failed", f"{wiring.kind} reports none of its own", remedy)
    if wiring.kind == "gpio":
        yield check_strict_gpiod(wiring.gpio_library, checkup.system)
    elif (yield from _passes(check_port("stimulator port", wiring.address))):
        yield from check_timer("stimulator timer", wiring.address, checkup.system)
    else:
        return  # if another program has the port, our handshake would stop its stimulator
    uses_pins = wiring.kind == "gpio" or pin is not None
    if uses_pins and not (yield from _passes(check_library(wiring.gpio_library))):
        return
    try:
        # With no limits and no trains, the guard would refuse any pulse.
        with contextlib.closing(Guarded(wiring, [], 0)) as guarded:
            guarded.wait_until_ready()
    except VolitionError as error:
        yield Finding("stimulator", "failed", str(error))
        return
    answers = wiring.traits.pulsed
    yield judge(
        "stimulator",
        answers,
        f"{wiring.stimulator} " + ("answers" if answers else "opens, but cannot answer"),
        "Check by eye that its output is off, and its dial as prescribed.",
        "warning",
    )
    if pin is not None:
        yield Finding("stop switch", "ok", f"closed, on GPIO {pin}")
    elif wiring.traits.reports_stop:
        yield Finding("stop switch", "ok", "the stimulator has its own, which was not tried")
