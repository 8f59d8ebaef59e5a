"""Recomputes a session's decisions from its own bundle, samples and notices."""

from collections import deque
from dataclasses import astuple, dataclass, fields, replace
from functools import partial
from itertools import zip_longest

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.electrodes import pick
from ...progress import progress
from ..bundle.engine import TOLERANCE, load_decoder
from ..bundle.format import parse_bundle
from ..core.decision import Decision
from ..core.decoder import Decoder
from ..core.detector import without_model
from ..core.step import Step
from ..orders.allocation import blind_in_session
from .format import SessionLog
from .tally import Tally


@dataclass(frozen=True)
class Difference:
    tick: int
    field: str
    logged: str
    replayed: str


def replay(session: SessionLog) -> tuple[Tally, Difference | None]:
    """The totals of what was replayed, and the first difference, at which it stops."""
    header, where = session.header, str(session.path)
    logged_outputs: deque[tuple[float, ...]] = deque()

    def decode(decoder: Decoder, window: Floats) -> Floats:
        # Processors differ in the last digits. Going on from the logged value, when it agrees,
        # keeps such a digit from tipping a threshold, and all else can then be compared exactly.
        found = decoder(window)
        logged = np.array(logged_outputs.popleft() if logged_outputs else ())
        agrees = logged.shape == found.shape and np.abs(found - logged).max() <= TOLERANCE
        return logged if agrees else found

    fed_back = header.therapy.protocol.connectivity
    if header.bundle and not fed_back:
        bundle = parse_bundle(header.bundle, f"the bundle in {where}")
        detector = bundle.detector
        checked = partial(decode, load_decoder(bundle, f"the bundle in {where}"))
    else:
        channels = fed_back.electrodes if fed_back else header.channels
        detector = without_model(channels, header.rate_hz, header.sides, header.quality)
        checked = None
    detector.chain.check_rate(header.rate_hz, where)
    cued = [name for name in detector.attempts if not header.dose or name in header.dose.trains]
    if header.therapy.protocol.cued and not cued:
        raise InputError(f"{where}: its dose names no class of its model. Copy the file again.")
    columns = pick(detector.chain.channels, header.channels, where)
    blind = blind_in_session(header.allocation, header.protocol, where)
    step = Step(detector, checked, header.rate_hz, header.dose, header.therapy, blind)
    tally = Tally()
    for entry in progress(session.entries(), "Replaying"):
        logged_outputs.clear()
        logged_outputs.extend(each.probabilities for each in entry.decisions if each.probabilities)
        decisions = step(entry.samples_uv[:, columns], entry.notices)
        for logged, replayed in zip_longest(entry.decisions, decisions):
            if logged != replayed and not _only_last_digits(logged, replayed):
                return tally, _difference(logged, replayed)
        if entry.stimulated and not (decisions and decisions[-1].pulses):
            return tally, Difference(step.tick, "stimulated", "True", "False")
        tally.add(entry)
    return tally, None


def _only_last_digits(logged: Decision | None, replayed: Decision | None) -> bool:
    """Whether they differ only as two processors' readings may. No threshold rests on those."""
    if not (logged and logged.reading and replayed and replayed.reading):
        return False
    values = zip(astuple(logged.reading), astuple(replayed.reading), strict=True)
    return replace(replayed, reading=logged.reading) == logged and all(
        a is b if None in (a, b) else abs(a - b) <= TOLERANCE for a, b in values
    )


def _difference(logged: Decision | None, replayed: Decision | None) -> Difference:
    tick = next(each.tick for each in (replayed, logged) if each)
    values = (
        (field.name, getattr(logged, field.name, None), getattr(replayed, field.name, None))
        for field in fields(Decision)
    )
    return next(Difference(tick, name, str(a), str(b)) for name, a, b in values if a != b)
