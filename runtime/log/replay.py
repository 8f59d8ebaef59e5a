"""Recomputes a session's decisions from its own bundle, samples and notices."""

from dataclasses import astuple, dataclass, fields, replace
from itertools import zip_longest

from ...errors import InputError
from ...hw.electrodes import pick
from ...progress import progress
from ..bundle.engine import TOLERANCE, load_decoder
from ..bundle.format import parse_bundle
from ..core.decision import Decision
from ..core.detector import without_model
from ..core.step import Step
from ..core.tuning import Tuning
from ..orders.allocation import blind_in_session
from .format import SessionLog
from .tally import Tally

_TUNING_TOLERANCE = 20 * TOLERANCE  # its values are rounded, and some are logs of probabilities


@dataclass(frozen=True)
class Difference:
    tick: int
    field: str
    logged: str
    replayed: str


class _Agreeing:
    """Gives the logged value for one that agrees with it, so that all else compares exactly."""

    def __init__(self) -> None:
        self.decisions: dict[int, Decision] = {}  # by tick

    def probabilities(self, tick: int, found: tuple[float, ...]) -> tuple[float, ...]:
        logged = self.decisions[tick].probabilities if tick in self.decisions else None
        return logged if logged and _close(logged, found, TOLERANCE) else found

    def tuning(self, tick: int, found: Tuning) -> Tuning:
        logged = self.decisions[tick].tuning if tick in self.decisions else None
        if logged is None or _named(logged) != _named(found):
            return found
        return logged if _close(_numbers(logged), _numbers(found), _TUNING_TOLERANCE) else found


def _named(tuning: Tuning) -> tuple[object, ...]:
    return tuning.fit, tuning.left_out, tuple(tuning.gains)


def _numbers(tuning: Tuning) -> tuple[float, ...]:
    levels = tuning.threshold, tuning.release or 0, tuning.moved, tuning.muscle_floor_uv or 0
    return *levels, *tuning.gains.values(), *tuning.offsets


def _close(one: tuple[float, ...], other: tuple[float, ...], tolerance: float) -> bool:
    pairs = zip(one, other, strict=True)
    return len(one) == len(other) and all(abs(a - b) <= tolerance for a, b in pairs)


def replay(session: SessionLog) -> tuple[Tally, Difference | None]:
    """The totals of what was replayed, and the first difference, at which it stops."""
    header, where = session.header, str(session.path)
    fed_back = header.therapy.protocol.connectivity
    if header.bundle and not fed_back:
        bundle = parse_bundle(header.bundle, f"the bundle in {where}")
        detector = bundle.detector
        decoder = load_decoder(bundle, f"the bundle in {where}")
    else:
        channels = fed_back.electrodes if fed_back else header.eeg
        detector = without_model(channels, header.rate_hz, header.sides, header.quality)
        decoder = None
    detector.chain.check_rate(header.rate_hz, where)
    cued = [name for name in detector.attempts if not header.dose or name in header.dose.trains]
    if header.therapy.protocol.cued and not cued:
        raise InputError(f"{where}: its dose names no class of its model. Copy the file again.")
    columns = pick(detector.inputs, header.channels, where)
    blind = blind_in_session(header.allocation, header.protocol, where)
    agreeing = _Agreeing()
    step = Step(
        detector, decoder, header.rate_hz, header.dose, header.therapy, blind, logged=agreeing
    )
    tally = Tally()
    for entry in progress(session.entries(), "Replaying"):
        agreeing.decisions = {each.tick: each for each in entry.decisions}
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
