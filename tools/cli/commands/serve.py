"""The device's service. It starts disarmed, and waits for the patient.

It prints the address of the patient's screen. Its source and stimulator come
from the device's settings. It installs what arrives in the inbox or the
exchange folder, and keeps the day's dose.
"""

from argparse import ArgumentParser, Namespace

from ..console import Reply, say
from ..options.common import add_root

EXAMPLE = "volition serve --root device"


def add_arguments(parser: ArgumentParser) -> None:
    add_root(parser)


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.folder import open_device
    from ....runtime.main import serve
    from ..terminal.playback import open_playback

    serve(open_device(arguments.root), open_playback, say)
    return Reply({"stop_reason": "shutdown"}, "")
