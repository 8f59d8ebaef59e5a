"""The core: samples and notices in, decisions out. It does no I/O and reads no clock.

Running, decoding, evaluating and replaying all call this one step.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...hw.stimulators.lease import LEASE_S, Pulses
from ...hw.ticks import TICKS_PER_S, tick_end
from ..schema import added, require
from ..signal.window import Window
from .decision import Decision, Logged, Notice, State, StopReason
from .decoder import Decoder, IncrementalDecoder
from .detector import Detector
from .dose import Dose, Trains
from .drift import Drift
from .muscle import Gate, MuscleWatch, shown_evidence
from .neurofeedback import Feedback
from .opening import LONG_REST, Opening
from .protocols import PROTOCOLS, Mode, Protocol, as_calibration
from .sham import Blind, Sham
from .trials import Phase, Result, TrialEnd, Trials
from .trigger import Trigger
from .tuner import Tuner
from .tuning import Fit, TuneIn, Tuning

LEASE_TICKS = round(LEASE_S * TICKS_PER_S)
MOST_TESTS = 3
BAD_FOR_TICKS = TICKS_PER_S  # in fitting, an electrode counts as bad this long after a problem
LONGEST_WAIT_S = 1800  # for a person or a clean signal; then the session ends by itself
_TEST_SHARE, _TEST_S = 0.5, 1.0
_STIMULATED = (Result.HIT, Result.EARLY, Result.HELPED)
_IDLE = (Phase.FITTING, Phase.PAUSED, Phase.DONE)
_DECODING = (Mode.THERAPY, Mode.DETECT)
_IN_TRIAL = (Phase.PREPARE, Phase.ACT, Phase.FEEDBACK)
_LEAST_GRADE = 0.5  # of the prescribed current, where strength follows confidence


@dataclass(frozen=True)
class Therapy:
    """How a session goes. It is logged whole, so that it replays though the defaults change."""

    protocol: Protocol = PROTOCOLS["self-paced"]
    seed: int = 0  # of the order of trials
    waits: bool = False  # for Notice.START, while the cap and the pads are fitted
    strength: float = added(1.0)  # what Weaker has left of the current, earlier that day
    most_tests: int = added(MOST_TESTS)
    # Only what is really given counts: a spoiled trial is given again, and a test train takes the
    # place of an attempt.
    counts_given: bool = added(False)
    tune_in: TuneIn | None = added(None)

    def __post_init__(self) -> None:
        require(0 < self.strength <= 1, "strength must be over 0 and at most 1")


class Step:
    """With no dose it only detects, and nothing but the return to rest separates triggers.
    With no decoder it only gives cues and checks the signal, as a calibration does."""

    def __init__(
        self,
        detector: Detector,
        decoder: Decoder | None,
        rate_hz: float,
        dose: Dose | None = None,
        therapy: Therapy | None = None,
        blind: Blind | None = None,
        *,
        tuner: Tuner | None = None,
        logged: Logged | None = None,
    ) -> None:
        """`tuner` is one that has tuned in already, on another recording."""
        therapy = therapy or Therapy()
        self.tick = 0
        self.tests = 0
        self._detector, self._classes, self._logged = detector, detector.classes, logged
        self.decoder = decoder
        # A streaming decoder keeps up while the window refills, or its first tick would be long.
        self._follow = decoder.follow if isinstance(decoder, IncrementalDecoder) else None
        self._rate_hz = rate_hz
        self._therapy, self._protocol = therapy, therapy.protocol
        self.mode = Mode.of(self._protocol, decodes=decoder is not None, dosed=dose is not None)
        opens = None if tuner or self.mode not in _DECODING else therapy.tune_in
        self._tuner = Tuner(detector, decoder, rate_hz) if opens and decoder else tuner
        self.window = (
            self._tuner.window if self._tuner else Window(detector.chain, detector.quality, rate_hz)
        )
        self.tuning: Tuning | None = None  # what is in force
        self._drift = Drift(detector)
        self._trigger = Trigger(detector.trigger, detector.classes)
        muscle = detector.muscle
        self.muscle = MuscleWatch(muscle, detector.quality, rate_hz) if muscle else None
        self._gate = Gate(muscle.gate, muscle.smoothing) if muscle else None
        fed_back = self._protocol.connectivity
        self._feedback = fed_back and Feedback(fed_back, detector.chain.channels, rate_hz)
        self._trains = Trains(dose if self.mode is Mode.THERAPY else None, therapy.strength)
        # Only a side that would be stimulated is asked for.
        self.sides = [name for name in detector.attempts if not dose or name in dose.trains]
        self._main_trials = Trials(
            self._protocol,
            self.sides,
            therapy.seed,
            decoding=bool(decoder),
            repeats=therapy.counts_given,
        )
        self._opening: Opening | None = None
        if opens:
            then = self._main_trials
            self._opening = Opening(opens, then, self._protocol, self.sides, therapy.seed)
        self._control = bool(blind and blind.control)
        self._sham = blind and Sham(
            blind.script, detector.trigger, detector.classes, self.sides, therapy.seed
        )
        if tuner and tuner.tuning:
            self._adopt(tuner.tuning)
        if not therapy.waits:
            self._trials.start(0)
        self._pending_uv: Floats = np.empty((0, len(detector.inputs)), np.float32)
        self._gap_until = 0  # in samples
        self._skipped_ticks = 0
        self._bad_ticks: dict[str, int] = {}  # in fitting, each electrode's last
        self._test_asked = False
        self._stopped = False

    @property
    def _trials(self) -> Trials:
        return self._opening or self._main_trials

    @property
    def tuning_in(self) -> bool:
        """From Start until the opening is over."""
        return self._opening is not None and self._opening.phase is not Phase.FITTING

    @property
    def left_out(self) -> tuple[str, ...]:
        """The electrodes that it does without, also before the opening is over."""
        return self._tuner.left_out if self._tuner else ()

    def can_spare(self, names: Collection[str]) -> bool:
        """Whether it could go on without these electrodes."""
        return self._tuner is not None and self._tuner.can_spare(names)

    @property
    def strength(self) -> float:
        """The share of the prescribed current that the patient has left in force."""
        return self._trains.strength

    @property
    def stimulated(self) -> str | None:
        """The class of the latest train."""
        return self._trains.name

    @property
    def attempts(self) -> int:
        """How many this session asks for, if it is cued."""
        return self._main_trials.attempts

    @property
    def tests_left(self) -> int:
        fitting = self.mode is Mode.THERAPY and self._trials.phase is Phase.FITTING
        return self._therapy.most_tests - self.tests if fitting and self.sides else 0

    @property
    def next_test(self) -> str:
        """Test trains take the stimulated classes in turn."""
        return self.sides[self.tests % len(self.sides)]

    @property
    def rest_left_s(self) -> float:
        """Until the muscle has rested from the last train."""
        return max(0, self._trains.rested_tick - self.tick) / TICKS_PER_S

    @property
    def dose_reached(self) -> bool:
        return self._trains.used_up and not self._trains.on(self.tick)

    @property
    def finished(self) -> StopReason | None:
        """Why the session should end now, if it should. A trial is always shown to its end."""
        trials = self._trials
        if trials.phase in _IN_TRIAL:
            return None
        if self.dose_reached:
            return StopReason.DOSE_REACHED
        if trials.phase is Phase.DONE:
            dosed = self.mode is Mode.THERAPY
            return StopReason.DOSE_REACHED if dosed else StopReason.COMPLETED
        if trials.too_often_spoiled:
            return StopReason.POOR_SIGNAL
        return StopReason.ABANDONED if trials.waited_s(self.tick) > LONGEST_WAIT_S else None

    def __call__(self, samples_uv: Floats, notices: Collection[Notice] = ()) -> list[Decision]:
        """Take (samples, channels) as in `Detector.inputs`, and decide each tick that they end."""
        # Single precision, as in the session log, so that a replay sees the very same numbers.
        pending_uv = samples_uv.astype(np.float32)
        if len(self._pending_uv):
            pending_uv = np.concatenate((self._pending_uv, pending_uv))
        start = tick_end(self.tick, self._rate_hz)
        received = start + len(pending_uv)
        behind = False
        for notice in notices:
            behind |= notice is Notice.BEHIND
            if notice is Notice.GAP:
                self._gap_until = max(received, start + 1)
            self._heed(notice)

        decisions = []
        while (end := tick_end(self.tick + 1, self._rate_hz)) <= received:
            self.tick += 1
            stale = behind and tick_end(self.tick + 1, self._rate_hz) <= received
            raw_uv, pending_uv = pending_uv[: end - start], pending_uv[end - start :]
            tuning = self.tuning
            decisions.append(self._decide(raw_uv, gap=start < self._gap_until, stale=stale))
            if self.tuning is not tuning:
                decisions[-1] = replace(decisions[-1], tuning=self.tuning)
            taken = self._tuner and self._tuner.busy
            if self._follow and not (stale or taken or decisions[-1].probabilities):
                self._follow(self.window.signal)
            if self._feedback:
                running = self._trials.phase is Phase.FREE and not self._stopped
                reading = self._feedback.advance(raw_uv, running=running, clean=self.window.clean)
                decisions[-1] = replace(decisions[-1], reading=reading)
            start = end
        self._pending_uv = pending_uv
        return decisions

    def _heed(self, notice: Notice) -> None:
        if notice in (Notice.STOP, Notice.LATE, Notice.PAUSE):
            self._trains.end(self.tick + 1)
            self._test_asked = False
        if notice is Notice.STOP:
            self._stopped = True
        elif notice is Notice.PAUSE:
            self._trials.pause(self.tick + 1)
        elif notice is Notice.START:
            if self._trials.phase is Phase.FITTING:  # a test train must not run on into therapy
                self._trains.end(self.tick + 1)
            self._trials.start(self.tick + 1)
        elif notice is Notice.WEAKER:
            self._trains.weaken()
        elif notice is Notice.TEST:
            self._test_asked = True
        elif notice is Notice.SPARE and self._tuner and self._trials.phase is Phase.FITTING:
            bad = [name for name, at in self._bad_ticks.items() if self.tick - at < BAD_FOR_TICKS]
            if bad and self._tuner.can_spare(bad):
                self._tuner.leave_out(bad)
                self._bad_ticks.clear()

    def _decide(self, raw_uv: Floats, *, gap: bool, stale: bool) -> Decision:
        """The reasons not to stimulate come first, the strongest at the top."""
        tick, trains, window = self.tick, self._trains, self.window
        test_asked, self._test_asked = self._test_asked, False  # now or never
        if self._stopped:
            return self._decided(State.STOPPED)

        if muscle := self.muscle:
            emg_uv, raw_uv = raw_uv[:, -1], raw_uv[:, :-1]
            resting = self._trials.phase is Phase.TUNING
            muscle.advance(emg_uv, gap=gap, stimulated=trains.taints(tick), resting=resting)
        window.advance(raw_uv, gap=gap, stimulated=trains.taints(tick))
        problems = window.problems
        if self._tuner:
            problems = self._tune(self._tuner, raw_uv, gap=gap)
        if muscle and muscle.problems:  # as sure a fault as a dead electrode, so it spoils a trial
            problems = problems | muscle.problems
            window.restart()
        trials = self._trials
        # Cues keep their times whatever the signal does, since they become labels.
        ready = window.clean and not (problems or stale) and trains.ready(tick)
        trials.advance(tick, ready=ready, stimulating=trains.on(tick))
        if problems or gap:
            return self._hold(problems | ({"stream": "gap"} if gap else {}))
        if not window.clean:
            self._disarm()

        self._skipped_ticks = self._skipped_ticks + 1 if stale else 0
        if self._skipped_ticks >= LEASE_TICKS - 1:  # the lease will have run out
            trains.end(tick)
            self._disarm()
            return self._decided(State.SKIPPED, ended=trials.judge(tick, None, spoiled=True))
        if stale:
            return self._decided(State.SKIPPED)

        if test_asked and self.tests_left > 0:
            self._test()
        if trains.on(tick):
            return self._decided(State.STIMULATING, pulses=trains.pulses(tick))
        if not window.clean:
            state = State.WASHING_OUT if trains.taints(tick) else State.WARMING_UP
            return self._decided(state, ended=trials.judge(tick, None, spoiled=True))
        if self.decoder is None or self._opening or trials.phase in _IDLE:
            self._disarm()
            return self._decided(State.WATCHING, ended=trials.judge(tick, None, spoiled=False))
        return self._decode(self.decoder)

    def _tune(self, tuner: Tuner, raw_uv: Floats, *, gap: bool) -> dict[str, str]:
        """Give the tuner its tick. Returns the bad electrodes, those out of its bounds included."""
        tick, stimulated = self.tick, self._trains.taints(self.tick)
        problems = tuner.problems | self.window.problems if tuner.problems else self.window.problems
        if opening := self._opening:
            part = opening.part(tick) or (LONG_REST if opening.over else None)
            tuner.hear(raw_uv, part, broken=gap or stimulated)
            no_lead = self.muscle and self.muscle.problems
            opening.count_rest(tick, sound=not (problems or no_lead or gap or stimulated))
            if opening.nearly_over:
                tuner.begin()
            if opening.over and tuner.heard_enough:
                tuner.close()
        phase = self._trials.phase
        if phase is Phase.FITTING:
            self._bad_ticks.update(dict.fromkeys(problems, tick))
        elif phase not in _IDLE:  # while somebody may be fitting the cap, no electrode is given up
            tuner.watch(raw_uv, gap=gap, stimulated=stimulated)
        if phase is not Phase.PAUSED and (found := tuner.work()):
            if self.muscle:
                found = replace(found, muscle_floor_uv=self.muscle.days_floor_uv)
            self._adopt(self._logged.tuning(tick, found) if self._logged else found)
            if opening:
                self._end_opening(found.fit)
        return problems

    def _adopt(self, tuning: Tuning) -> None:
        self.tuning, settings = tuning, tuning.applied_to(self._detector.trigger)
        self._trigger = Trigger(settings, self._classes)
        self._drift.start_from(tuning.offsets)
        if self.muscle and tuning.muscle_floor_uv:
            self.muscle.onsets.floor_uv = tuning.muscle_floor_uv
        if self._sham:
            self._sham.aim_at(settings)

    def _end_opening(self, fit: Fit) -> None:
        self._opening = None
        if fit is Fit.FAILS and self.mode is Mode.THERAPY:
            # It would stimulate at random. What the therapist needs is trials to train on.
            self.mode, self.decoder, self._follow = Mode.CALIBRATION, None, None
            protocol = as_calibration(self._protocol, len(self.sides))
            seed = self._therapy.seed
            self._main_trials = Trials(protocol, self.sides, seed, decoding=False, repeats=False)
            self._main_trials.start_with_break(self.tick)
        else:
            self._main_trials.start(self.tick)

    def _test(self) -> None:
        if self._trains.start(self.next_test, self.tick, _TEST_SHARE, _TEST_S):
            self.tests += 1
            if self._therapy.counts_given:
                self._main_trials.drop_attempt()

    def _decode(self, decoder: Decoder) -> Decision:
        tick, trains, trigger, trials = self.tick, self._trains, self._trigger, self._trials
        probabilities = tuple(decoder(self.window.signal).tolist())
        if self.tuning:
            probabilities = self._drift.shifted(probabilities)
        if self._logged:
            probabilities = self._logged.probabilities(tick, probabilities)
        if not all(map(math.isfinite, probabilities)):
            self.window.restart()
            return self._hold({"decoder": "not a number"})

        free = trials.phase is Phase.FREE and self.mode in _DECODING
        armed = trains.ready(tick) and (free or trials.armed_for(tick) is not None)
        own = probabilities
        if sham := self._sham:
            played = sham.probabilities(tick, trigger, trials.coming(tick), free=free, armed=armed)
            probabilities = played if self._control else probabilities
        fired = trigger.update(probabilities, armed=armed)
        evidence, rested = trigger.evidence, trigger.rested
        if self._gate and self.muscle and evidence and not self._control:
            # The EEG's own trigger then only feeds the patient's bar.
            passed = self._gate.update(probabilities[1], onset=self.muscle.onset)
            fired, rested = self._classes[1] if passed and armed else None, self._gate.rested
            threshold = (self.tuning or self._detector.trigger).threshold
            evidence = shown_evidence(evidence, threshold, fired=bool(fired))
        if self.tuning:
            self._drift.note(tick, own, resting=trials.resting, fired=bool(fired))
        ended = trials.judge(tick, fired, spoiled=False)
        if sham:
            sham.note(fired, ended, free=free)
        # A dose has no train for rest, so a rest trial that fires stimulates nothing.
        earned = ended.label if ended and ended.result in _STIMULATED else None
        if name := (fired if free else earned):
            confidence = max(_LEAST_GRADE, probabilities[self._classes.index(name)])
            trains.start(name, tick, confidence if self._protocol.graded else 1.0)
        if pulses := trains.pulses(tick):
            state = State.STIMULATING
        else:
            state = State.ARMED if rested and armed else State.WAITING
        return self._decided(state, probabilities, evidence, fired, pulses, ended=ended)

    def _disarm(self) -> None:
        """Nothing fires until the person has been seen at rest again."""
        self._trigger.reset()
        if self._gate:
            self._gate.reset()

    def _hold(self, problems: dict[str, str]) -> Decision:
        self._trains.end(self.tick)
        self._disarm()
        # A mere suspicion, which leaves the window filled, does not spoil the trial.
        ended = None if self.window.filled else self._trials.judge(self.tick, None, spoiled=True)
        return self._decided(State.BAD_SIGNAL, problems=problems, ended=ended)

    def _decided(
        self,
        state: State,
        probabilities: tuple[float, ...] | None = None,
        evidence: tuple[float, ...] | None = None,
        trigger: str | None = None,
        pulses: Pulses | None = None,
        problems: dict[str, str] | None = None,
        ended: TrialEnd | None = None,
    ) -> Decision:
        cue = self._trials.cue()
        return Decision(
            self.tick, state, probabilities, evidence, trigger, pulses, problems or {}, cue, ended
        )
