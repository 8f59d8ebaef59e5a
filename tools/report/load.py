"""Finds the sessions, and reads them one at a time, so that memory holds the EEG of only one."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from ...errors import InputError
from ...models.data.classes import Classes, parse_classes
from ...models.data.recording import Recording
from ...models.evaluation.session_review import Review, movement, review
from ...models.parallel import spread, workers
from ...runtime.log.format import SessionLog
from . import eeg

MOST_SESSIONS = 5000
_MOST_FILES = 200_000  # of any kind, in the folders that are searched
_WORTH_WORKERS = 6  # with fewer sessions, starting workers costs more than it saves
_MOST_WORKERS = 4


@dataclass(frozen=True, eq=False)
class Digest:
    """What the report keeps of one log, once its EEG has been let go."""

    review: Review  # without its trace
    fingerprint: str
    movements: tuple[tuple[float, float], ...]  # the joint's range and peak speed, in each
    eeg: dict[str, float]  # the few measures that are followed over days


def find_sessions(paths: Sequence[Path]) -> list[Path]:
    found, looked_at = [], 0
    for path in paths:
        if not path.is_dir():
            found.append(path)
            continue
        before = len(found)
        for folder, folders, names in os.walk(path):
            if (looked_at := looked_at + len(folders) + len(names)) > _MOST_FILES:
                raise InputError(
                    f"{path}: holds over {_MOST_FILES:,} files. Name a smaller folder."
                )
            # Hidden ones are copies in progress, or what macOS leaves on a stick.
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            wanted = (n for n in names if n.lower().endswith(".session") and not n.startswith("."))
            found += [Path(folder, name) for name in sorted(wanted)]
        if len(found) == before:
            raise InputError(f"{path}: holds no .session file. Collect some with `volition pull`.")
    if len(found) > MOST_SESSIONS:
        raise InputError(f"{len(found):,} sessions are too many; the limit is {MOST_SESSIONS:,}.")
    return found


def within(paths: Sequence[Path], since: date | None, until: date | None) -> list[Path]:
    """A file whose date cannot be read is kept, so that the page says what is wrong with it."""

    def kept(path: Path) -> bool:
        try:
            day = date.fromisoformat(SessionLog(path).header.started_at[:10])
        except (InputError, ValueError):
            return True
        return (since or day) <= day <= (until or day)

    if not (found := [each for each in paths if not (since or until) or kept(each)]):
        raise InputError("no session lies in that period. Check --since and --until.")
    return found


def gather(
    paths: Sequence[Path], side: str | None
) -> tuple[dict[str | None, list[Digest]], list[str]]:
    """Each patient's sessions, oldest first, and why any file was left out."""
    with_eeg = len(paths) > 1 and len(set(map(_patient, paths)) - {""}) == 1
    jobs = min(os.cpu_count() or 1, _MOST_WORKERS) if len(paths) >= _WORTH_WORKERS else 1
    with workers(jobs):
        results = spread(
            _digest, [(path.absolute(), str(path), side, with_eeg) for path in paths], "Reading"
        )
    left_out = [each for each in results if isinstance(each, str)]
    if len(left_out) == len(results):
        raise InputError(left_out[0])
    known: dict[tuple[object, ...], Review] = {}
    patients = defaultdict(list)
    digests = (each for each in results if isinstance(each, Digest))
    for digest in sorted(digests, key=_time_order):
        own = digest.review
        first = known.setdefault((own.header.patient, own.started_at, digest.fingerprint), own)
        if first is own:
            patients[own.header.patient].append(digest)
        else:
            left_out.append(f"{own.name}: a copy of {first.name}.")
    return dict(patients), left_out


def shows_eeg(own: Review) -> bool:
    """In blinded therapy, the EEG just before each train could reveal the patient's group."""
    return not (own.blinded and own.kind == "therapy")


def classes_in(recording: Recording) -> Classes | None:
    try:
        return parse_classes(recording.classes) if recording.classes else None
    except InputError:
        return None


def affected_side(own: Review, given: str | None) -> str | None:
    return given or (own.prescription.affected_side if own.prescription else None)


def _patient(path: Path) -> str | None:
    try:
        return SessionLog(path).header.patient
    except InputError:
        return ""


def _digest(path: Path, name: str, side: str | None, with_eeg: bool) -> Digest | str:
    try:
        own, recording = review(SessionLog(path))
    except InputError as error:
        return str(error).replace(str(path), name)
    measures = {}
    if with_eeg and shows_eeg(own):
        measures = eeg.followed(recording, classes_in(recording), affected_side(own, side))
    assert own.trace
    movements = [
        (each.joint_range_deg, each.joint_speed_deg_s or 0.0)
        for each in own.trials
        if not (each.is_rest or each.practice) and each.joint_range_deg is not None
    ]
    if all(each.practice for each in own.trials):
        spans_s = [(each.start_s, each.end_s) for each in own.trains if not each.test]
        movements = [found for span_s in spans_s if (found := movement(own.trace, *span_s))]
    light = replace(own, name=name, trace=None)
    return Digest(light, recording.fingerprint(recording.channels), tuple(movements), measures)


def _time_order(digest: Digest) -> tuple[float, str]:
    own = digest.review
    return own.started_at.timestamp() if own.started_at else 0.0, own.name
