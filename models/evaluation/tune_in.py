"""Tunes in on a recording, with the code that a session's opening runs."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from ...errors import InputError
from ...progress import progress
from ...runtime.core.decoder import Decoder
from ...runtime.core.detector import Detector
from ...runtime.core.muscle import MuscleWatch
from ...runtime.core.opening import BETWEEN_TRIALS, LONG_REST, Part
from ...runtime.core.trigger import REST
from ...runtime.core.tuner import Tuner
from ...runtime.core.tuning import Fit, Tuning
from ..data.classes import Classes
from ..data.labelled_trials import find_trials, ticks_between
from ..data.playback import recording_ticks
from ..data.recording import Recording

LEAST_REST_S, FEWEST_TRIALS = 30, 20


@dataclass(frozen=True, eq=False)
class TunedIn:
    """Give it to `detect`, `evaluate` or `bundle_outcomes`, for any number of recordings."""

    tuning: Tuning | None  # None if the signal was too poor; then all that follows is held back
    warnings: tuple[str, ...]
    _tuner: Tuner
    _rate_hz: float

    def for_recording(self, recording: Recording) -> Tuner:
        """A tuner as the opening left it."""
        if recording.rate_hz != self._rate_hz:
            raise InputError(
                f"{recording.name}: sampled at {recording.rate_hz:g} Hz, but what was tuned in on "
                f"is at {self._rate_hz:g} Hz. Tune in on a recording from the same sitting."
            )
        return self._tuner.copy()


def tune_in(
    detector: Detector,
    decoder: Decoder,
    opening: Recording,
    classes: Classes,
    without: Collection[str] = (),
) -> TunedIn:
    """`opening` is rest, or trials of these classes. Electrodes are left out as the detector's
    `spare` allows, and those in `without` whatever it says."""
    detector.chain.check_rate(opening.rate_hz, opening.name)
    ticks = list(recording_ticks(opening.with_channels(detector.chain.channels)))
    parts = _parts(opening, classes, len(ticks))
    tuner = Tuner(detector, decoder, opening.rate_hz)
    if without:
        tuner.leave_out(without)
    seen: Counter[tuple[str, str]] = Counter()
    for (raw_uv, gap, stimulated), part in zip(progress(ticks, "Tuning in"), parts, strict=True):
        tuner.window.advance(raw_uv, gap=gap, stimulated=stimulated)
        tuner.hear(raw_uv, part, broken=gap or stimulated)
        seen.update((tuner.problems | tuner.window.problems).items())
        tuner.watch(raw_uv, gap=gap, stimulated=stimulated)
    tuner.close()
    while tuner.busy:
        tuner.work()
    if tuner.tuning is None:
        worst = max(seen.values(), default=0)
        named = {name: why for (name, why), count in seen.items() if 2 * count >= worst}
        tuner.problems = named or {"stream": "gap"}
    elif muscle := detector.muscle:
        watch = MuscleWatch(muscle, detector.quality, opening.rate_hz)
        own = recording_ticks(opening.as_inputs().with_channels([muscle.channel]))
        for (raw_uv, gap, stimulated), part in zip(own, parts, strict=True):
            resting = part is LONG_REST or bool(part and part.label == REST)
            watch.advance(raw_uv[:, 0], gap=gap, stimulated=stimulated, resting=resting)
        tuner.tuning = replace(tuner.tuning, muscle_floor_uv=watch.days_floor_uv)
    return TunedIn(tuner.tuning, _warnings(opening.name, tuner), tuner, opening.rate_hz)


def _parts(opening: Recording, classes: Classes, count: int) -> list[Part | None]:
    trials = find_trials(opening, classes)
    attempts = [each for each in trials if classes.names[each.label] != REST]
    if not attempts and opening.duration_s >= LEAST_REST_S:
        return [LONG_REST] * count
    cued = bool(attempts) and len(trials) >= FEWEST_TRIALS
    rests = [each for each in trials if each not in attempts]
    if not cued and (not attempts or sum(t.end_s - t.start_s for t in rests) < LEAST_REST_S):
        raise InputError(
            f"{opening.name}: {opening.duration_s:.0f} s with {len(trials) if attempts else 'no'} "
            f"trials is too little to tune in on. Give {LEAST_REST_S} s or more of rest, or "
            f"{FEWEST_TRIALS} or more trials, from the same sitting."
        )
    # With few trials, it is their rest that counts, but it is still the rest between attempts.
    parts: list[Part | None] = [BETWEEN_TRIALS] * count
    for trial in trials:
        span = range(count)[ticks_between(trial.start_s, trial.end_s)]
        parts[span.start : span.stop] = [Part(True, classes.names[trial.label], span)] * len(span)
    return parts


def _warnings(name: str, tuner: Tuner) -> tuple[str, ...]:
    if (tuning := tuner.tuning) is None:
        named = ", ".join(f"{where} {why}" for where, why in tuner.problems.items())
        return (f"{name}: too little sound signal to tune in on ({named}), so all is held back",)
    warnings = []
    if tuning.left_out:
        warnings.append(f"{name}: going on without {', '.join(tuning.left_out)}")
    if tuning.fit is Fit.FAILS:
        warnings.append(
            f"{name}: in these trials the model is clearly worse than it was validated, and no "
            "better than chance. A device would record a calibration instead. Train again"
        )
    return tuple(warnings)
