"""Chooses among decoders by nested validation, so that choosing does not flatter the figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...arrays import Floats
from ...progress import progress
from ...runtime.bundle.format import Validation
from ...runtime.core.trigger import TriggerSettings
from ..data.dataset import Dataset
from ..evaluation.scores import Outcome
from ..evaluation.verdict import judge
from .cross_validation import (
    FoldModels,
    fit_folds,
    held_out_outputs,
    hold_after_cuts,
    outcomes_with_cuts,
    outputs,
    time_folds,
    validate,
)
from .plan import Plan
from .trigger_tuning import fire

AUTO = "auto"
FOLDS = 5


@dataclass(frozen=True)
class Candidate:
    """The figures that the choice was made on. The winner's are therefore a little optimistic."""

    decoder: str
    balanced_accuracy: float
    hit_rate: float | None
    false_trigger_rate: float | None
    median_latency_s: float | None
    outer_folds_won: int


@dataclass(frozen=True)
class Choice:
    index: int
    trigger: TriggerSettings
    validation: Validation  # of the whole procedure, choice included
    candidates: tuple[Candidate, ...]
    held_out: Floats  # (ticks, classes), of the winner
    trade: Floats  # of the winner; see trigger_tuning.trade
    models: FoldModels  # of the winner


def quick_decoders(instant: bool) -> tuple[str, ...]:
    """The decoders that `auto` tries. In a tie, the earlier one wins."""
    return ("lda", "csp-svm", "bandpower", "threshold" if instant else "gaussian")


def choose_decoder(
    plans: Sequence[Plan], datasets: Sequence[Dataset], max_false_rate: float
) -> Choice:
    """Each plan has its own dataset, and all are of the same recordings."""
    folds = time_folds(datasets[0], FOLDS)
    models, outer, inner, overall = [], [], [], []
    for plan, dataset in progress(list(zip(plans, datasets, strict=True)), "Choosing"):
        models.append(fit_folds(dataset, plan.fit, folds))
        outer.append(held_out_outputs(dataset, models[-1]))
        overall.append(validate(dataset, outer[-1], folds, plan.grid, max_false_rate))
        inner.append(_inner_validations(plan, dataset, folds, max_false_rate))

    results: list[Outcome] = []
    winners = []
    for n, fold in enumerate(folds):
        best = _best([each[n][0] for each in inner])
        names, trigger = datasets[best].classes.names, inner[best][n][1]
        triggers = fire([trigger], names, hold_after_cuts(datasets[best], outer[best]))[:, 0]
        results += outcomes_with_cuts(
            datasets[best], datasets[best].trials_in(fold), outer[best], triggers
        )
        winners.append(best)

    best = _best([validation for validation, *_ in overall])
    candidates = tuple(
        Candidate(
            plan.decoder,
            found.balanced_accuracy,
            found.hit_rate,
            found.false_trigger_rate,
            found.median_latency_s,
            winners.count(n),
        )
        for n, (plan, (found, *_)) in enumerate(zip(plans, overall, strict=True))
    )
    validation = judge(results, datasets[best].trial_counts(), max_false_rate)
    if validation.fit_for_therapy and (reasons := overall[best][0].reasons):
        # The outer folds may owe their figures to other decoders than the one that is written.
        alone = tuple(f"as {plans[best].decoder} alone, {reason}" for reason in reasons)
        validation = replace(validation, fit_for_therapy=False, reasons=alone)
    _, trigger, trade = overall[best]
    return Choice(best, trigger, validation, candidates, outer[best], trade, models[best])


def _inner_validations(
    plan: Plan, dataset: Dataset, folds: Sequence[slice], max_false_rate: float
) -> list[tuple[Validation, TriggerSettings]]:
    """For each fold, a validation on the others in which that fold plays no part."""
    shape = (len(folds), len(dataset.usable), len(dataset.classes.names))
    found: Floats = np.full(shape, np.nan)
    for a, b in combinations(range(len(folds)), 2):  # one model is tested on both folds
        model = plan.fit(dataset.without(folds[a]).without(folds[b]))
        found[a, folds[b]] = outputs(model, dataset, folds[b])
        found[b, folds[a]] = outputs(model, dataset, folds[a])
    validations = []
    for fold, probabilities in zip(folds, found, strict=True):
        others = [each for each in folds if each != fold]
        trials = tuple(trial for each in others for trial in dataset.trials_in(each))
        rest = replace(dataset, trials=trials)
        validations.append(validate(rest, probabilities, others, plan.grid, max_false_rate)[:2])
    return validations


def _best(validations: Sequence[Validation]) -> int:
    merits = [
        each.balanced_accuracy + (each.hit_rate or 0) - (each.false_trigger_rate or 0)
        for each in validations
    ]
    return int(np.argmax(merits))
