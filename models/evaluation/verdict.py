"""Decides whether a model is fit for therapy. One no better than chance is sham therapy."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from ...arrays import Ints
from ...runtime.bundle.format import Validation
from .scores import Outcome, Score, balanced_accuracy, labels_and_votes, score

LOWEST_ACCURACY = 0.70
HIGHEST_P = 0.01
HIT_MARGIN = 0.2  # over what false triggers alone would score
PERMUTATIONS = 9999
_GROUP_TRIALS = 6


def judge(results: Sequence[Outcome], trials: dict[str, int], max_false_rate: float) -> Validation:
    """Give the verdict on `results`, which must be out of sample and in order of time."""
    figures = score(results)
    accuracy = figures.balanced_accuracy or 0.0
    p_value = permutation_p(*labels_and_votes(results))
    reasons = []
    if round(accuracy, 9) < LOWEST_ACCURACY:
        reasons.append(f"trial accuracy is {accuracy:.1%}, under {LOWEST_ACCURACY:.0%}")
    if p_value > HIGHEST_P:
        reasons.append(f"its accuracy could be luck (p = {p_value:.2g}, over {HIGHEST_P:g})")
    reasons += _trigger_faults(results, figures, max_false_rate)
    return Validation(
        fit_for_therapy=not reasons,
        reasons=tuple(reasons),
        trials=trials,
        balanced_accuracy=accuracy,
        p_value=p_value,
        hit_rate=figures.hit_rate,
        false_trigger_rate=figures.false_trigger_rate,
        false_triggers_per_minute=figures.false_triggers_per_minute,
        median_latency_s=figures.median_latency_s,
    )


def permutation_p(labels: Ints, votes: Ints) -> float:
    """The share of label permutations that agree with these votes at least as well.

    Labels move only among neighbouring trials. Otherwise a slow drift, such as drying gel, would
    pass for skill whenever one class came mostly early and another mostly late.
    """
    rng = np.random.default_rng(0)
    groups = np.array_split(labels, max(1, len(labels) // _GROUP_TRIALS))
    dealt = np.hstack([rng.permuted(np.tile(each, (PERMUTATIONS, 1)), axis=1) for each in groups])
    as_good = balanced_accuracy(dealt, votes) >= balanced_accuracy(labels, votes) - 1e-9
    return float((1 + as_good.sum()) / (1 + PERMUTATIONS))


def _trigger_faults(
    results: Sequence[Outcome], figures: Score, max_false_rate: float
) -> Iterator[str]:
    if figures.hit_rate is None or figures.false_trigger_rate is None:
        yield "it has no rest class, so nothing shows that it stays quiet at rest"
        return
    # A trigger that fires at random has more chances in a long attempt than in a short rest.
    attempt_s, rest_s = (
        np.mean([each.trial.end_s - each.trial.start_s for each in results if each.is_rest == rest])
        for rest in (False, True)
    )
    chance = 1 - (1 - figures.false_trigger_rate) ** max(1.0, float(attempt_s / rest_s))
    lucky = round(chance * figures.rest_periods)
    table = [[figures.hits, figures.attempts - figures.hits], [lucky, figures.rest_periods - lucky]]
    above_p = stats.fisher_exact(table, alternative="greater").pvalue
    if figures.hit_rate - chance < HIT_MARGIN or above_p > 0.05:
        yield (
            f"its hits ({figures.hit_rate:.0%}) are not clearly above its false triggers "
            f"({figures.false_trigger_rate:.0%})"
        )
    if stats.binom.sf(figures.false_periods - 1, figures.rest_periods, max_false_rate) < 0.05:
        yield (
            f"it fires in {figures.false_trigger_rate:.0%} of rest periods, clearly over the "
            f"limit of {max_false_rate:.0%}"
        )
