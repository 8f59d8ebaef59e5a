"""Describes the board, and how hot and busy it was. A value that it does not report is None."""

import os
import platform
import subprocess
from pathlib import Path
from typing import Any

from .usage import read_text

# The Raspberry Pi firmware's flags. The same, 16 bits higher, stay set until the next boot.
_THROTTLING = ("under-voltage", "frequency capped", "throttled", "soft temperature limit")


def describe(system: Path = Path("/")) -> dict[str, Any]:
    """`system` is the root that holds /proc and /sys."""
    facts = [line.partition(":") for line in read_text(system / "proc/cpuinfo").splitlines()]
    processors = [value.strip() for key, _, value in facts if key.strip() == "model name"]
    cpufreq = system / "sys/devices/system/cpu/cpu0/cpufreq"
    fastest_khz = read_text(cpufreq / "scaling_max_freq")
    return {
        "board": read_text(system / "proc/device-tree/model")
        or read_text(system / "sys/class/dmi/id/product_name")
        or None,
        "processor": processors[0] if processors else None,
        "architecture": platform.machine(),
        "cores": os.cpu_count(),
        "kernel": platform.release(),
        "python": platform.python_version(),
        "governor": read_text(cpufreq / "scaling_governor") or None,
        "max_mhz": int(fastest_khz) // 1000 if fastest_khz.isdecimal() else None,
        "temperature_c": temperature_c(system),
        "throttling": throttling(system),
    }


def temperature_c(system: Path = Path("/")) -> float | None:
    """The temperature of the hottest zone."""
    readings = map(read_text, (system / "sys/class/thermal").glob("thermal_zone*/temp"))
    return max((int(each) / 1000 for each in readings if each.isdecimal()), default=None)


def throttling(system: Path) -> list[str] | None:
    """An empty list means that the board says there has been none."""
    paths = (system / "sys/devices/platform").glob("soc*/*firmware/get_throttled")
    text = next(map(read_text, paths), "") or (_ask_firmware() if system == Path("/") else "")
    try:
        flags = int(text, 16)
    except ValueError:
        paths = (system / "sys/devices/system/cpu").glob("cpu*/thermal_throttle/*_throttle_count")
        if not (counts := {read_text(path) for path in paths} - {""}):
            return None
        return [] if counts == {"0"} else ["throttled since boot"]
    return [
        f"{name} {'now' if flags >> bit & 1 else 'since boot'}"
        for bit, name in enumerate(_THROTTLING)
        if flags >> bit & 0x10001
    ]


def _ask_firmware() -> str:
    try:
        done = subprocess.run(["vcgencmd", "get_throttled"], capture_output=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "" if done.returncode else done.stdout.decode(errors="replace").partition("=")[2]


def file_system(folder: Path) -> str | None:
    device = folder.stat().st_dev
    for line in read_text(Path("/proc/self/mountinfo")).splitlines():
        if line.split()[2] == f"{os.major(device)}:{os.minor(device)}":
            return line.partition(" - ")[2].split()[0]
    return None


def cpu_counts() -> list[int]:
    """All cores' time in user, nice, system, idle, iowait, irq, softirq and steal."""
    return [int(word) for word in read_text(Path("/proc/stat")).split()[1:9]]


def noise(since: list[int]) -> dict[str, float | None]:
    """How busy the machine was. Steal is time that a hypervisor took from a core that had work."""
    spent = [now - then for now, then in zip(cpu_counts(), since, strict=True)]
    total = sum(spent)
    return {
        "load": round(os.getloadavg()[0], 2),
        "busy_percent": round(100 * (1 - sum(spent[3:5]) / total), 1) if total else None,
        "steal_percent": round(100 * spent[7] / total, 2) if total else None,
    }
