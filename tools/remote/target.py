"""Does one thing to each of several devices, however they are reached."""

import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ...errors import InputError, VolitionError
from ..cli.console import Reply, say
from ..cli.options.common import number

if TYPE_CHECKING:
    from ...runtime.device.stored_sessions import Stored

Outcome = tuple[dict[str, Any], str]  # the figures, with `error` after a failure, and the words


class Target(Protocol):
    def push(self, data: bytes) -> dict[str, Any]: ...
    def rollback(self) -> dict[str, Any]: ...
    def status(self) -> dict[str, Any]: ...
    def sessions(self) -> list[dict[str, Any]]: ...
    def fetch(self, session: "Stored") -> Iterator[bytes]: ...
    def confirm(self, digests: list[str]) -> None: ...


def add_targets(
    parser: ArgumentParser, *, root: bool = False, wait: bool = False, patient: bool = True
) -> None:
    add = parser.add_argument
    kinds = "ssh://[user@]host[:port], an exchange folder, or a device's own folder"
    add("targets", nargs="*" if root else "+", metavar="TARGET", help=kinds)
    add("--ssh-config", type=Path, metavar="FILE", help="ssh's settings; default: ~/.ssh/config")
    add("--identity", type=Path, metavar="FILE", help="your private ssh key")
    parser.set_defaults(root=None, wait=0.0, patient=None)
    if root:
        add("--root", type=Path, metavar="DIR", help="the device's folder, in place of TARGET")
    if wait:
        seconds = number(float, 0, 86400)
        add(
            "--wait",
            type=seconds,
            default=0.0,
            metavar="SECONDS",
            help="how long to wait for a folder's receipt; default: 0",
        )
    if patient:
        add("--patient", metavar="ID", help="the patient's code, in a folder that serves several")


def for_each(arguments: Namespace, act: Callable[[Target], Outcome]) -> Reply:
    from ...runtime.device.folder import open_device

    if bool(arguments.root) == bool(arguments.targets):
        raise InputError("give either a TARGET or --root DIR.")
    if arguments.root:
        open_device(arguments.root)
    for path in (arguments.ssh_config, arguments.identity):
        if path and not path.exists():
            raise InputError(f"{path}: no such file. Check the path.")
    results, texts = [], []
    for name in dict.fromkeys(arguments.targets or [str(arguments.root)]):
        try:
            figures, text = act(_open(name, arguments))
        except VolitionError as error:
            figures, text = {"error": str(error)}, ""
        except OSError as error:
            figures, text = {"error": f"{error.filename or 'a file'}: {error.strerror}"}, ""
        except (KeyError, OverflowError, TypeError, ValueError) as error:
            why = f"its answer is damaged, or not from this version of Volition ({error})."
            figures, text = {"error": why}, ""
        if "error" in figures:
            say(f"volition: {name}: {str(figures['error']).removeprefix(f'{name}: ')}")
        results.append(figures | {"target": name, "ok": "error" not in figures})
        texts += [f"{name}: {text}"] if text else []
    top = results[0] if len(results) == 1 else {}
    failed = not all(each["ok"] for each in results)
    return Reply(top | {"results": results}, "\n".join(texts), int(failed))


def receipt_outcome(receipt: dict[str, Any]) -> Outcome:
    if receipt["outcome"] == "refused":
        return receipt | {"error": f"refused: {receipt['message']}"}, ""
    verdict = "Only queued" if receipt["outcome"] == "queued" else "Done"
    return receipt, f"{verdict}: {receipt['message']}"


def is_address(name: str) -> bool:
    """A scheme has two letters or more, so E://stick is a folder."""
    return "://" in name[2:]


def _open(name: str, arguments: Namespace) -> Target:
    from ...runtime.device.folder import Device, open_device
    from ...runtime.device.operations import LocalTarget
    from .exchange_folder import FolderTarget
    from .ssh import ssh_target

    target: Target
    if re.fullmatch("[A-Za-z]:", name) and os.name == "nt":
        name += "/"  # or it would mean the folder last used on that drive
    if is_address(name):
        target = ssh_target(name, arguments.ssh_config, arguments.identity)
    elif not os.path.isdir(name):
        raise InputError("no such folder. Plug the stick in, or write ssh://[user@]host[:port].")
    elif (device := Device(Path(name))).settings_path.exists() and device.bundles.exists():
        target = LocalTarget(open_device(device.root))
    else:
        return FolderTarget(Path(name), arguments.patient, arguments.wait)
    if arguments.patient and (found := target.status()["patient"]) != arguments.patient:
        raise InputError(f"this device is {found}'s, not {arguments.patient}'s. Check the target.")
    return target
