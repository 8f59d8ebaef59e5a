"""The figures of a patient's report. Field names are its JSON keys; docs/reference/reports.md
defines each."""

from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

from ...errors import FaultKind
from ...runtime.core.decision import StopReason
from ...runtime.core.tuning import Tuning

RECENT = 5  # therapy sessions: advice is about how things stand now
COMPLETE = 0.8  # the share of the prescribed attempts from which a session counts as complete


@dataclass(frozen=True)
class Rate:
    count: int
    of: int
    rate: float | None
    interval: tuple[float, float] | None  # Wilson's, 95%


@dataclass(frozen=True)
class Quartiles:
    p25: float | None = None
    median: float | None = None
    p75: float | None = None


@dataclass(frozen=True)
class UncuedTriggers:
    """Where nobody knows when the patient tried, only the rate of triggers can be judged."""

    sessions: int
    per_minute: float
    per_minute_at_rest: float  # in the model's validation


@dataclass(frozen=True)
class Triggering:
    hits: Rate
    rest_trials_fired: Rate
    p_value: float | None
    early: int
    helped: int
    spoiled_trials: int
    latency_s: Quartiles
    uncued: UncuedTriggers | None

    @property
    def above_chance(self) -> bool:
        return self.p_value is not None and self.p_value < 0.05


@dataclass(frozen=True)
class ModelInUse(Triggering):
    sessions: int


@dataclass(frozen=True)
class DoseGiven:
    sessions: int
    minutes: float
    trains: int
    test_trains: int
    stimulated_s: float
    gated_trains: int  # behind a relay or a pin, where the current is not known
    charge_mc: float | None
    peak_ma: float | None
    prescribed_ma: float | None
    sessions_turned_down: int  # by Weaker, in the session or earlier that day
    lowest_strength: float  # the least share of the prescribed current that Weaker left


@dataclass(frozen=True)
class AnswerCounts:
    """How many sessions had each of the answers 0, 1 and 2."""

    pain: tuple[int, ...]  # none, a little, strong
    tired: tuple[int, ...]
    skin: tuple[int, ...]  # 0 is fine and 2 is sore; 1 is not used

    @property
    def strong_pain(self) -> int:
        return self.pain[2]

    @property
    def sore_skin(self) -> int:
        return self.skin[2]


@dataclass(frozen=True)
class SessionFault:
    file: str
    started_at: str
    cause: str
    kind: FaultKind
    output_may_be_on: bool


@dataclass(frozen=True)
class BadElectrode:
    name: str
    problem: str  # its most common one
    share: float  # of the time from Start


@dataclass(frozen=True)
class Totals(Triggering):
    dose: DoseGiven
    answers: AnswerCounts
    faults: tuple[SessionFault, ...]
    recorded_s: float
    bad_signal_share: float | None
    time_held_back: float | None  # of the time in which therapy should have been deciding
    bad_electrodes: tuple[BadElectrode, ...]  # the worst first
    bridged_share: float  # of the samples, made up to fill short gaps
    missed_deadlines: int
    ticks: int


@dataclass(frozen=True)
class JointMovement:
    movements: int
    range_deg: float  # medians
    speed_deg_s: float


@dataclass(frozen=True)
class SessionMetrics(Totals):
    """Of one log."""

    file: str
    started_at: str | None  # ISO 8601, in the device's time zone
    kind: str
    part: int  # 1, or more for a remainder
    protocol: str
    decoder: str | None
    fit_for_therapy: bool | None
    simulated: bool
    minutes: float
    done: int
    prescribed: int  # for the whole session
    stop_reason: StopReason
    joint: JointMovement | None
    eeg: dict[str, float]
    tracing: dict[str, float] | None
    connectivity: dict[str, float] | None
    tuning: Tuning | None  # the last in force
    trained_threshold: float | None


@dataclass(frozen=True)
class FailedOpening:
    """A session's practice trials showed that the model did not work."""

    file: str
    started_at: str
    calibrated: bool  # a whole calibration has been recorded since


@dataclass(frozen=True)
class Adherence:
    sessions_done: int
    sessions_complete: int
    sessions_prescribed: int | None = None
    first_day: date | None = None
    last_day: date | None = None
    days_since_last: int | None = None


@dataclass(frozen=True)
class Trend:
    measure: str
    days: tuple[date, ...]
    values: tuple[float, ...]  # each day's mean
    per_week: float | None = None
    p_value: float | None = None
    change: str = "too few days"  # or rising, falling, unclear

    @property
    def clear_slope(self) -> float | None:
        return self.per_week if self.change in ("rising", "falling") else None


@dataclass(frozen=True)
class PatientMetrics(Totals):
    patient: str | None
    blinded: bool
    simulated_sessions: int
    adherence: Adherence
    recent: Totals
    model_in_use: ModelInUse
    joint: JointMovement | None
    model_failures: tuple[FailedOpening, ...]  # of the newest model, since it last gave therapy
    lapses_on: date | None
    trends: tuple[Trend, ...]
    sessions: tuple[SessionMetrics, ...]

    @property
    def left_on(self) -> list[SessionFault]:
        """The faults after which the stimulator may have gone on stimulating."""
        return [each for each in self.faults if each.output_may_be_on]

    def figures(self) -> dict[str, Any]:
        """As JSON takes them."""
        return asdict(self, dict_factory=lambda items: {key: _plain(v) for key, v in items})


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.isoformat() if isinstance(value, date) else value
