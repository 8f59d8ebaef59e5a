"""Prepare a device's folder, or change its settings and keys.

Run again, it changes only what is named. The current limit is zero until set.
"""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path

from ....hw.stimulators import STIMULATORS
from ....runtime.choices import SOURCES
from ..console import Reply
from ..options.common import add_root, names, number

EXAMPLE = "volition setup --root device --patient p-017 --trust clinic.key.pub --max-current-ma 25"
_SETTINGS = (
    "patient",
    "max_current_ma",
    "source",
    "stimulator",
    "electrodes",
    "exchange",
    "stop_switch_pin",
    "heartbeat_pin",
    "joint",
    "button_pin",
    "light_pin",
    "low_battery_pin",
    "screen_on_network",
)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add_root(parser)
    add("--patient", metavar="ID", help="the patient's code, as in prescriptions")
    add(
        "--trust",
        type=Path,
        action="append",
        default=[],
        metavar="KEY.pub",
        help="a therapist's public key; may be repeated",
    )
    add(
        "--revoke",
        action="append",
        default=[],
        metavar="KEY.pub",
        help="a key or its fingerprint, to refuse for good; may be repeated",
    )
    add(
        "--max-current-ma",
        type=number(float, 0, 130),
        metavar="N",
        help="the most that may be prescribed; 0 until set",
    )
    add("--source", metavar="SOURCE", help=f"where `serve` takes EEG from: {SOURCES}")
    add("--stim", dest="stimulator", metavar="STIM", help=f"what `serve` drives: {STIMULATORS}")
    add(
        "--electrodes",
        type=lambda text: ",".join(names(text)),
        metavar="A,B",
        help="a board's inputs in order; - if unused",
    )
    add(
        "--stop-switch",
        dest="stop_switch_pin",
        type=number(int, 0, 27),
        metavar="PIN",
        help="the stop switch's GPIO number; 0 for none",
    )
    add(
        "--heartbeat",
        dest="heartbeat_pin",
        type=number(int, 0, 27),
        metavar="PIN",
        help="the heartbeat's GPIO number; 0 for none",
    )
    for name in ("button", "light", "low-battery"):
        pin = f"{name.replace('-', '_')}_pin"
        add(
            f"--{name}",
            dest=pin,
            type=number(int, 0, 27),
            metavar="PIN",
            help="its GPIO number, for use with no screen; 0 for none",
        )
    add(
        "--screen-on-network",
        action=BooleanOptionalAction,
        help="let a paired tablet use the screen",
    )
    add("--joint", metavar="SENSORS", help="motion sensors, as for `run`")
    add("--exchange", type=_absolute, metavar="DIR", help="a USB stick or synced folder")
    add("--reset-clock", action="store_true", help="forget a date that was wrongly in the future")


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.folder import Device
    from ....runtime.device.setup import set_up
    from ....runtime.device.status import status
    from ...describe.orders import status_text
    from ...operations.keys import named_fingerprint, public_fingerprint

    device = Device(arguments.root)
    set_up(
        device,
        {key: value for key in _SETTINGS if (value := getattr(arguments, key)) is not None},
        trust=[public_fingerprint(path) for path in arguments.trust],
        revoke=[named_fingerprint(text) for text in arguments.revoke],
        reset_clock=arguments.reset_clock,
    )
    figures = status(device)
    return Reply(figures, f"Set up {device.root}\n{status_text(figures)}")


def _absolute(text: str) -> str:
    return text and str(Path(text).absolute())
