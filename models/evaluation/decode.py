"""Runs a bundle's detector over a recording, through the device's own step."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ...progress import progress
from ...runtime.bundle.engine import load_decoder
from ...runtime.bundle.format import Bundle, parse_bundle
from ...runtime.core.decision import Decision, Notice
from ...runtime.core.decoder import Decoder
from ...runtime.core.detector import Detector
from ...runtime.core.step import Step
from ...runtime.log.format import SessionLog
from ..data.classes import Classes
from ..data.labelled_trials import find_trials
from ..data.recording import Recording
from ..formats.read import session_recording
from .scores import NOTHING, Outcome, outcomes
from .timer_control import TIMER, timer_outcomes
from .tune_in import TunedIn

CHUNK_SAMPLES = 256


def detect(
    detector: Detector,
    decoder: Decoder,
    recording: Recording,
    chunk: int = CHUNK_SAMPLES,
    *,
    tuned: TunedIn | None = None,
) -> Iterator[Decision]:
    """Yield a decision for every tick. The recording's events play no part."""
    detector.chain.check_rate(recording.rate_hz, recording.name)
    samples_uv = recording.as_inputs().with_channels(detector.inputs).samples_uv
    tuner = tuned.for_recording(recording) if tuned else None
    step = Step(detector, decoder, recording.rate_hz, tuner=tuner)
    gaps = {round(gap_s * recording.rate_hz) for gap_s in recording.gaps_s}
    # The sample after a gap goes by itself, so that the gap spoils one tick at any chunk size.
    cuts = sorted({*range(0, len(samples_uv), chunk), *gaps, *(gap + 1 for gap in gaps)})
    spans = list(pairwise([cut for cut in cuts if cut < len(samples_uv)] + [len(samples_uv)]))
    return (
        decision
        for start, end in progress(spans, "Decoding")
        for decision in step(samples_uv[start:end], [Notice.GAP] if start in gaps else [])
    )


def evaluate(
    detector: Detector,
    decoder: Decoder,
    recording: Recording,
    classes: Classes,
    *,
    tuned: TunedIn | None = None,
) -> list[Outcome]:
    """What the detector did in each of the recording's trials."""
    decisions = list(detect(detector, decoder, recording, tuned=tuned))
    return outcomes_of(decisions, detector, recording, classes)


def bundle_outcomes(
    bundle: Bundle,
    recording: Recording,
    classes: Classes,
    decoder: Decoder | None = None,
    *,
    tuned: TunedIn | None = None,
) -> list[Outcome]:
    """What any bundle does in each trial. Without a loaded `decoder`, its ONNX is run."""
    if bundle.decoder == TIMER:
        trials = find_trials(recording, classes)
        return timer_outcomes(bundle.weights, bundle.detector.classes, trials, classes.names)
    decoder = decoder or load_decoder(bundle, "the model")
    return evaluate(bundle.detector, decoder, recording, classes, tuned=tuned)


def logged_outcomes(session: SessionLog, classes: Classes) -> list[Outcome]:
    """What happened in each trial of a session, as it ran."""
    detector = parse_bundle(session.header.bundle, str(session.path)).detector
    decisions = [decision for entry in session.entries() for decision in entry.decisions]
    return outcomes_of(decisions, detector, session_recording(session), classes)


def outcomes_of(
    decisions: Sequence[Decision], detector: Detector, recording: Recording, classes: Classes
) -> list[Outcome]:
    names = classes.names
    silent = (np.nan,) * len(names)
    probabilities = np.reshape([d.probabilities or silent for d in decisions], (-1, len(names)))
    triggers = np.array([names.index(d.trigger) if d.trigger else NOTHING for d in decisions], int)
    columns = [detector.classes.index(name) for name in names]
    return outcomes(find_trials(recording, classes), names, probabilities[:, columns], triggers)
