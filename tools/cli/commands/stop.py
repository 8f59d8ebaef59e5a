"""Have the running service stop a session."""

from argparse import ArgumentParser, Namespace

from ..console import Reply
from ..options.common import add_root

EXAMPLE = "volition stop --root device"


def add_arguments(parser: ArgumentParser) -> None:
    add_root(parser)


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.folder import open_device
    from ....runtime.service.control_socket import ask

    reply = ask(open_device(arguments.root), "stop")
    return Reply(reply, "Stopped.")
