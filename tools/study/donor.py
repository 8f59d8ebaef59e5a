"""Makes the script of sham therapy: the times at which another patient's triggers came."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...runtime.bundle.format import parse_bundle
from ...runtime.core.sham import LARGEST_LOGIT, Script, Turn
from ...runtime.core.trials import Phase, Result, ticks
from ...runtime.core.trigger import REST
from ...runtime.log.format import SessionLog


def script_from(sessions: Sequence[SessionLog]) -> Script:
    """The sessions share a protocol, and are played one after another."""
    attempts: list[Turn] = []
    rests: list[Turn] = []
    levels: list[float] = []
    for session in sessions:
        _read(session, attempts, rests, levels)
    shares = np.clip(levels, 1e-6, 1 - 1e-6)
    logits = np.log(shares / (1 - shares))
    centred = logits - logits.mean()
    memory = centred[1:] @ centred[:-1] / max(centred @ centred, 1e-9)
    return Script(
        tuple(attempts),
        tuple(rests),
        mean=float(np.median(logits)),
        spread=min(LARGEST_LOGIT, float(logits.std())),
        memory=float(np.clip(memory, 0, 0.99)),
    )


def _read(
    session: SessionLog, attempts: list[Turn], rests: list[Turn], levels: list[float]
) -> None:
    header, before, waited_ticks = session.header, len(attempts), 0
    if not header.bundle:
        raise InputError(f"{session.path}: a calibration has no triggers. Name a therapy session.")
    detector = parse_bundle(header.bundle, f"the bundle in {session.path}").detector
    sides = detector.attempts
    columns = [detector.classes.index(name) for name in sides]
    for decision in (each for entry in session.entries() for each in entry.decisions):
        if not decision.probabilities:
            continue
        levels.append(decision.probabilities[columns[0]])
        side = sides.index(decision.trigger) if decision.trigger in sides else 0
        if decision.cue is None or decision.cue.phase is Phase.FREE:
            waited_ticks += 1
            if decision.trigger:
                attempts.append(Turn(waited_ticks, side))
                waited_ticks = 0
        elif (ended := decision.ended) and ended.result is not Result.BAD_SIGNAL:
            cued = sides.index(ended.label) if ended.label in sides else 0
            tick = None if ended.trigger_s is None else ticks(ended.trigger_s)
            (rests if ended.label == REST else attempts).append(Turn(tick, side - cued))
    if session.damage:
        raise InputError(f"{session.path}: {session.damage}. Copy it again, or name another.")
    if all(turn.tick is None for turn in attempts[before:]):
        raise InputError(f"{session.path}: no attempt triggered in it. Name another donor.")
    if header.therapy.protocol.cued and not rests:
        raise InputError(f"{session.path}: it has no rest trial. Name a longer session.")
