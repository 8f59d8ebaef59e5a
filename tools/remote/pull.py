"""Collects a device's sessions, and tells it which copies are safe."""

import os
from pathlib import Path

from ...errors import FaultError, VolitionError
from ...runtime.device.stored_sessions import Stored, digest, write_verified
from ...runtime.schema import from_plain
from .target import Outcome, Target


def pull(target: Target, output: Path) -> Outcome:
    copied: list[str] = []
    present: list[str] = []
    digests, problems = [], []
    for listed in target.sessions():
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
            (copied if is_new else present).append(str(path))
            digests.append(session.sha256)
    try:
        if digests:
            target.confirm(digests)
    except (VolitionError, OSError) as problem:
        problems.append(f"the copies are good, but the device could not be told: {problem}")
    figures = {"copied": copied, "already_here": present}
    text = "\n  ".join([f"{len(copied)} new session(s), {len(present)} here already", *copied])
    return figures | ({"error": " ".join(problems)} if problems else {}), text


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
