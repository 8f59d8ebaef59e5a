"""The outcome of one of `doctor`'s checks."""

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Verdict
    found: str
    remedy: str = ""  # empty where `found` is an error that gives its own


def judge(
    check: str, good: bool, found: str, remedy: str, otherwise: Verdict = "failed"
) -> Finding:
    return Finding(check, "ok", found) if good else Finding(check, otherwise, found, remedy)
