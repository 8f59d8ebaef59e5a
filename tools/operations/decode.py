"""Runs a model over recordings: its output for every tick, or its score against their events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.ticks import TICKS_PER_S
from ...models.data.classes import parse_classes
from ...models.data.labelled_trials import check_any_label
from ...models.data.recording import Recording
from ...models.evaluation.decode import CHUNK_SAMPLES, bundle_outcomes, detect
from ...models.evaluation.scores import NOTHING, Score, score
from ...progress import OnProgress
from ...runtime.bundle.engine import load_decoder
from ...runtime.bundle.format import Bundle
from ...runtime.choices import ENGINES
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
    model_name: str = "the model",
    engine: str = ENGINES[0],
    chunk_samples: int = CHUNK_SAMPLES,
    progress: OnProgress | None = None,
) -> Decoding:
    """Events are ignored and nothing is stimulated. `model_name` is for messages."""
    with operation(progress) as warnings:
        decoder, classes = load_decoder(bundle, model_name, engine), bundle.detector.classes
        silent = (np.nan,) * len(classes)
        shares, triggers = [], []
        for each in detect(bundle.detector, decoder, load(recording, warnings), chunk_samples):
            shares.append(each.probabilities or silent)
            triggers.append(each.trigger)
        probabilities = np.reshape(shares, (-1, len(classes)))
        return Decoding(classes, probabilities, tuple(triggers), tuple(warnings))


def evaluate(
    bundle: Bundle,
    recordings: Sequence[RecordingFile | Recording],
    classes: str | None = None,
    *,
    model_name: str = "the model",
    progress: OnProgress | None = None,
) -> Evaluation:
    """Without `classes`, a session's own are used, or else those of the training."""
    with operation(progress) as file_warnings:
        detector, decoder = bundle.detector, load_decoder(bundle, model_name)
        outcomes, scores, warnings = [], [], []
        for given in recordings:
            recording = load(given, file_warnings)
            name = str(given.path) if isinstance(given, RecordingFile) else given.name
            named = parse_classes(classes or recording.classes or bundle.class_spec)
            if set(named.names) != set(detector.classes):
                raise InputError(
                    f"{name}: its classes are {', '.join(named.names)}, but the model's are "
                    f"{', '.join(detector.classes)}. Give --classes with the model's names."
                )
            warnings += check_any_label(recording, named)
            own = bundle_outcomes(bundle, recording, named, decoder)
            if recording.fingerprint(detector.chain.channels) in bundle.seen:
                warnings.append(f"{name}: the model was trained on this, so the figures flatter it")
            if recording.stimulated_s:
                warnings.append(f"{name}: holds stimulation, which can pass for an attempt")
            if silent := sum(each.voted == NOTHING for each in own):
                warnings.append(f"{name}: {silent} of {len(own)} trials have no clean signal")
            outcomes += own
            scores.append((name, score(own)))
        return Evaluation(
            **vars(score(outcomes)), recordings=tuple(scores), warnings=(*warnings, *file_warnings)
        )
