"""Reads a process's processor time and memory from /proc. For a dead process they are zero."""

import os
from pathlib import Path


def read_text(path: Path) -> str:
    try:
        return path.read_text("utf-8", errors="replace").strip("\0 \n")
    except OSError:
        return ""


def cpu_s(pid: int) -> float:
    fields = read_text(Path(f"/proc/{pid}/stat")).rpartition(")")[2].split()
    return sum(map(int, fields[11:13])) / os.sysconf("SC_CLK_TCK")


def memory_mib(pid: int) -> dict[str, float]:
    """`pss` divides each shared page among its users, and `rss` counts it whole."""
    lines = [line.split() for line in read_text(Path(f"/proc/{pid}/smaps_rollup")).splitlines()]
    return {
        key.lower(): sum(int(words[1]) for words in lines if words[0] == f"{key}:") / 1024
        for key in ("Pss", "Rss")
    }
