"""Check everything that a session needs, and say how to mend what is wrong.

It never stimulates, and it leaves the ports alone while the device is in a session. Fit the cap
first, since it measures the electrodes.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from ....hw.stimulators import STIMULATORS
from ....runtime.choices import SOURCES
from ...wording import table
from ..console import Reply
from ..options.common import names, number

EXAMPLE = "volition doctor --source cyton:/dev/ttyUSB0 --electrodes FC3,FC4,C3,Cz,C4,CP3,CPz,CP4"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--root",
        type=Path,
        metavar="DIR",
        help="the device's folder, whose settings are the defaults",
    )
    add("--source", metavar="SOURCE", help=f"the EEG to check: {SOURCES}")
    add("--electrodes", type=names, metavar="A,B", help="a board's inputs in order; - if unused")
    add("--stim", metavar="STIM", help=f"the stimulator to check: {STIMULATORS}")
    add(
        "--duration",
        type=number(float, 1, 60),
        default=3.0,
        metavar="SECONDS",
        help="of EEG to measure; default: 3",
    )


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.folder import open_device
    from ...doctor.run import Checkup, examine

    device = open_device(arguments.root) if arguments.root else None
    checkup = Checkup(
        device, arguments.source, arguments.electrodes, arguments.stim, arguments.duration
    )
    findings = list(examine(checkup))
    rows: list[tuple[str, str, str]] = []
    for each in findings:
        rows.append((each.verdict, each.check, each.found))
        if each.remedy:
            rows.append(("", "", each.remedy))
    failed = sum(each.verdict == "failed" for each in findings)
    warnings = sum(each.verdict == "warning" for each in findings)
    figures = {"checks": list(map(asdict, findings)), "failed": failed, "warnings": warnings}
    return Reply(figures, f"{table(rows)}\n{failed} failed, {warnings} warning(s)", min(failed, 1))
