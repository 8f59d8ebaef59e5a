"""Runs a model over recordings: its output for every tick, or its score against their events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...models.data.classes import Classes, parse_classes
from ...models.data.labelled_trials import check_any_label
from ...models.data.recording import Recording
from ...models.evaluation.decode import CHUNK_SAMPLES, bundle_outcomes, detect, outcomes_of
from ...models.evaluation.scores import NOTHING, Score, score
from ...models.evaluation.timer_control import TIMER
from ...models.evaluation.tune_in import TunedIn, tune_in
from ...progress import OnProgress
from ...runtime.bundle.engine import load_decoder
from ...runtime.bundle.format import Bundle
from ...runtime.choices import ENGINES
from ...runtime.core.decoder import Decoder
from ...runtime.core.tuning import Tuning
from ..wording import amount, clock, percent
from .context import operation
from .recordings import RecordingFile, load


@dataclass(frozen=True, eq=False)
class Decoding:
    """A model's output for every 50 ms tick of a recording."""

    classes: tuple[str, ...]
    probabilities: Floats  # (ticks, classes); NaN during warm-up and bad signal
    triggers: tuple[str | None, ...]  # for each tick, the class that fired
    warnings: tuple[str, ...]
    tuning: Tuning | None = None  # what tuning in found

    @property
    def times_s(self) -> Floats:
        """(ticks,): the end of each tick, from the recording's first sample."""
        return np.arange(1, len(self.triggers) + 1) / TICKS_PER_S

    def rows(self) -> list[dict[str, float | str | None]]:
        """For each tick: `time_s`, each class's probability or None, and `trigger`."""
        columns = ("time_s", *self.classes, "trigger")
        shares = np.where(np.isnan(self.probabilities), np.array(None), self.probabilities).tolist()
        return [
            dict(zip(columns, (time_s, *own, trigger), strict=True))
            for time_s, own, trigger in zip(
                self.times_s.tolist(), shares, self.triggers, strict=True
            )
        ]

    def __repr__(self) -> str:
        ticks, fired = len(self.triggers), sum(map(bool, self.triggers))
        length = f"{ticks:,} ticks ({clock(ticks / TICKS_PER_S)})"
        return f"<Decoding | {', '.join(self.classes)} | {length}, {fired} triggers>"


@dataclass(frozen=True)
class Evaluation(Score):
    """The score over all the recordings together."""

    recordings: tuple[tuple[str, Score], ...]  # each one's name, and its own score
    warnings: tuple[str, ...]  # about the score first, then about the files
    time_held_back: float | None  # the share of all ticks with no output
    tuning: Tuning | None

    def __repr__(self) -> str:
        return (
            f"<Evaluation | hits {self.hits} of {self.attempts} | false triggers in "
            f"{self.false_periods} of {self.rest_periods} rest periods | accuracy "
            f"{percent(self.balanced_accuracy)} | latency {amount(self.median_latency_s, 's')}>"
        )


def decode(
    bundle: Bundle,
    recording: RecordingFile | Recording,
    *,
    opening: RecordingFile | Recording | None = None,
    model_name: str = "the model",
    engine: str = ENGINES[0],
    chunk_samples: int = CHUNK_SAMPLES,
    progress: OnProgress | None = None,
) -> Decoding:
    """Events are ignored and nothing is stimulated. It first tunes in on any `opening`.
    `model_name` is for messages."""
    with operation(progress) as warnings:
        decoder, classes = load_decoder(bundle, model_name, engine), bundle.detector.classes
        silent = (np.nan,) * len(classes)
        shares, triggers = [], []
        loaded, tuned = load(recording, warnings), _tuned(bundle, decoder, opening, None, warnings)
        for each in detect(bundle.detector, decoder, loaded, chunk_samples, tuned=tuned):
            shares.append(each.probabilities or silent)
            triggers.append(each.trigger)
        probabilities = np.reshape(shares, (-1, len(classes)))
        tuning = tuned.tuning if tuned else None
        return Decoding(classes, probabilities, tuple(triggers), tuple(warnings), tuning)


def evaluate(
    bundle: Bundle,
    recordings: Sequence[RecordingFile | Recording],
    classes: str | None = None,
    *,
    opening: RecordingFile | Recording | None = None,
    model_name: str = "the model",
    progress: OnProgress | None = None,
) -> Evaluation:
    """Without `classes`, a session's own are used, or else those of the training."""
    with operation(progress) as file_warnings:
        detector, decoder = bundle.detector, load_decoder(bundle, model_name)
        outcomes, scores, warnings = [], [], list[str]()
        tuned, decided = _tuned(bundle, decoder, opening, classes, warnings), list[bool]()
        for given in recordings:
            recording = load(given, file_warnings)
            name = str(given.path) if isinstance(given, RecordingFile) else given.name
            named = _classes(bundle, recording, classes, name)
            warnings += check_any_label(recording, named)
            if bundle.decoder == TIMER:  # it goes by the cues, and has no ticks
                own = bundle_outcomes(bundle, recording, named)
            else:
                decisions = list(detect(detector, decoder, recording, tuned=tuned))
                decided += [each.probabilities is not None for each in decisions]
                own = outcomes_of(decisions, detector, recording, named)
            if recording.fingerprint(detector.chain.channels) in bundle.seen:
                warnings.append(f"{name}: the model was trained on this, so the figures flatter it")
            if recording.stimulated_s:
                warnings.append(f"{name}: holds stimulation, which can pass for an attempt")
            if silent := sum(each.voted == NOTHING for each in own):
                warnings.append(f"{name}: {silent} of {len(own)} trials have no clean signal")
            outcomes += own
            scores.append((name, score(own)))
        return Evaluation(
            **vars(score(outcomes)),
            recordings=tuple(scores),
            warnings=(*warnings, *file_warnings),
            time_held_back=decided.count(False) / len(decided) if decided else None,
            tuning=tuned.tuning if tuned else None,
        )


def _classes(bundle: Bundle, recording: Recording, typed: str | None, name: str) -> Classes:
    named = parse_classes(typed or recording.classes or bundle.class_spec)
    if set(named.names) != set(bundle.detector.classes):
        raise InputError(
            f"{name}: its classes are {', '.join(named.names)}, but the model's are "
            f"{', '.join(bundle.detector.classes)}. Give --classes with the model's names."
        )
    return named


def _tuned(
    bundle: Bundle,
    decoder: Decoder,
    opening: RecordingFile | Recording | None,
    classes: str | None,
    warnings: list[str],
) -> TunedIn | None:
    if opening is None:
        return None
    recording = load(opening, warnings)
    named = _classes(bundle, recording, classes, recording.name)
    tuned = tune_in(bundle.detector, decoder, recording, named)
    warnings += tuned.warnings
    return tuned
