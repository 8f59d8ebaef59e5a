"""What a therapist prescribes, and the TOML in which they type it."""

import datetime
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...toml_input import Table, read_toml
from ..choices import SIDES
from ..core.dose import Dose, Train
from ..core.neurofeedback import Connectivity
from ..core.protocols import ADJUSTABLE, PROTOCOLS, Protocol, adjusted, calibration, feeding_back
from ..core.tuning import TUNE_IN_RANGES, TuneIn
from ..schema import added, require

MOST_SESSIONS_PER_DAY = 6
LOOKS = ("calm", "playful")
_PATIENT = re.compile(r"[^\W_][\w.-]{0,63}")
_KEYS = (
    "patient",
    "protocol",
    "valid_until",
    "muscle",
    "affected_side",
    "look",
    "joint_range_deg",
    "dose",
    "trial",
    "calibration",
    "stimulation",
    "connectivity",
    "tracing",
    "tune_in",
)


def check_patient(patient: str) -> None:
    require(
        _PATIENT.fullmatch(patient),
        f"patient is {patient!r}, but must be a code of up to 64 letters, digits, . _ and -",
    )


@dataclass(frozen=True)
class Prescription:
    protocol: str
    dose: Dose
    sessions_per_day: int
    muscle: str | None = None
    affected_side: str | None = None
    trial: dict[str, float] = field(default_factory=dict)  # changes to the protocol's timings
    help: bool = False  # stimulate an attempt even when nothing has fired
    calibrate_every_days: int | None = None
    look: str = "calm"
    joint_range_deg: float | None = None  # the screen's target is 80% of it
    connectivity: Connectivity | None = None  # for that protocol, whose dose has no trains
    tracing: bool = False  # offer the tracing task after each session
    calibration_only: bool = added(False)  # it has no model and no trains, and only records
    tune_in: TuneIn | None = added(None)  # with None, therapy starts at once

    def __post_init__(self) -> None:
        for key, value, known in (
            ("protocol", self.protocol, PROTOCOLS),
            ("affected_side", self.affected_side or SIDES[0], SIDES),
            ("look", self.look, LOOKS),
        ):
            require(value in known, f"{key} is {value!r}, but must be one of {', '.join(known)}")
        require(
            1 <= self.sessions_per_day <= MOST_SESSIONS_PER_DAY,
            f"sessions_per_day is {self.sessions_per_day}, "
            f"but must be 1 to {MOST_SESSIONS_PER_DAY}",
        )
        if self.calibration_only:
            require(not self.dose.trains, "a calibration never stimulates")
            require(not PROTOCOLS[self.protocol].lasts_s, f"{self.protocol} has no calibration")
            require(not self.connectivity, "a calibration takes no [connectivity] table")
            require(not self.help, "a calibration gives no help")
        elif PROTOCOLS[self.protocol].connectivity:
            require(self.connectivity, "connectivity needs its settings")
            require(not self.dose.trains, "connectivity never stimulates")
            require(not self.calibrate_every_days, "connectivity takes no [calibration] table")
        else:
            require(self.dose.trains, "no class stimulates")
            require(not self.connectivity, f"{self.protocol} takes no [connectivity] table")
        require(
            self.stimulates or not self.tune_in,
            f"{'a calibration' if self.calibration_only else self.protocol} never stimulates, "
            "so it takes no [tune_in] table",
        )
        muscle = self.muscle or ""
        require(
            len(muscle) <= 60 and muscle.isprintable(),
            "muscle must be up to 60 letters, none hidden",
        )

        for key, amount, high in (
            ("every_days", self.calibrate_every_days, 90),
            ("joint_range_deg", self.joint_range_deg, 180),
        ):
            require(amount is None or 1 <= amount <= high, f"{key} must be 1 to {high}")
        self.adjusted_protocol()

    @property
    def stimulates(self) -> bool:
        """The `rest` protocol has trains, and gives none."""
        return bool(self.dose.trains) and not PROTOCOLS[self.protocol].lasts_s

    def adjusted_protocol(self) -> Protocol:
        """The protocol with this prescription's timings, or its calibration if that is all."""
        changes: dict[str, Any] = {
            key: int(value) if key == "block_attempts" else value
            for key, value in self.trial.items()
        }
        if self.calibration_only:
            require(changes.keys() <= ADJUSTABLE.keys(), "a trial has no such setting")
            return replace(calibration(self.protocol, self.dose.trials_per_session), **changes)
        protocol = adjusted(self.protocol, changes | ({"help": True} if self.help else {}))
        return feeding_back(self.connectivity) if self.connectivity else protocol

    def exceeds(self, other: "Prescription") -> list[str]:
        """Each way in which this gives more stimulation than `other`, or gives it elsewhere."""
        if not self.dose.trains:
            return []
        if not other.dose.trains:
            replaced = "calibration only" if other.calibration_only else other.protocol
            return [f"stimulation in place of {replaced}"]
        amounts = [
            ("sessions_per_day", self.sessions_per_day, other.sessions_per_day),
            ("trials_per_session", self.dose.trials_per_session, other.dose.trials_per_session),
        ]
        found = [f"{key} {own} against {its}" for key, own, its in amounts if own > its]
        for key in ("muscle", "affected_side"):
            own, its = getattr(self, key), getattr(other, key)
            if own and its and own.casefold() != its.casefold():
                found.append(f"{key} {own} against {its}")
        if self.help and not other.help:
            found.append("help when nothing has fired")
        if PROTOCOLS[other.protocol].graded and not PROTOCOLS[self.protocol].graded:
            found.append("full strength in place of graded")
        if PROTOCOLS[other.protocol].lasts_s and not PROTOCOLS[self.protocol].lasts_s:
            found.append("stimulation in place of rest")
        for name, train in self.dose.trains.items():
            theirs = other.dose.trains.get(name)
            if theirs is None or theirs.channel != train.channel:
                found.append(f"{name} on channel {train.channel}")
                continue
            for key, sign in _MORE.items():
                own, its = getattr(train, key), getattr(theirs, key)
                if sign * own > sign * its:
                    found.append(f"{key} {own:g} against {its:g}")
        return found


