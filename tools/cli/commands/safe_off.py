"""Switch all outputs off, whatever state the service, its guard or its settings are in.

It ends the guard, so a running session stops with a fault. With no option,
it does so for every guard of this user.
"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ....errors import InputError
from ..console import Reply

EXAMPLE = "volition safe-off --root device"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--root",
        type=Path,
        metavar="DIR",
        help="the device's folder, whose settings name its stimulator",
    )
    parser.add_argument("--stim", metavar="STIM", help="this stimulator, as in relay:/dev/ttyUSB1")


def run(arguments: Namespace) -> Reply:
    if os.name != "posix":
        raise InputError("safe-off needs Linux. Run it on the device, or use the stop switch.")
    from ....runtime.guard.safe_off import safe_off

    found = safe_off(arguments.root, arguments.stim)
    lines = [
        f"{name}: NOT OFF ({trouble}). Switch it off by hand."
        if trouble
        else f"{name}: told to stop"
        for name, trouble in found.items()
    ]
    nothing = "No stimulator is named, and no guard is running. Name one with --stim."
    failed = any(found.values())  # with nothing to switch off, nothing has failed
    outputs = [{"stimulator": name, "trouble": trouble} for name, trouble in found.items()]
    return Reply({"outputs": outputs}, "\n".join(lines) or nothing, status=int(failed))
