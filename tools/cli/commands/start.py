"""Have the running service start a session."""

from argparse import ArgumentParser, Namespace

from ..console import Reply
from ..options.common import add_root

EXAMPLE = "volition start --root device"


def add_arguments(parser: ArgumentParser) -> None:
    add_root(parser)


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.folder import open_device
    from ....runtime.service.control_socket import ask

    reply = ask(open_device(arguments.root), "start")
    return Reply(reply, f"Started {reply['session']}")
