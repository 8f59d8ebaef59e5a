"""Finds what training would refuse in a recording. It must import no training library."""

from collections import Counter

from ...errors import InputError
from ...hw.electrodes import pick
from ...runtime.signal.chain import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from ...runtime.signal.quality import QualityLimits
from ..data.classes import parse_classes
from ..data.labelled_trials import check_labels, find_trials
from ..data.playback import count_problems, problem_warnings
from ..data.recording import Recording
from ..data.signal_baseline import bridge_warnings, noise_warnings, with_baseline

FEWEST_TRIALS = 5  # of each class


def check_rate(recording: Recording) -> None:
    if not LOWEST_RATE_HZ <= recording.rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{recording.name}: sampled at {recording.rate_hz:g} Hz, but a model needs "
            f"{LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ} Hz. Record or export at 250 Hz."
        )


def check_trials(counts: dict[str, int], where: str) -> None:
    if min(counts.values()) < FEWEST_TRIALS:
        found = ", ".join(f"{count} {name}" for name, count in counts.items())
        raise InputError(
            f"{where}: too few usable trials: found {found}, and each class needs at least "
            f"{FEWEST_TRIALS}. Record more, or name more recordings."
        )


def preflight(recording: Recording, spec: str | None) -> tuple[dict[str, int] | None, list[str]]:
    """Return the number of trials in each class, if classes are given, and every warning."""
    classes = parse_classes(spec) if spec else None
    warnings = [f"{recording.name}: {warning}" for warning in recording.warnings]
    trials = None
    try:
        recording.check_has_eeg()
        check_rate(recording)
        pick(recording.channels, recording.channels, recording.name)
        warnings += _signal_warnings(recording)
    except InputError as refusal:
        warnings.append(str(refusal))
    try:
        if classes:
            check_labels([recording], classes)
            labels = Counter(trial.label for trial in find_trials(recording, classes))
            trials = {name: labels[label] for label, name in enumerate(classes.names)}
            check_trials(trials, recording.name)
        else:
            _check_events(recording)
    except InputError as refusal:
        warnings.append(str(refusal))
    return trials, warnings


def _check_events(recording: Recording) -> None:
    labels = Counter(event.label for event in recording.events)
    if max(labels.values(), default=0) < FEWEST_TRIALS:
        raise InputError(
            f"{recording.name}: has {len(recording.events) or 'no'} event(s), and training needs "
            f"at least {FEWEST_TRIALS} trials of each class."
        )


def _signal_warnings(recording: Recording) -> list[str]:
    limits = with_baseline(QualityLimits(), [recording], recording.channels)
    of_cap = [f"{recording.name}: {w}" for w in bridge_warnings(limits) + noise_warnings(limits)]
    return problem_warnings(recording.name, count_problems(recording, limits)) + of_cap
