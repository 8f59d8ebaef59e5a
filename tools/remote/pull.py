"""Collects a device's sessions, and tells it which copies are safe."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...errors import FaultError, VolitionError
from ...runtime.device.stored_sessions import Stored, digest, write_verified
from ...runtime.schema import from_plain
from .target import Target


@dataclass(frozen=True)
class Copies:
    copied: tuple[Path, ...]
    already_here: tuple[Path, ...]
    problems: tuple[str, ...]  # none of them kept another session from being copied


def pull(target: Target, output: Path, progress: Callable[[int, int], None] | None) -> Copies:
    """`progress` is told how many sessions are done, and how many there are."""
    copied: list[Path] = []
    present: list[Path] = []
    digests, problems = [], []
    sessions = target.sessions()
    for done, listed in enumerate(sessions, start=1):
        try:
            session = from_plain(Stored, listed)
            path = _place(session, output)
            is_new = not path.exists()
            if is_new and not write_verified(path, target.fetch(session), session):
                raise FaultError(f"{session.name} is damaged or still arriving. Pull again later.")
        except ValueError as problem:
            problems.append(f"a session is listed wrongly ({problem}).")
        except (VolitionError, OSError) as problem:
            problems.append(str(problem))
        else:
            (copied if is_new else present).append(path)
            digests.append(session.sha256)
        if progress:
            progress(done, len(sessions))
    try:
        if digests:
            target.confirm(digests)
    except (VolitionError, OSError) as problem:
        problems.append(f"the copies are good, but the device could not be told: {problem}")
    return Copies(tuple(copied), tuple(present), tuple(problems))


def _place(session: Stored, output: Path) -> Path:
    """A path that is free or holds this very session."""
    usual = output / session.name
    for path in (usual, usual.with_stem(f"{usual.stem}-{session.sha256[:12]}")):
        if not os.path.lexists(path):
            return path
        # A link may lead back to the original, and is no copy.
        if path.is_file() and not path.is_symlink() and digest(path) == session.sha256:
            return path
    raise FaultError(f"{path}: holds something else, which would be lost. Move it away.")
