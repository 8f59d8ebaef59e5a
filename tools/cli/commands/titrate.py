"""Find the current to prescribe, by stepping it up from zero by hand.

It flows only while the space bar is held, within the device's limits and
behind the guard. Every train is logged in the device's folder.
"""

import sys
import time
from argparse import ArgumentParser, Namespace

from ....errors import FaultError, InputError
from ..console import Reply, say, warn
from ..options.common import add_root, number

EXAMPLE = "volition titrate --root device --channel 1 --pulse-width-us 150 --frequency-hz 40"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add_root(parser)
    add("--stim", metavar="STIM", help="the stimulator; default: the device's own")
    add(
        "--channel",
        type=number(int, 1, 8),
        default=1,
        metavar="N",
        help="the stimulator's channel; default: 1",
    )
    add(
        "--pulse-width-us",
        type=number(int, 20, 500),
        default=150,
        metavar="N",
        help="the width of a pulse; default: 150",
    )
    add(
        "--frequency-hz",
        type=number(float, 1, 100),
        default=40.0,
        metavar="N",
        help="pulses a second; default: 40",
    )
    add(
        "--no-patient", action="store_true", help="nobody is connected, so no stop switch is needed"
    )


def run(arguments: Namespace) -> Reply:
    from ....runtime.core.dose import Dose
    from ....runtime.core.titration import MOST_TRAINS
    from ....runtime.device.folder import open_device
    from ....runtime.orders.limits import caveats
    from ....runtime.session.arming import check_arming, open_stimulator, titration_within_limits
    from ..terminal.titrate import KEYS, titrate, titration_log

    device = open_device(arguments.root)
    wiring = device.settings().wiring(arguments.stim)
    titration = titration_within_limits(
        device, wiring, arguments.channel, arguments.pulse_width_us, arguments.frequency_hz
    )
    check_arming(wiring, person=not arguments.no_patient)
    if not sys.stdin.isatty():
        raise InputError("titration is by hand, and needs a terminal with a keyboard.")
    if suspended := device.state().suspended:
        warn([f"therapy is suspended: {suspended}"])

    ceiling = titration.ceiling
    dose = Dose(MOST_TRAINS, {"titration": ceiling})
    warn(caveats(wiring, dose))
    path = device.root / "titrations" / f"{time.strftime('%Y%m%d-%H%M%S')}.jsonl"
    with device.lock("session") as free:
        if not free:
            raise FaultError("a session is running. Stop it first.")
        with (
            open_stimulator(wiring, dose, device) as stimulator,
            titration_log(path, titration, wiring.stimulator) as log,
        ):
            say(KEYS)
            current_ma = titrate(titration, stimulator, log)
    found = {
        "channel": ceiling.channel,
        "current_ma": current_ma,
        "pulse_width_us": ceiling.pulse_width_us,
        "frequency_hz": ceiling.frequency_hz,
    }
    lines = [f"{key} = {value:g}" for key, value in found.items()]
    text = "\n".join(["The last train, for the prescription:", *lines])
    figures = found | {"trains": titration.trains, "log": str(path)}
    return Reply(figures, text if titration.trains else "Nothing was given.")
