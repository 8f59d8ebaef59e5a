"""Checks of a device's folder: its clock, disk, limits and prescription."""

import shutil
from collections.abc import Iterator

from ...errors import VolitionError
from ...files import MIB
from ...runtime.bundle.format import parse_bundle
from ...runtime.core.detector import Detector
from ...runtime.device.clock import local, read_clock, synchronised
from ...runtime.device.folder import Device
from ...runtime.device.order_checks import active_order
from ...runtime.device.status import status
from .finding import Finding, judge

_BEHIND_S = 300
_SESSION_MIB = 100  # ample for an hour of 16 channels


def check_clock(device: Device | None) -> Finding:
    now_s = read_clock().wall_s
    if device and (known_s := device.state().clock.wall_s) > now_s + _BEHIND_S:
        found = f"{local(now_s)}, but this device has already seen {local(known_s)}"
        remedy = "Set the clock. Until then, prescriptions lapse by the later time."
        return Finding("clock", "warning", found, remedy)
    if synchronised():
        return Finding("clock", "ok", f"{local(now_s)}, set from the network")
    found = f"{local(now_s)}, not known to be set from the network"
    return Finding("clock", "warning", found, "If that is wrong, go online or set it.")


def check_folder(device: Device) -> Iterator[Finding]:
    settings, free_mib = device.settings(), shutil.disk_usage(device.root).free // MIB
    yield judge(
        "disk",
        free_mib >= max(_SESSION_MIB, settings.keep_free_mib),
        f"{free_mib:,} MiB free",
        "Collect the sessions with `volition pull`, so that the device may delete them.",
        "failed" if free_mib < _SESSION_MIB else "warning",
    )
    limits = {
        "mA": settings.max_current_ma,
        "µs": settings.max_pulse_width_us,
        "Hz": settings.max_frequency_hz,
        "s": settings.max_duration_s,
    }
    yield judge(
        "limits",
        all(limits.values()),
        "at most " + ", ".join(f"{limit:g} {unit}" for unit, limit in limits.items()),
        "A limit of zero allows nothing. Set it with `volition setup`.",
    )
    figures = status(device)
    if figures["can_stimulate"]:
        yield Finding("prescription", "ok", f"in force until {figures['lapses_at']}")
    else:
        yield Finding("prescription", "failed", figures["why_not"])


def active_detector(device: Device) -> Detector | None:
    """None if there is no usable order, which the check of the prescription reports."""
    try:
        bundle = active_order(device, device.state()).order.bundle
        return parse_bundle(bundle, "the active bundle").detector if bundle else None
    except VolitionError:
        return None
