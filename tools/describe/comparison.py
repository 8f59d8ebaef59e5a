"""The results of a comparison of decoders: means over people, and their table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.evaluation.scores import Score

MEASURES = {
    "balanced_accuracy": "Trial accuracy",
    "hit_rate": "Hits",
    "false_trigger_rate": "False triggers",
    "median_latency_s": "Latency",
}
_RESAMPLES = 5000


@dataclass(frozen=True)
class PersonResult:
    """One decoder on one person."""

    person: str
    score: Score | None  # None where training was refused
    fit_for_therapy: bool = False
    training_s: float = 0.0
    refusal: str | None = None


@dataclass(frozen=True)
class CohortMean:
    """A mean over people, with its 95% bootstrap interval."""

    mean: float
    low: float
    high: float


def values(entries: Sequence[PersonResult], measure: str) -> list[float]:
    found = (getattr(each.score, measure, None) for each in entries)
    return [value for value in found if value is not None]


def cohort_mean(entries: Sequence[PersonResult], measure: str) -> CohortMean | None:
    found = values(entries, measure)
    if not found:
        return None
    means = np.random.default_rng(0).choice(found, (_RESAMPLES, len(found))).mean(axis=1)
    return CohortMean(float(np.mean(found)), *np.percentile(means, (2.5, 97.5)).tolist())


def rows(results: Mapping[str, Sequence[PersonResult]]) -> list[list[str]]:
    table = [["Decoder", *MEASURES.values(), "Fit for therapy"]]
    for name, entries in results.items():
        cells = [_words(cohort_mean(entries, each), each) for each in MEASURES]
        fit = sum(each.fit_for_therapy for each in entries)
        table.append([name, *cells, f"{fit} of {len(entries)}"])
    return table


def _words(found: CohortMean | None, measure: str) -> str:
    if found is None:
        return "-"
    if measure.endswith("_s"):
        return f"{found.mean:.2f} s ({found.low:.2f}-{found.high:.2f})"
    return f"{found.mean:.0%} ({100 * found.low:.0f}-{100 * found.high:.0f})"
