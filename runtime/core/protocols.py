"""The protocols, as data for the state machine in trials.py. See docs/reference/protocols.md."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..schema import added, require
from .neurofeedback import Connectivity
from .trigger import REST

# What a prescription may adjust, and within what.
ADJUSTABLE = {
    "relax_s": (1, 60),
    "jitter_s": (0, 30),
    "prepare_s": (0.5, 10),
    "act_s": (1, 15),
    "feedback_s": (0.5, 10),
    "block_attempts": (1, 500),
    "break_s": (0, 600),
    "rests_per_attempt": (0.2, 1),  # never none: without them a timer would score perfectly
}


class Activity(enum.StrEnum):
    """What a patient is asked to do in a long rest. None of it may trigger."""

    STILL = "still"
    GOOD_HAND = "good-hand"
    TALK = "talk"
    LOOK = "look"


@dataclass(frozen=True)
class Interlude:
    """A long rest between a calibration's trials."""

    activity: Activity
    after_attempts: int
    lasts_s: float

    def __post_init__(self) -> None:
        require(1 <= self.lasts_s <= 600, "a long rest must last 1 to 600 s")


@dataclass(frozen=True)
class Protocol:
    """A trial is: relax, prepare, act, feedback. The go cue comes between prepare and act."""

    name: str
    cued: bool = True
    sides: tuple[str, ...] = ("move",)  # what is cued when no model says otherwise
    attempts: int = 100
    relax_s: float = 3.0
    jitter_s: float = 1.5  # relaxing lasts up to this much longer, at random
    prepare_s: float = 1.0
    act_s: float = 7.0
    feedback_s: float = 2.0
    block_attempts: int = 15
    break_s: float = 30.0
    rests_per_attempt: float = 0.25
    # A movement timed to the go cue is a hit within this of it, and early in the second before.
    # With None, a trigger is early while preparing and a hit while acting, and ends the trial.
    timed_s: float | None = None
    help: bool = False  # stimulate even when nothing has fired
    graded: bool = False  # strength follows the decoder's confidence
    lasts_s: float | None = None  # for a protocol with no cues and no stimulation
    connectivity: Connectivity | None = None  # what a sound feeds back
    interludes: tuple[Interlude, ...] = added(())  # in order

    def __post_init__(self) -> None:
        for key, (low, high) in ADJUSTABLE.items():
            value = getattr(self, key)
            require(low <= value <= high, f"{key} is {value:g}, but must be {low:g} to {high:g}")
        require(1 <= self.attempts <= 500, "there must be 1 to 500 attempts")
        require(not self.connectivity or (self.lasts_s and not self.cued), "feedback has no trials")
        require(
            self.prepare_s >= -self.armed_s[0], f"prepare_s must be at least {-self.armed_s[0]:g}"
        )

    @property
    def armed_s(self) -> tuple[float, float]:
        """From the go cue."""
        if self.timed_s is None:
            return -self.prepare_s, self.act_s
        return -self.timed_s - 1, self.timed_s

    @property
    def usual_s(self) -> float:
        """About how long a cued session lasts, if every trial runs to its end."""
        trial_s = self.relax_s + self.jitter_s / 2 + self.prepare_s + self.act_s + self.feedback_s
        breaks = (self.attempts - 1) // self.block_attempts
        between_s = breaks * self.break_s + sum(each.lasts_s for each in self.interludes)
        return self.attempts * (1 + self.rests_per_attempt) * trial_s + between_s

    def class_spec(self, attempts: Sequence[str]) -> str | None:
        """How its cues become classes. A rest trial counts for as long as it was armed."""
        if not self.cued:
            return None
        if self.timed_s is None:
            return ",".join((REST, *attempts))
        moves = (f"{name}@{-self.timed_s:g}:{self.timed_s:g}" for name in attempts)
        return ",".join(("{}@{:g}:{:g}".format(REST, *self.armed_s), *moves))