# 1 where a higher value means more stimulation, and -1 where a lower one does.
_MORE = {
    "current_ma": 1,
    "pulse_width_us": 1,
    "frequency_hz": 1,
    "duration_s": 1,
    "ramp_s": -1,
    "min_rest_s": -1,
}


@dataclass(frozen=True)
class PrescriptionForm:
    """What a therapist fills in, before it is dated and signed."""

    patient: str
    valid_until: datetime.date
    prescription: Prescription


def read_prescription(path: Path, attempts: Sequence[str]) -> PrescriptionForm:
    """`attempts` are the model's classes that may stimulate."""
    return _read_form(path, lambda top: _therapy(top, attempts))


def read_calibration(path: Path) -> PrescriptionForm:
    """A calibration-only prescription. Whatever the file says about therapy is left out."""
    return _read_form(path, _calibration_only)


def check_trains(trains: Mapping[str, Train], attempts: Sequence[str]) -> None:
    """Raises ValueError unless a model with these classes can give these trains as written."""
    for name in trains:
        require(name in attempts, f"the model cannot trigger on {name}")
    # The guard knows a train by its channel, so it would hold one class to the other's limits.
    for (name, train), (other, its) in itertools.combinations(trains.items(), 2):
        require(
            train.channel != its.channel or train == its,
            f"{name} and {other} give different doses on channel {train.channel}. "
            "Give each its own channel, or both the same values",
        )


def _read_form(path: Path, read: Callable[[Table], Prescription]) -> PrescriptionForm:
    top = read_toml(path, "a prescription", _KEYS)
    top.allow(_KEYS)
    top.table("dose", required=False).allow(("trials_per_session", "sessions_per_day"))
    top.table("trial", required=False).allow((*ADJUSTABLE, "help"))
    top.table("calibration", required=False).allow(("every_days",))
    top.table("tune_in", required=False).allow(TUNE_IN_RANGES)
    try:
        check_patient(patient := top.get("patient", str).strip())
        prescription = read(top)
    except ValueError as problem:
        raise InputError(f"{path}: {problem}.") from None
    return PrescriptionForm(patient, top.get("valid_until", datetime.date), prescription)


