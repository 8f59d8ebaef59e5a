"""From many people's recordings to a prior, which `train --from` then fits to one person."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace

import numpy as np

from ...errors import InputError
from ...runtime.core.detector import Detector
from ..data.classes import Classes
from ..data.dataset import Dataset, build_dataset
from ..data.labelled_trials import check_labels
from ..data.recording import Recording
from ..decoders import find_recipe
from ..decoders.recipe import TrainedDecoder
from ..evaluation.rest_rate import RestResults, count_triggers
from ..parallel import spread
from .cross_validation import outputs
from .plan import Options, Plan, fingerprints, make_plan
from .preflight import FEWEST_TRIALS
from .signal_choice import with_lengths
from .train import Trained
from .trigger_tuning import TriggerResults, choose, fire, join, over_in_long_rest, record, tabulate

DEFAULT_DECODER = "gru"


def pretrain(
    people: Mapping[str, Sequence[Recording]], classes: Classes, options: Options
) -> Trained:
    everything = [each for recordings in people.values() for each in recordings]
    check_labels(everything, classes)
    classes = with_lengths(classes, everything)
    plan = make_plan(everything, classes, replace(options, decoder=check_decoder(options)))
    fingerprints(everything, plan.chain.channels)  # refuses a recording that is there twice
    tasks = [(each, classes, plan.chain, plan.quality) for each in people.values()]
    datasets, kept, warnings = [], [], []
    for name, dataset in zip(people, spread(build_dataset, tasks, "Filtering"), strict=True):
        warnings += [f"{name}: {warning}" for warning in dataset.warnings]
        if min(dataset.trial_counts().values()) >= FEWEST_TRIALS:
            datasets.append(dataset)
            kept.append(name)
        else:
            warnings.append(f"{name} is left out, with under {FEWEST_TRIALS} trials of a class")
    if len(datasets) < 2:
        found = f"pretraining needs at least 2 people, and found {len(datasets)}"
        raise InputError(". ".join([found, *warnings, "Give each person a sub-folder."]))

    # The trigger is tuned on unseen people: each half is decoded by the other half's model.
    halves = datasets[0::2], datasets[1::2]
    model, *strangers = spread(_fit, [(plan, each) for each in (datasets, *halves)], "Pretraining")
    trials = [(plan, strangers[1 - n], each) for n, half in enumerate(halves) for each in half]
    tables, rests = zip(*spread(_try_triggers, trials, "Setting the trigger"), strict=True)
    table = join(tables)
    rest = RestResults(*(np.concatenate(parts) for parts in zip(*map(astuple, rests), strict=True)))
    over = over_in_long_rest(rest, options.max_false_per_minute)
    trigger = plan.grid[choose(table, options.max_false_rate, over=over)]
    return Trained(
        decoder=plan.decoder,
        settings=dict(plan.job.settings),
        model=model,
        classes=classes,
        detector=Detector(classes.names, plan.chain, plan.quality, trigger),
        validation=None,
        seen=fingerprints([each for name in kept for each in people[name]], plan.chain.channels),
        people=tuple(kept),
        warnings=tuple(warnings),
        trigger_record=record(plan.grid, table),
    )


def check_decoder(options: Options) -> str:
    """The decoder's name, if it can be a prior."""
    name = options.decoder or DEFAULT_DECODER
    if find_recipe(name).pretrain is None:
        raise InputError(
            f"a {name} model does not carry over between people. "
            f"Use {DEFAULT_DECODER}, lda or another network."
        )
    return name


def _fit(plan: Plan, datasets: Sequence[Dataset]) -> TrainedDecoder:
    assert plan.recipe.pretrain
    return plan.recipe.pretrain(datasets, plan.job)


def _try_triggers(
    plan: Plan, model: TrainedDecoder, dataset: Dataset
) -> tuple[TriggerResults, RestResults]:
    assert plan.recipe.recentre
    moved = plan.recipe.recentre(dataset, replace(plan.job, prior=model.weights()))
    names, found = dataset.classes.names, outputs(moved, dataset)
    triggers = fire(plan.grid, names, found)
    rest = count_triggers(dataset.long_rest, found, triggers)
    return tabulate(dataset.trials, names, triggers), rest
