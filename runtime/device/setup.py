"""Prepares a device's folder, or changes its settings and keys. This is local, and unsigned."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...errors import InputError
from ...files import write_atomically
from .clock import read_clock
from .folder import Device, DeviceState, require_linux
from .reports import suspension_reason
from .settings import Settings, settings_text


def set_up(
    device: Device,
    changes: Mapping[str, Any],
    *,
    trust: Sequence[str] = (),
    revoke: Sequence[str] = (),
    reset_clock: bool = False,
) -> None:
    """Keys are fingerprints. All that is not named stays as it was."""
    require_linux(device.root)
    fresh = not device.settings_path.exists()
    if fresh and not ("patient" in changes and trust):
        raise InputError(f"{device.root}: a new device needs --patient and --trust.")
    old = None if fresh else device.settings()
    try:
        settings = replace(old, **changes) if old else Settings(**changes)
    except ValueError as problem:
        raise InputError(f"{problem}.") from None
    if old and old.patient != settings.patient:
        raise InputError(
            f"{device.root}: holds {old.patient}'s limits and sessions. "
            "Set another patient up in a new folder."
        )

    inside = (device.bundles, device.inbox, device.receipts, device.sessions, device.running)
    for folder in (device.root, *inside):
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o700)
    with device.lock("install", wait=True), device.lock("state", wait=True):
        state = (
            DeviceState(read_clock())
            if fresh and not device.state_path.exists()
            else device.state()
        )
        state = _with_keys(state, trust, revoke)
        device.save(_with_clock_reset(state) if reset_clock else state)
        device.keep_reserve()
        if settings != old:  # otherwise a person's own comments stay
            write_atomically(device.settings_path, settings_text(settings).encode(), private=True)


def _with_keys(state: DeviceState, trust: Sequence[str], revoke: Sequence[str]) -> DeviceState:
    if again := set(trust) & {*state.revoked, *revoke}:
        raise InputError(f"the key {again.pop()} is revoked for good. Make a new one.")
    if unknown := set(revoke) - {*state.trusted, *state.revoked}:
        raise InputError(
            f"the key {unknown.pop()} is not one of this device's: {', '.join(state.trusted)}."
        )
    trusted = [key for key in dict.fromkeys((*state.trusted, *trust)) if key not in revoke]
    revoked = dict.fromkeys((*state.revoked, *revoke))
    # A revoked key's last order still counts as the newest, so that no older one can lift its
    # suspension. Its date is cut back to now, or a stolen key could block every later order.
    now_s = read_clock().wall_s
    newest_s = {
        key: min(signed_s, now_s) if key in revoke else signed_s
        for key, signed_s in state.newest_s.items()
    }
    return replace(state, trusted=tuple(trusted), revoked=tuple(revoked), newest_s=newest_s)


def _with_clock_reset(state: DeviceState) -> DeviceState:
    """Forgets a date in the future. Since that could revive an order, all so far are void."""
    now = read_clock()  # it may be wrong too, so no order's date is moved back to it
    ranks_s = {key: max(state.newest_s.get(key, 0.0), now.wall_s) for key in state.trusted}
    return replace(
        state,
        clock=now,
        newest_s=state.newest_s | ranks_s,
        newest=None,
        suspended=suspension_reason(state.reports, "the device's clock was reset"),
        reports=tuple(replace(each, clock_reset=True) for each in state.reports),
        spent=tuple(
            replace(each, at=now) if each.at.wall_s > now.wall_s else each for each in state.spent
        ),
    )