def _therapy(top: Table, attempts: Sequence[str]) -> Prescription:
    protocol, dose = _protocol(top), top.table("dose")
    given, feedback_only = {*top.keys(), *dose.keys()}, protocol == "connectivity"
    require(
        not (feedback_only and given & {"stimulation", "trials_per_session"}),
        "connectivity never stimulates. Leave out [stimulation] and trials_per_session",
    )
    trains = {} if feedback_only else _trains(top.table("stimulation"), attempts)
    schedule, feedback = (top.table(k, required=False) for k in ("calibration", "connectivity"))
    return Prescription(
        protocol=protocol,
        dose=Dose(1 if feedback_only else dose.get("trials_per_session", int), trains),
        sessions_per_day=dose.get("sessions_per_day", int),
        help=top.table("trial", required=False).get("help", bool, False),
        calibrate_every_days=schedule.get("every_days", int) if schedule.keys() else None,
        joint_range_deg=top.get("joint_range_deg", float, 0.0) or None,
        connectivity=_connectivity(feedback) if feedback_only or "connectivity" in given else None,
        tracing=top.get("tracing", bool, False),
        tune_in=_tune_in(top.table("tune_in")) if "tune_in" in given else None,
        **_shared_settings(top),
    )


def _calibration_only(top: Table) -> Prescription:
    protocol, dose = _protocol(top), top.table("dose", required=False)
    usual_attempts = calibration(protocol).attempts if protocol in PROTOCOLS else 1
    return Prescription(
        protocol=protocol,
        dose=Dose(dose.get("trials_per_session", int, usual_attempts), {}),
        sessions_per_day=dose.get("sessions_per_day", int, 1),
        calibration_only=True,
        **_shared_settings(top),
    )


def _protocol(top: Table) -> str:
    # A word processor turns a hyphen into a dash.
    return "-".join(re.findall(r"[^\W_]+", top.get("protocol", str).lower()))


def _shared_settings(top: Table) -> dict[str, Any]:
    """The fields that therapy and calibration read in the same way."""
    trial = top.table("trial", required=False)
    timings = [key for key in ADJUSTABLE if key in trial.keys()]  # noqa: SIM118
    return {
        "muscle": " ".join(top.get("muscle", str, "").split()) or None,
        "affected_side": top.get("affected_side", str, "").strip().lower() or None,
        "trial": {k: float(trial.get(k, int if k == "block_attempts" else float)) for k in timings},
        "look": top.get("look", str, LOOKS[0]).strip().lower(),
    }


def _tune_in(table: Table) -> TuneIn:
    usual = TuneIn()
    try:
        return TuneIn(
            table.get("rest_s", float, usual.rest_s), table.get("trials", int, usual.trials)
        )
    except ValueError as problem:
        raise InputError(f"{table.where}: {problem}.") from None


def _connectivity(table: Table) -> Connectivity:
    usual = Connectivity()
    table.allow([each.name for each in fields(usual)])
    pairs = table.get("pairs", list, list(usual.pairs))
    require(all(type(pair) is str for pair in pairs), 'pairs must be text, as in ["C3-C4"]')
    return Connectivity(
        tuple(pairs),
        table.get("frequency_hz", float, usual.frequency_hz),
        table.get("measure", str, usual.measure).strip().lower(),
        table.get("baseline_s", int, usual.baseline_s),
        table.get("feedback_s", int, usual.feedback_s),
    )


def _trains(stimulation: Table, attempts: Sequence[str]) -> dict[str, Train]:
    names = {name.casefold(): name for name in attempts}
    named = stimulation.keys()
    if not named or not names.keys() >= set(named):
        raise InputError(
            f"{stimulation.where}: names {', '.join(named) or 'no class'}, but the "
            f"model can trigger on {', '.join(attempts)}. Write [stimulation.{attempts[0]}]."
        )
    trains = {names[key]: _train(stimulation.table(key)) for key in named}
    try:
        check_trains(trains, attempts)
    except ValueError as problem:
        raise InputError(f"{stimulation.where}: {problem}.") from None
    return trains


def _train(table: Table) -> Train:
    kinds: dict[str, type[Any]] = {
        field.name: int if field.type is int else float for field in fields(Train)
    }
    table.allow(kinds)
    try:
        return Train(**{key: table.get(key, kind) for key, kind in kinds.items()})
    except ValueError as problem:
        raise InputError(f"{table.where}: {problem}.") from None