class Mode(enum.StrEnum):
    """What a session is for. It is derived, and never stored in a log."""

    THERAPY = "therapy"  # the only one that stimulates
    CALIBRATION = "calibration"
    REST = "rest"
    NEUROFEEDBACK = "neurofeedback"
    DETECT = "detect"  # a decoder with no dose, as in `decode` and `evaluate`

    @staticmethod
    def of(protocol: Protocol, *, decodes: bool, dosed: bool) -> "Mode":
        if protocol.connectivity:
            return Mode.NEUROFEEDBACK
        if protocol.lasts_s is not None:
            return Mode.REST
        if not decodes:
            return Mode.CALIBRATION
        return Mode.THERAPY if dosed else Mode.DETECT


def feeding_back(settings: Connectivity) -> Protocol:
    lasts_s = float(settings.baseline_s + settings.feedback_s)
    return Protocol("connectivity", cued=False, lasts_s=lasts_s, connectivity=settings)


PROTOCOLS = {
    each.name: each
    for each in (
        Protocol("self-paced", cued=False),
        Protocol("wrist-erd"),
        Protocol(
            "ankle-mrcp",
            jitter_s=0.0,
            prepare_s=3.0,
            act_s=3.0,
            feedback_s=1.0,
            block_attempts=5,
            break_s=15.0,
            timed_s=0.5,
        ),
        Protocol("left-right", sides=("left", "right"), act_s=4.0, block_attempts=20, graded=True),
        Protocol("rest", cued=False, lasts_s=120.0),
        feeding_back(Connectivity()),
    )
}
# Nothing is stimulated, and every trial runs to its end.
_CALIBRATIONS: dict[str, dict[str, float]] = {
    "self-paced": {"cued": True, "attempts": 30, "act_s": 5.0, "jitter_s": 5.0},
    "wrist-erd": {"attempts": 45, "feedback_s": 0.5},
    "ankle-mrcp": {"attempts": 50, "block_attempts": 10},
    "left-right": {"attempts": 48, "act_s": 6.0, "feedback_s": 0.5, "block_attempts": 12},
}
_INTERLUDES_S = {Activity.STILL: 35, Activity.GOOD_HAND: 20, Activity.TALK: 15, Activity.LOOK: 15}
_FEWEST_FOR_INTERLUDES = 20  # attempts


def adjusted(name: str, changes: Mapping[str, object]) -> Protocol:
    """Raises ValueError for a change that this protocol has no use for."""
    require(name in PROTOCOLS, f"protocol is {name!r}, but must be one of {', '.join(PROTOCOLS)}")
    require(
        PROTOCOLS[name].cued or not changes, f"{name} has no trials, so it takes no [trial] table"
    )
    require(changes.keys() <= {*ADJUSTABLE, "help"}, "a trial has no such setting")
    return replace(PROTOCOLS[name], **changes)  # type: ignore[arg-type]


def calibration(name: str, attempts: int | None = None, *, long_rests: bool = True) -> Protocol:
    """The form that `record` runs: as many rest trials as there are attempts of each side."""
    protocol = as_calibration(PROTOCOLS[name], len(PROTOCOLS[name].sides))
    attempts = attempts or protocol.attempts
    interludes = _interludes(protocol, attempts) if long_rests and protocol.cued else ()
    return replace(protocol, attempts=attempts, interludes=interludes)


def _interludes(usual: Protocol, attempts: int) -> tuple[Interlude, ...]:
    """Each activity comes twice, far apart, so that either time can be held out and still be known.

    Where both sides are exercised, there is no good hand.
    """
    if attempts < _FEWEST_FOR_INTERLUDES:
        return ()
    share, one_side = min(1.0, attempts / usual.attempts), len(usual.sides) == 1
    asked = 2 * [each for each in _INTERLUDES_S if one_side or each is not Activity.GOOD_HAND]
    return tuple(
        Interlude(each, attempts * n // (len(asked) + 1), float(round(share * _INTERLUDES_S[each])))
        for n, each in enumerate(asked, 1)
    )


def as_calibration(protocol: Protocol, sides: int) -> Protocol:
    """A session that tunes in takes its trials from here, so a change would break its replay."""
    changes = {**_CALIBRATIONS.get(protocol.name, {}), "rests_per_attempt": max(0.2, 1 / sides)}
    return replace(protocol, **changes)  # type: ignore[arg-type]
