"""The cues of a session's opening: a rest, and then trials in which nothing is stimulated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .protocols import Protocol, as_calibration
from .trials import Cue, Phase, Trials, chance, ticks
from .trigger import REST
from .tuning import TuneIn

SPEED = 8  # ticks of the opening that are decoded again in each live one
_UNHEARD = (Phase.FITTING, Phase.PAUSED, Phase.BREAK)


@dataclass(frozen=True)
class Part:
    """What a tick of the opening belongs to."""

    cued: bool = False  # it is among the trials, and not in the opening rest
    label: str | None = None  # within a trial, the class asked for
    ticks: range = range(0)  # the whole of that trial


LONG_REST, BETWEEN_TRIALS = Part(), Part(cued=True)


class Opening(Trials):
    """After the last trial it shows rest again, until the step moves on."""

    def __init__(
        self, tune_in: TuneIn, then: Trials, therapy: Protocol, sides: Sequence[str], seed: int
    ) -> None:
        protocol = replace(as_calibration(therapy, len(sides)), cued=True)
        super().__init__(protocol, sides, seed, decoding=False, repeats=False)
        self._asked, self._then = tune_in, then
        self._rest_left = ticks(tune_in.rest_s)
        turns = (REST, *sides)
        order = sorted(range(tune_in.trials), key=lambda n: n + 4 * chance(seed, "opening", n))
        self._blocks = [[turns[n % len(turns)] for n in order]] if order else []

    @property
    def over(self) -> bool:
        return self._phase is Phase.TUNING and not self._rest_left

    @property
    def nearly_over(self) -> bool:
        """Whether it is time to start decoding it again, so as to finish with it."""
        if self._asked.trials:
            return not self._rest_left and SPEED * self._trials_left <= self._asked.trials
        return SPEED * self._rest_left <= ticks(self._asked.rest_s)

    def part(self, tick: int) -> Part | None:
        """None while the patient may be doing anything."""
        if self._phase in _UNHEARD or self.over:
            return None
        if self._phase is Phase.TUNING:
            return LONG_REST
        protocol = self._protocol
        first_s, last_s = 0.0, protocol.act_s
        if protocol.timed_s is not None:
            first_s = protocol.armed_s[0] if self._label == REST else -protocol.timed_s
            last_s = protocol.timed_s
        span = range(self._go + ticks(first_s), self._go + ticks(last_s))
        return Part(True, self._label, span) if self._open and tick in span else BETWEEN_TRIALS

    def count_rest(self, tick: int, *, sound: bool) -> None:
        """The rest lasts until it has had its time of sound signal."""
        if self._phase is not Phase.TUNING or not self._rest_left:
            return
        self._rest_left -= sound
        if not self._rest_left and self._blocks:
            self._next_trial(tick)
        elif self._until != tick + 1 + self._rest_left:
            self._until, self._cue = tick + 1 + self._rest_left, None

    def cue(self) -> Cue:
        attempts = self._then.cue().attempts_left
        if self._cue is None or self._cue.attempts_left != attempts:
            # A trial counts until its feedback is over.
            left = self._trials_left + (self._label is not None and not self._open)
            left *= self._phase is not Phase.FITTING
            self._cue = Cue(self._phase, self._label, self._since, self._until, attempts, left)
        return self._cue

    @property
    def _trials_left(self) -> int:
        return sum(map(len, self._blocks))

    def _next_trial(self, tick: int) -> None:
        if self._blocks and not self._rest_left:
            super()._next_trial(tick)
        else:
            self._label = None
            self._enter(Phase.TUNING, tick, None)
            self._until = tick + self._rest_left
