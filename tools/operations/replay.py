"""Checks that a session's log gives the same decisions again."""

from dataclasses import dataclass
from pathlib import Path

from ...progress import OnProgress
from ...runtime.log import replay as replaying
from ...runtime.log.format import SessionLog
from ...runtime.log.tally import Tally
from .context import operation


@dataclass(frozen=True, eq=False)
class ReplayResult:
    tally: Tally  # up to the first difference or damage
    difference: replaying.Difference | None
    damage: str | None

    @property
    def identical(self) -> bool:
        return self.difference is None and self.damage is None


def replay(path: Path, *, progress: OnProgress | None = None) -> ReplayResult:
    with operation(progress):
        log = SessionLog(path)
        tally, difference = replaying.replay(log)
        return ReplayResult(tally, difference, log.damage)
