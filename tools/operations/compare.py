"""Decoders side by side: each is trained for each person, exported, and run on later EEG."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...exporters.model.bundle import build_bundle
from ...models.data.classes import Classes
from ...models.data.recording import Recording
from ...models.evaluation.decode import bundle_outcomes
from ...models.evaluation.scores import Score, score
from ...models.parallel import spread
from ...models.training.plan import Options, fingerprints
from ...models.training.pretrain import pretrain
from ...models.training.train import train
from ...runtime.bundle.format import Bundle

WITH_PRIOR = "+prior"
MEASURES = {
    "balanced_accuracy": "Trial accuracy",
    "hit_rate": "Hits",
    "false_trigger_rate": "False triggers",
    "median_latency_s": "Latency",
}
_GROUPS = 4  # a prior is trained without a whole group, so that few priors serve everyone
_RESAMPLES = 5000


@dataclass(frozen=True, eq=False)
class Person:
    name: str
    calibration: Sequence[Recording]
    test: Sequence[Recording]


@dataclass(frozen=True)
class Entry:
    """One decoder on one person."""

    person: str
    score: Score | None  # None where training was refused
    fit_for_therapy: bool = False
    training_s: float = 0.0
    refusal: str | None = None


@dataclass(frozen=True)
class Estimate:
    """A mean over people, with its 95% bootstrap interval."""

    mean: float
    low: float
    high: float


def compare(
    people: Sequence[Person], classes: Classes, decoders: Sequence[str], options: Options
) -> dict[str, list[Entry]]:
    for person in people:  # refuses test EEG that is also among the training EEG
        fingerprints(
            [*person.calibration, *person.test], options.channels or person.test[0].channels
        )
    found = {}
    for name in decoders:
        own = replace(options, decoder=name.removesuffix(WITH_PRIOR))
        priors = priors_without(people, classes, own) if name.endswith(WITH_PRIOR) else {}
        tasks = [(person, classes, own, priors.get(person.name)) for person in people]
        found[name] = spread(try_on, tasks, name)
    return found


def priors_without(
    people: Sequence[Person], classes: Classes, options: Options
) -> dict[str, Bundle]:
    """For each person, a prior from other people's calibration alone."""
    groups = [people[first::_GROUPS] for first in range(min(_GROUPS, len(people)))]
    tasks = [
        ({each.name: each.calibration for each in people if each not in group}, classes, options)
        for group in groups
    ]
    priors = spread(_prior, tasks, "Pretraining")
    return {each.name: prior for group, prior in zip(groups, priors, strict=True) for each in group}


def try_on(person: Person, classes: Classes, options: Options, prior: Bundle | None) -> Entry:
    started_s = time.monotonic()
    try:
        bundle = build_bundle(train(person.calibration, classes, options, prior), [])
        training_s = time.monotonic() - started_s
        results = [each for test in person.test for each in bundle_outcomes(bundle, test, classes)]
    except InputError as refusal:
        return Entry(person.name, None, refusal=str(refusal))
    return Entry(person.name, score(results), bundle.fit_for_therapy, training_s)


def values(entries: Sequence[Entry], measure: str) -> list[float]:
    found = (getattr(each.score, measure, None) for each in entries)
    return [value for value in found if value is not None]


def estimate(entries: Sequence[Entry], measure: str) -> Estimate | None:
    found = values(entries, measure)
    if not found:
        return None
    means = np.random.default_rng(0).choice(found, (_RESAMPLES, len(found))).mean(axis=1)
    return Estimate(float(np.mean(found)), *np.percentile(means, (2.5, 97.5)).tolist())


def rows(results: Mapping[str, Sequence[Entry]]) -> list[list[str]]:
    table = [["Decoder", *MEASURES.values(), "Fit for therapy"]]
    for name, entries in results.items():
        cells = [_words(estimate(entries, each), each) for each in MEASURES]
        fit = sum(each.fit_for_therapy for each in entries)
        table.append([name, *cells, f"{fit} of {len(entries)}"])
    return table


def _words(found: Estimate | None, measure: str) -> str:
    if found is None:
        return "-"
    if measure.endswith("_s"):
        return f"{found.mean:.2f} s ({found.low:.2f}-{found.high:.2f})"
    return f"{found.mean:.0%} ({100 * found.low:.0f}-{100 * found.high:.0f})"


def _prior(people: Mapping[str, Sequence[Recording]], classes: Classes, options: Options) -> Bundle:
    return build_bundle(pretrain(people, classes, options), [])
