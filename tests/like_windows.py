"""Runs commands in a process that lacks what Windows lacks. It is a simulation, on Linux.

Standard input is a JSON list of command lines. `results.json` gets the status and output of each.
Volition sees Windows' `os`, `sys`, `signal` and `socket`. Libraries see the real ones, since with
those they would go on to call Windows itself.
"""

import asyncio
import builtins
import contextlib
import errno
import io
import json
import os
import re
import sys
import types
import warnings
from pathlib import Path

import serial  # noqa: F401  (while it can load: on Windows it picks another back end)

ABSENT_MODULES = ("fcntl", "termios", "pty", "tty", "resource", "pwd", "grp")
ABSENT_NAMES = {
    "os": r"fork.*|sched_.*|SCHED_.*|gete?[ug]id|[gs]etpg.*|setsid|killpg|nice|getloadavg|sysconf"
    r"|openpty|ttyname|uname|mkfifo|[fl]?chown|fchmod|fdatasync|sync|statvfs|pread|pwrite|major"
    r"|minor|[gs]et_blocking|O_(NOFOLLOW|NONBLOCK|NOCTTY|DIRECTORY|CLOEXEC|D?SYNC)",
    "signal": r"SIG(?!INT|TERM|ABRT|FPE|ILL|SEGV|_DFL|_IGN).*|alarm|pause|setitimer|pthread_.*",
    "socket": r"AF_UNIX",
    "select": r"e?poll",
    "time": r"clock_.*|CLOCK_.*|tzset",
    "asyncio": r".*_unix_.*",
    "sys": r"abiflags",
}
CHANGED = {("os", "name"): "nt", ("sys", "platform"): "win32"}


def as_on_windows(module):
    def lookup(name):
        if re.fullmatch(ABSENT_NAMES[module.__name__], name):
            raise AttributeError(f"Windows has no {module.__name__}.{name}")
        return CHANGED.get((module.__name__, name)) or getattr(module, name)

    view = types.ModuleType(module.__name__)
    view.__getattr__ = lookup
    return view


def importing(name, globals=None, *rest, real=builtins.__import__, **options):
    module = real(name, globals, *rest, **options)
    if (globals or {}).get("__name__", "").startswith("volition") and (
        module.__name__ in ABSENT_NAMES
    ):
        return as_on_windows(module)
    return module


def file_rules(event, arguments):
    """No file that is open can be moved or deleted, and some letters can be in no name."""
    if event in ("os.rename", "os.remove"):
        held = {os.path.realpath(f"/proc/self/fd/{each}") for each in os.listdir("/proc/self/fd")}
        for path in arguments[: 2 if event == "os.rename" else 1]:
            folder = f"/proc/self/fd/{arguments[-1]}" if arguments[-1] >= 0 else ""
            path = os.path.realpath(os.path.join(folder, os.fsdecode(path)))
            if path in held and os.path.isfile(path):
                raise PermissionError(errno.EACCES, "in use", path)
    elif event == "os.mkdir" or (event == "open" and arguments[2] & os.O_CREAT):
        path = arguments[0]
        if not isinstance(path, int) and re.search(
            r'[<>:"|?*]|[. ]$', Path(os.fsdecode(path)).name
        ):
            raise OSError(errno.EINVAL, "not a name on Windows", path)


def run(words):
    from volition.tools.cli import main

    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n") for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(words)
    return [status, *(each.detach().getvalue().decode("latin-1") for each in (out, err))]


if __name__ == "__main__":
    assert sys.flags.warn_default_encoding
    warnings.filterwarnings("error", category=EncodingWarning, module="volition")
    sys.modules.update(dict.fromkeys(ABSENT_MODULES))
    del asyncio.SelectorEventLoop.add_signal_handler
    builtins.__import__ = importing
    sys.addaudithook(file_rules)
    results = [run(words) for words in json.load(sys.stdin)]
    Path("results.json").write_text(json.dumps(results), "ascii")
