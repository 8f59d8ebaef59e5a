"""On the device: the forced command of a therapist's ssh key.

It serves push, pull, status and rollback as SSH_ORIGINAL_COMMAND asks, and nothing else.
"""

import os
import sys
from argparse import ArgumentParser, Namespace

from ..console import Reply
from ..options.common import add_root

EXAMPLE = "SSH_ORIGINAL_COMMAND=status volition gate --root device"


def add_arguments(parser: ArgumentParser) -> None:
    add_root(parser)


def run(arguments: Namespace) -> Reply:
    from ....runtime.device.folder import open_device
    from ....runtime.service.ssh_gate import answer

    request = os.environ.get("SSH_ORIGINAL_COMMAND", "")
    answer(open_device(arguments.root), request, sys.stdin.buffer, sys.stdout.buffer)
    return Reply({}, "")
