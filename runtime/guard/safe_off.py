"""Switches off when nothing else works. It needs no numpy, lock, state or valid settings."""

import contextlib
import json
import os
import re
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from ...files import decode_text
from ...hw.stimulators import Wiring, force_off
from ...toml_input import mend_line, plain_spec
from .client import MODULE


def safe_off(root: Path | None, stimulator: str | None) -> dict[str, str | None]:
    """Gives each stimulator that was found, with None or with why it could not be told to stop.

    With neither argument, it switches off the stimulator of every running guard.
    """
    wirings = {each.stimulator: each for each in _from_settings(root)}
    if stimulator:
        wirings.setdefault(stimulator, Wiring(stimulator))
    for pid, wiring, its_root in _guards():
        named = wiring.stimulator in wirings and wiring.kind != "sim"
        ours = named or (root and its_root == str(root.resolve()))
        if ours or not (root or stimulator):
            _end(pid)  # or it would switch on again
            wirings[wiring.stimulator] = wiring
    return {name: _try_off(wiring) for name, wiring in wirings.items()}


def _try_off(wiring: Wiring) -> str | None:
    try:
        _ = wiring.traits
        force_off(wiring)
    except Exception as error:  # one that fails must not keep the others on
        return str(error)
    return None


def _from_settings(root: Path | None) -> Iterator[Wiring]:
    """Read line by line, since a mistake elsewhere in the file must not matter."""
    if root is None:
        return
    with contextlib.suppress(OSError), (root / "settings.toml").open("rb") as file:
        text = "\n".join(map(mend_line, decode_text(file.read(65536)).split("\n")))
        lines = re.findall(r"""(?m)^\s*["']?(\w+)["']?\s*=\s*["']?([^"'#\n]*)""", text)
        values = {key.lower(): value.strip() for key, value in lines}
        heartbeat = values.get("heartbeat_pin", "").removesuffix(".0")
        is_rpi = values.get("gpio_library", "").lower() == "rpi.gpio"
        if values.get("stimulator"):
            yield Wiring(
                plain_spec(values["stimulator"]),
                heartbeat_pin=int(heartbeat) or None if heartbeat.isdecimal() else None,
                gpio_library="RPi.GPIO" if is_rpi else "gpiod",
            )


def _guards() -> Iterator[tuple[int, Wiring, str]]:
    """Each running guard's process id, wiring and device folder, from its command line.

    A guard of an earlier release must be found too, so that command line may not change. Other
    users' processes are skipped, or they could choose which port gets written to.
    """
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, ValueError, TypeError):
            _, _, _, module, wiring, root, _ = os.fsdecode(
                (process / "cmdline").read_bytes()
            ).split("\0")
            if module == MODULE and process.stat().st_uid == os.geteuid():
                yield int(process.name), Wiring(**json.loads(wiring)), root


def _end(pid: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, signal.SIGKILL)
        for _ in range(20):  # until its pins and its port are free
            if not Path(f"/proc/{pid}/cmdline").read_bytes():
                return
            time.sleep(0.005)
