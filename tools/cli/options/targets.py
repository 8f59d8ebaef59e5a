"""The options that name devices, and the loop that does one thing to each and reports on it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....errors import InputError, VolitionError
from ..console import Reply, say, warn
from .common import number

if TYPE_CHECKING:
    from ...operations.devices import Delivery, DeviceStatus
    from ...remote.target import Target


@dataclass(frozen=True)
class TargetReply:
    figures: dict[str, Any]
    text: str = ""
    error: str | None = None
    shows: Sequence["DeviceStatus"] = ()  # both the figures and the text hold their reports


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


def for_each(
    arguments: Namespace, act: Callable[["Target"], TargetReply], *, each_patient: bool = False
) -> Reply:
    """One target's failure does not stop the rest. `each_patient` splits a shared folder."""
    results, texts = [], []
    shown: list[DeviceStatus] = []
    for name in _target_names(arguments):
        for reply in _replies(name, arguments, act, each_patient):
            error = {} if reply.error is None else {"error": reply.error}
            if error:
                say(f"volition: {name}: {str(reply.error).removeprefix(f'{name}: ')}")
            results.append(reply.figures | error | {"target": name, "ok": not error})
            texts += [f"{name}: {reply.text}"] if reply.text else []
            shown += reply.shows
    top = results[0] if len(results) == 1 else {}
    failed = not all(each["ok"] for each in results)
    return Reply(
        top | {"results": results},
        "\n".join(texts),
        int(failed),
        once_printed=lambda: _mark_shown(shown),
    )


def delivery_reply(delivery: "Delivery") -> TargetReply:
    from ...operations.devices import DeliveryOutcome

    if delivery.outcome is DeliveryOutcome.REFUSED:
        return TargetReply(delivery.receipt, error=delivery.error)
    verdict = "Only queued" if delivery.outcome is DeliveryOutcome.QUEUED else "Done"
    return TargetReply(delivery.receipt, f"{verdict}: {delivery.message}", delivery.error)


def _target_names(arguments: Namespace) -> list[str]:
    from ....runtime.device.folder import open_device

    if bool(arguments.root) == bool(arguments.targets):
        raise InputError("give either a TARGET or --root DIR.")
    if arguments.root:
        open_device(arguments.root)
    for path in (arguments.ssh_config, arguments.identity):
        if path and not path.exists():
            raise InputError(f"{path}: no such file. Check the path.")
    return list(dict.fromkeys(arguments.targets or [str(arguments.root)]))


def _replies(
    name: str, arguments: Namespace, act: Callable[["Target"], TargetReply], each_patient: bool
) -> Iterator[TargetReply]:
    from ...operations.devices import clear_errors, each_device, reach
    from ...remote.target import TargetOptions

    options = TargetOptions(
        arguments.patient, arguments.wait, arguments.ssh_config, arguments.identity
    )
    try:
        target = reach(name, options)
        targets = each_device(target) if each_patient else [target]
    except VolitionError as error:
        yield TargetReply({}, error=str(error))
        return
    for each in targets:
        try:
            with clear_errors():  # putting a damaged answer into words may fail too
                reply = act(each)
        except VolitionError as error:
            reply = TargetReply({}, error=str(error))
        yield reply


def _mark_shown(statuses: Sequence["DeviceStatus"]) -> None:
    from ...operations.devices import mark_shown

    for status in statuses:
        try:
            mark_shown(status)
        except VolitionError as error:
            options = " ".join(f"--seen {each.name}" for each in status.reports)
            lost = f"{status.patient}'s device was not told that you have seen this ({error})"
            warn([f"{lost}. To lift the suspension, prescribe with `{options}`."])
