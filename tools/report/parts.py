"""Which logs make up one session. After an early Stop or a fault, the remainder has its own log."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from ...models.evaluation.session_review import Review
from ...runtime.core.decision import StopReason
from ...runtime.core.protocols import calibration
from ...runtime.core.trials import Result

FITTING = "fitting"
_FINISHED = (StopReason.DOSE_REACHED, StopReason.COMPLETED)
_BEGUN_S = 1.0  # the ticks that close a log count as active, even if Start was never pressed


@dataclass(frozen=True, eq=False)
class WholeSession:
    parts: tuple[Review, ...]  # oldest first

    @property
    def kind(self) -> str:
        return kind_of(self.parts[0])

    @property
    def day(self) -> date | None:
        return day_of(self.parts[0])

    @property
    def done(self) -> int:
        return sum(map(done_in, self.parts))

    @property
    def prescribed(self) -> int:
        return prescribed_for(self.parts[-1])


def whole_sessions(reviews: Sequence[Review]) -> list[WholeSession]:
    """`reviews` are one patient's, oldest first."""
    groups: list[list[Review]] = []
    therapy: list[Review] = []  # the parts of the newest therapy session
    for own in reviews:
        if therapy and _continues(therapy[-1], own):
            therapy.append(own)
            continue
        groups.append([own])
        if kind_of(own) == "therapy":
            therapy = groups[-1]
    return [WholeSession(tuple(parts)) for parts in groups]


def _continues(earlier: Review, own: Review) -> bool:
    """A remainder shows in its header: the device allowed less than a whole session."""
    return (
        kind_of(own) == "therapy"
        and own.header.dose is not None
        and own.header.dose.trials_per_session < prescribed_for(own)
        and own.prescription is not None
        and day_of(own) == day_of(earlier)
        and earlier.figures["stop_reason"] not in _FINISHED
    )


def kind_of(own: Review) -> str:
    """A log that ends before Start, as after sore skin, is no therapy session. Nor is one that
    ends while it tunes in."""
    if own.opening_s and not own.tuning:
        return FITTING
    fitted = own.figures["duration_s"] > own.active_s or own.figures["answers"]
    if own.kind == "therapy" and fitted and own.active_s < _BEGUN_S and not done_in(own):
        return FITTING
    return own.kind


def day_of(own: Review) -> date | None:
    return own.started_at.date() if own.started_at else None


def done_in(own: Review) -> int:
    """Attempts where they are cued, and otherwise trains. Spoiled trials, practice and tests do not
    count.

    Neurofeedback counts as one, once it has got past its baseline.
    """
    if own.kind == "connectivity":
        return int(own.figures["connectivity"] is not None)
    if own.cued:
        attempts = (each for each in own.trials if not (each.is_rest or each.practice))
        return sum(each.result is not Result.BAD_SIGNAL for each in attempts)
    return sum(not each.test for each in own.trains)


def prescribed_for(own: Review) -> int:
    """What the whole session should hold, in the units of `done_in`."""
    if own.model_failed:
        return calibration(own.header.protocol).attempts
    if own.prescription and own.kind == "therapy":
        return own.prescription.dose.trials_per_session
    return own.header.therapy.protocol.attempts if own.kind in ("therapy", "calibration") else 0
