"""One interface to a device, whether it is reached by ssh, an exchange folder or its own folder."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ...errors import InputError
from ...runtime.device.folder import Device, open_device
from ...runtime.device.operations import LocalTarget
from ...runtime.device.reports import ShownMark
from ...runtime.device.stored_sessions import Stored
from .exchange_folder import FolderTarget
from .ssh import ssh_target


class Target(Protocol):
    """Answers are the device's JSON, unchecked: it may run another version of Volition."""

    def push(self, data: bytes) -> dict[str, Any]: ...
    def rollback(self) -> dict[str, Any]: ...
    def status(self) -> dict[str, Any]: ...
    def mark_shown(self, mark: ShownMark) -> None: ...
    def sessions(self) -> list[dict[str, Any]]: ...
    def fetch(self, session: Stored) -> Iterator[bytes]: ...
    def confirm(self, digests: list[str]) -> None: ...


@dataclass(frozen=True)
class TargetOptions:
    patient: str | None = None  # chooses a mailbox in a folder; any other device must be theirs
    wait_s: float = 0.0  # for a receipt in a folder
    ssh_config: Path | None = None
    identity: Path | None = None  # a private ssh key


def is_address(name: str) -> bool:
    """A scheme has two letters or more, so E://stick is a folder."""
    return "://" in name[2:]


def open_target(name: str, options: TargetOptions) -> Target:
    target: Target
    if re.fullmatch("[A-Za-z]:", name) and os.name == "nt":
        name += "/"  # or it would mean the folder last used on that drive
    if is_address(name):
        target = ssh_target(name, options.ssh_config, options.identity)
    elif not os.path.isdir(name):
        raise InputError("no such folder. Plug the stick in, or write ssh://[user@]host[:port].")
    elif (device := Device(Path(name))).settings_path.exists() and device.bundles.exists():
        target = LocalTarget(open_device(device.root))
    else:
        return FolderTarget(Path(name), options.patient, options.wait_s)
    if options.patient and (found := target.status()["patient"]) != options.patient:
        raise InputError(f"this device is {found}'s, not {options.patient}'s. Check the target.")
    return target


def devices_at(target: Target) -> list[Target]:
    """A target for each device. An exchange folder may have heard from several, or from none."""
    return list(target.each_device()) if isinstance(target, FolderTarget) else [target]
