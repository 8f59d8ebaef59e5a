"""Checks of the computer itself: its libraries, ports and pins."""

import errno
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

from .finding import Finding, judge

_PATIENCE_S = 60
_EXTRA = 'In a Volition checkout, run pip install ".[{}]".'
# What proves that a library's native part loads, and what to do if it does not.
_LIBRARIES = {
    "onnxruntime": (
        "import onnxruntime; onnxruntime.SessionOptions()",
        "Reinstall it; version 1.21.0 crashes on a Raspberry Pi 4.",
    ),
    "brainflow": (
        "from brainflow.board_shim import BoardShim; BoardShim.get_sampling_rate(-1)",
        f"{_EXTRA.format('brainflow')} On a Raspberry Pi use cyton:PORT, or build BrainFlow "
        "from source.",
    ),
    "pylsl": (
        "import pylsl; pylsl.library_version()",
        f"{_EXTRA.format('lsl')} On a Raspberry Pi, also set PYLSL_LIB to a liblsl built for it.",
    ),
    "gpiod": ("from gpiod import request_lines", _EXTRA.format("gpio")),
    "RPi.GPIO": ("import RPi.GPIO", "Install it, or on a Pi 5 rpi-lgpio."),
}


def check_library(name: str) -> Finding:
    """In a child, since a library that was built for another processor may kill its process."""
    code, remedy = _LIBRARIES[name]
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", code],
            capture_output=True,
            timeout=_PATIENCE_S,
            env=os.environ | {"ORT_DISABLE_TELEMETRY": "1"},
        )
    except subprocess.TimeoutExpired:
        return Finding(name, "failed", f"had not loaded after {_PATIENCE_S} s", remedy)
    if child.returncode == 0:
        return Finding(name, "ok", "loads")
    cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    if child.returncode < 0:
        cause = signal.strsignal(-child.returncode) or cause
    return Finding(name, "failed", f"does not load ({cause})", remedy)


def check_port(check: str, port: str) -> Finding:
    """Whether it can be opened and is free. Nothing is written to it."""
    if os.name != "posix":
        return Finding(check, "ok", f"{port} is left to its driver")
    import fcntl

    try:
        if not stat.S_ISCHR(os.stat(port).st_mode):
            return Finding(check, "failed", f"{port} is no serial port", "See /dev/serial/by-id.")
        descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EBUSY):
            return Finding(check, "failed", f"{port} is in use", "Close the program that has it.")
        remedy = "Plug it in, and see /dev/serial/by-id for its name."
        if isinstance(error, PermissionError):
            remedy = "Add this user to the dialout group, and log in again."
        return Finding(check, "failed", f"{port}: {error.strerror}", remedy)
    if port.startswith(("/dev/ttyUSB", "/dev/ttyACM")):
        found = f"{port} opens, but its number may go to another device after a restart"
        return Finding(check, "warning", found, "Use its name in /dev/serial/by-id.")
    return Finding(check, "ok", f"{port} opens")


def check_timer(check: str, port: str, system: Path) -> list[Finding]:
    """An FTDI chip's latency timer, if the port has one. `system` is the root that holds /sys."""
    name = os.path.basename(os.path.realpath(port))
    path = system / "sys/bus/usb-serial/devices" / name / "latency_timer"
    if not (timer_ms := _read(path)).isdecimal():
        return []
    remedy = f"Install systemd/70-volition.rules and replug, or as root write 1 to {path}."
    return [judge(check, int(timer_ms) <= 1, f"the FTDI latency timer is {timer_ms} ms", remedy)]


def check_strict_gpiod(library: str, system: Path) -> Finding:
    """Whether the kernel lets go of a pin when the process that drove it is killed."""
    check = "strict_gpiod"
    if library != "gpiod":
        found = f"with {library}, a pin stays high if its process is killed"
        return Finding(check, "warning", found, "Use gpiod, or fit the heartbeat gate.")
    remedy = "Add dtparam=strict_gpiod to /boot/firmware/config.txt, and restart."
    paths = (system / "sys/module").glob("pinctrl_*/parameters/persist_gpio_outputs")
    values = {_read(path) for path in paths} - {""}
    if not values:
        return Finding(check, "warning", "this kernel does not show the setting", remedy)
    if values <= {"N", "0"}:
        return Finding(check, "ok", "a pin is released if its process is killed")
    return Finding(check, "failed", "a pin stays high if its process is killed", remedy)


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", errors="replace").strip()
    except OSError:
        return ""
