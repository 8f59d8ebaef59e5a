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
from ..decoders.recipe import EegSignal
from ..evaluation.rest_rate import count_triggers, long_rest_figure, with_long_rest
from ..evaluation.scores import Outcome
from ..evaluation.verdict import judge
from .cross_validation import (
    FoldModels,
    fit_folds,
    held_out_outputs,
    hold_after_cuts,
    outcomes_with_cuts,
    outputs,
    rest_in,
    time_folds,
    validate,
)
from .plan import Options, Plan
from .trigger_tuning import fire, recall

AUTO = "auto"
FOLDS = 5
HEAD_START = 0.15  # about the luck in a merit over 60 trials: a favourite yields only to more


@dataclass(frozen=True)
class Candidate:
    """The figures that the choice was made on. The winner's are therefore a little optimistic."""

    decoder: str
    balanced_accuracy: float
    hit_rate: float | None
    false_trigger_rate: float | None
    median_latency_s: float | None
    outer_folds_won: int
    signal: EegSignal
    from_prior: bool
    chosen: bool


@dataclass(frozen=True)
class Choice:
    index: int
    trigger: TriggerSettings
    validation: Validation  # of the whole procedure, choice included
    candidates: tuple[Candidate, ...]
    held_out: Floats  # (ticks, classes), of the winner
    trade: Floats  # of the winner; see trigger_tuning.trade
    models: FoldModels  # of the winner


def quick_decoders(brief: bool) -> tuple[str, ...]:
    """The decoders that `auto` tries. In a tie, the earlier one wins."""
    return ("lda", "csp-svm", "bandpower", "threshold" if brief else "gaussian")


def choose_decoder(
    plans: Sequence[Plan],
    datasets: Sequence[Dataset],
    options: Options,
    *,
    head_start: float = 0.0,
    from_tick: int = 0,
) -> Choice:
    """Each plan has its own dataset, and all are of the same recordings.

    The first plan is kept unless another's merit is higher by `head_start`. What lies before
    `from_tick` is learned from, but not validated on.
    """
    unseen = [each.after(from_tick) for each in datasets]
    folds = time_folds(unseen[0], FOLDS)
    models, outer, overall = [], [], []
    for n, plan in enumerate(progress(plans, "Choosing")):
        models.append(fit_folds(datasets[n], plan.fit, folds))
        outer.append(held_out_outputs(datasets[n], models[n]))
        overall.append(validate_plan(plan, unseen[n], outer[n], folds, options))
    best = _best([validation for validation, *_ in overall], head_start)
    validation, trigger, trade = overall[best]

    # A favourite that stays has the figures that it would have had with no rival.
    winners = [best] * len(folds)
    if best or not head_start:
        inner = [
            _inner_validations(plan, datasets[n], unseen[n], folds, options)
            for n, plan in enumerate(progress(plans, "Allowing for the choice"))
        ]
        winners = [_best([each[k][0] for each in inner], head_start) for k in range(len(folds))]
        picks = [(unseen[n], outer[n], inner[n][k][1]) for k, n in enumerate(winners)]
        nested = _judge_picks(picks, folds, unseen[best].trial_counts(), options)
        if nested.fit_for_therapy and validation.reasons:
            # The outer folds may owe their figures to other decoders than the one that is written.
            alone = tuple(f"as {plans[best].decoder} alone, {why}" for why in validation.reasons)
            nested = replace(nested, fit_for_therapy=False, reasons=alone)
        validation = nested
    candidates = tuple(
        Candidate(
            plan.decoder,
            found.balanced_accuracy,
            found.hit_rate,
            found.false_trigger_rate,
            found.median_latency_s,
            winners.count(n),
            plan.signal,
            plan.inherited,
            n == best,
        )
        for n, (plan, (found, *_)) in enumerate(zip(plans, overall, strict=True))
    )
    return Choice(best, trigger, validation, candidates, outer[best], trade, models[best])


def validate_plan(
    plan: Plan, dataset: Dataset, held_out: Floats, folds: Sequence[slice], options: Options
) -> tuple[Validation, TriggerSettings, Floats]:
    cohort = recall(plan.grid, plan.trigger_record)
    per_trial, per_minute = options.max_false_rate, options.max_false_per_minute
    return validate(dataset, held_out, folds, plan.grid, per_trial, cohort, per_minute)


def _judge_picks(
    picks: Sequence[tuple[Dataset, Floats, TriggerSettings]],
    folds: Sequence[slice],
    trials: dict[str, int],
    options: Options,
) -> Validation:
    """Score each fold with the held-out output and the trigger that were picked for it."""
    results: list[Outcome] = []
    rest = []
    for (dataset, held_out, trigger), fold in zip(picks, folds, strict=True):
        triggers = fire([trigger], dataset.classes.names, hold_after_cuts(dataset, held_out))
        results += outcomes_with_cuts(dataset, dataset.trials_in(fold), held_out, triggers[:, 0])
        counted = count_triggers(dataset.long_rest, held_out, triggers)
        rest.append(counted.rows(rest_in(dataset, fold)))
    validation = judge(results, trials, options.max_false_rate)
    return with_long_rest(validation, long_rest_figure(rest, options.max_false_per_minute))


def _inner_validations(
    plan: Plan, dataset: Dataset, unseen: Dataset, folds: Sequence[slice], options: Options
) -> list[tuple[Validation, TriggerSettings]]:
    """For each fold, a validation on the others in which that fold plays no part."""
    shape = (len(folds), len(dataset.usable), len(dataset.classes.names))
    found: Floats = np.full(shape, np.nan)
    for a, b in combinations(range(len(folds)), 2):  # one model is tested on both folds
        model = plan.fit(dataset.without(folds[a]).without(folds[b]))
        for outer, tested in ((a, b), (b, a)):
            for span in dataset.spans(folds[tested]):
                found[outer, span] = outputs(model, dataset, span)
    validations = []
    for fold, probabilities in zip(folds, found, strict=True):
        others = [each for each in folds if each != fold]
        trials = tuple(trial for each in others for trial in unseen.trials_in(each))
        kept = replace(unseen, trials=trials)
        validations.append(validate_plan(plan, kept, probabilities, others, options)[:2])
    return validations


def _best(validations: Sequence[Validation], head_start: float) -> int:
    merits = [
        each.balanced_accuracy + (each.hit_rate or 0) - (each.false_trigger_rate or 0)
        for each in validations
    ]
    merits[0] += head_start
    return int(np.argmax(merits))
